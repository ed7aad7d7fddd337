"""What the tests share."""

import contextlib
import functools
import io
import os
import select
import shutil
import sys
import threading
import time
import tty
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pytest
import tomli_w
from scipy.spatial.transform import Rotation

import hil
import peer
from hil.scenario.model import Scenario
from hil.scenario.overrides import overridden

ROOT = Path(__file__).parents[1]
GYROSTAT = [str(Path(sys.executable).with_name("gyrostat"))]
INERTIA = [[10.0, 0.6, -0.4], [0.6, 12.0, 0.9], [-0.4, 0.9, 8.0]]
XYZ = np.eye(3).tolist()
TLE = [
    "1 99002U 24001B   24001.00000000  .00100000  00000-0  30000-2 0  9990",
    "2 99002  60.0000 100.0000 0010000  30.0000 200.0000 15.40000000    16",
]
SHORT = {"duration": 2.0, "checks": []}


def scenario(**tables):
    """A drifting body, changed by dotted keys written with double underscores."""
    base = {"duration": 10.0, "rate_hz": 100, "spacecraft": {"inertia": INERTIA}}
    base["fsw"] = {} if "fsw" in tables else {"mode": "open-loop"}
    return Scenario.checked(overridden(base, {name.replace("__", "."): v for name, v in tables.items()}), "test")


def fly(**tables):
    return hil.run(scenario(**tables)).data


@functools.cache
def bundled(name):
    return hil.run(name)


def rotation(quaternions):
    return Rotation.from_quat(quaternions, scalar_first=True)


def sets(overrides):
    return [f"--set={name}={value}" for name, value in overrides.items()]


def codes(events):
    return [event.code for event in events]


def needs(*programs):
    """Skips a test where a program is missing, unless CI has promised that it is there."""
    missing = [name for name in programs if not shutil.which(name)]
    skipped = bool(missing) and not os.environ.get("GYROSTAT_REQUIRE_ALL")
    return pytest.mark.skipif(skipped, reason=f"needs {' and '.join(missing)}")


class Ended(NamedTuple):
    code: int
    out: str
    err: str


def finish(process, timeout=120):
    out, err = process.communicate(timeout=timeout)
    assert "Traceback" not in err, err
    return Ended(process.returncode, out, err)


def cli(*words):
    """The command line within this process, which saves its start-up."""
    from hil.cli import display, main

    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch("sys.argv", ["gyrostat", *map(str, words)]),
        mock.patch("signal.signal"),
        mock.patch("sys.unraisablehook"),
        mock.patch("gc.freeze"),
        mock.patch.object(display, "announce_compiling"),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        pytest.raises(SystemExit) as ended,
    ):
        main.main()
    return Ended(ended.value.code, out.getvalue(), err.getvalue())


def wait_for(condition, timeout=90):
    deadline = time.perf_counter() + timeout
    while not (found := condition()):
        assert time.perf_counter() < deadline, "it never happened"
        time.sleep(0.02)
    return found


def read_until(stream, words):
    """The first line of a process's output that has these words in it."""
    for line in stream:
        if words in line:
            return line.strip()
    raise AssertionError(f"the output ended without {words!r}")


def size(path):
    return path.stat().st_size if path.exists() else 0


class NullModem:
    """Two pseudo-terminals, joined. `a` and `b` are links to them, so they can be unplugged and come back."""

    def __init__(self, folder):
        self.a, self.b = str(folder / "port-a"), str(folder / "port-b")
        self.connected = True  # while false, what is written is lost

    def __enter__(self):
        self._pairs = [os.openpty(), os.openpty()]
        for (master, slave), name in zip(self._pairs, (self.a, self.b), strict=True):
            tty.setraw(slave)
            os.set_blocking(master, False)
            os.symlink(os.ttyname(slave), name)
        self._running = True
        self._thread = threading.Thread(target=self._carry, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *error):
        self._running = False
        self._thread.join()
        for pair, name in zip(self._pairs, (self.a, self.b), strict=True):
            os.unlink(name)
            for end in pair:
                os.close(end)

    def _carry(self):
        a, b = (master for master, _ in self._pairs)
        while self._running:
            for source in select.select([a, b], [], [], 0.02)[0]:
                with contextlib.suppress(BlockingIOError):
                    data = os.read(source, 65536)
                    if self.connected:
                        os.write(b if source == a else a, data)


def peer_scenario(folder, **changes):
    """A file with the vehicle that `peer` flies, changed as for `scenario`."""
    table = overridden(peer.VEHICLE, {name.replace("__", "."): value for name, value in changes.items()})
    (folder / "peer.toml").write_text(tomli_w.dumps(table))
    return folder / "peer.toml"


@contextlib.contextmanager
def outside(url, software, **options):
    """`peer` on a thread of its own."""
    done = threading.Event()
    with on_a_thread(lambda: peer.serve(url, software, done.is_set, **options), done):
        yield


@contextlib.contextmanager
def on_a_thread(serve, done):
    """Until the block ends, which sets the event `done`."""
    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def told(data, code):
    return [(event.time, event.text) for event in data.events if event.code == code]
