"""The flight software's process under `gyrostat run`.

It is started before its orders are ready, so that both processes import their libraries at the same time.
It ends when its standard input does, so it cannot outlive its parent, however that dies.
"""

import _thread
import contextlib
import json
import os
import queue
import signal
import subprocess
import sys
import threading
import time
import warnings
from pathlib import Path
from typing import Any, Self

from protocol.errors import GyrostatError, InputError, LinkError

_GRACE = 3.0  # s to close its log


def python_running(module: str) -> list[str]:
    """The command that runs a module's `main`, safe from a `sim.py` or the like in the user's folder."""
    root = str(Path(__file__).parents[2])
    return [sys.executable, "-P", "-c", f"import sys; sys.path.append({root!r}); from {module} import main; main()"]


class FlightProcess:
    def __init__(self) -> None:
        # Its own session keeps Ctrl-C away from it: the parent says goodbye first, and then ends it.
        self._process = subprocess.Popen(
            python_running(__name__),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        try:
            with contextlib.suppress(subprocess.TimeoutExpired, OSError):
                self._process.communicate(timeout=_GRACE)
        finally:
            self._process.kill()
            self._process.wait()

    def start(self, orders: dict[str, Any]) -> None:
        assert self._process.stdin
        with contextlib.suppress(BrokenPipeError):  # `check` will say why
            print(json.dumps(orders, default=str), file=self._process.stdin, flush=True)

    def check(self) -> None:
        """Raise its error, if it has ended before its time."""
        if (status := self._process.poll()) is not None:
            assert self._process.stdout
            reason = self._process.stdout.read().strip() or f"the flight software's process ended with status {status}"
            raise (InputError if status == InputError.exit_code else LinkError)(reason)


def main() -> None:
    report = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # a plug-in's prints must not mix with the report
    received: queue.SimpleQueue[str] = queue.SimpleQueue()
    ready = threading.Event()
    threading.Thread(target=_follow_parent, args=(received, ready), daemon=True).start()
    signal.signal(signal.SIGINT, signal.default_int_handler)
    status = 0
    try:
        from hil.launch import serve_flight_software
        from hil.loop.options import Options
        from hil.loop.rig import Observer
        from hil.plugins import load_exactly
        from hil.scenario.model import Scenario

        orders = json.loads(received.get())
        load_exactly(orders["plugins"])
        with warnings.catch_warnings(action="ignore"):  # the parent has given these
            scenario = Scenario.checked(orders["scenario"], "the scenario")
        warnings.showwarning = lambda message, *where, **more: print(f"warning: {message}", file=sys.stderr)
        serve_flight_software(
            scenario, orders["url"], Options(**orders["options"]), Observer(connected=ready.set), own_plant=True
        )
    except GyrostatError as error:
        print(error, file=report, flush=True)
        status = error.exit_code
    except KeyboardInterrupt:
        status = LinkError.exit_code
    os._exit(status)


def _follow_parent(received: "queue.SimpleQueue[str]", connected: threading.Event) -> None:
    if orders := sys.stdin.readline():
        received.put(orders)
        sys.stdin.read()
    if connected.is_set():
        time.sleep(_GRACE / 6)  # for the goodbye to arrive
        _thread.interrupt_main()
        time.sleep(_GRACE / 2)  # for the log to close
    os._exit(LinkError.exit_code)
