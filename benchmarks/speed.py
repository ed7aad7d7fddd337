"""The figures of docs/performance.md, each measured beside its yardstick. Name some, or run them all.

Yardstick and Gyrostat take turns, and the best turn of each counts, since a shared machine's speed drifts.
"""

import argparse
import dataclasses
import functools
import json
import os
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import echo
import numpy as np
from scipy.optimize import lsq_linear

import hil
from fsw.bounded import LINEAR, LOWER, UPPER
from hil.launch import run_plant
from hil.loop.options import Options
from hil.loop.responder import flight_software
from hil.scenario import bundled
from hil.sides.shared import Listener
from protocol.wire.codec import Codec
from sim import Plant

HERE = Path(__file__).parent
GYROSTAT = [sys.executable, "-m", "hil"]
LOGGED = Options(log="run.log", force=True)
Row = tuple[str, str, str, bool]  # figure, measured, target, and whether it is met


def turns(count: int, *contestants: Callable[[], float]) -> list[float]:
    return np.min([[contestant() for contestant in contestants] for _ in range(count)], axis=0).tolist()


def tick(name: str, **changes: Any) -> float:
    """CPU microseconds a tick in process, from the first tick until the log is closed. Every tick is logged."""
    scenario, start = hil.load(name, changes), []
    result = run_plant(scenario, "inproc", LOGGED, Listener(connected=lambda: start.append(time.process_time())))
    spent = time.process_time() - start[0]
    assert result.passed
    return spent / result.ticks * 1e6


def remote_tick(name: str, link: str = "zmq", **options: Any) -> float:
    """Wall microseconds a tick: the median over stretches of 128 ticks, as for the echo."""
    marks: list[tuple[float, int]] = []
    listener = Listener(progress=lambda tick: marks.append((time.perf_counter(), tick)))
    run_plant(hil.load(name), link, dataclasses.replace(LOGGED, **options), listener)
    seconds, ticks = np.diff(marks, axis=0).T
    return float(np.median(seconds / ticks)) * 1e6


def sizes(name: str) -> tuple[int, int]:
    scenario = hil.load(name)
    codec, telemetry = Codec(scenario.vehicle), Plant(scenario.vehicle, scenario).telemetry
    return len(codec.telemetry(telemetry)), sum(map(len, codec.command(flight_software(scenario).step(telemetry))))


def command(*words: object) -> tuple[float, float]:
    """The seconds and the peak megabytes of one command."""
    measure = "import os,sys;print(os.wait4(os.spawnv(os.P_NOWAIT,sys.argv[1],sys.argv[1:]),0)[2].ru_maxrss/1024)"
    start = time.perf_counter()
    output = subprocess.check_output([sys.executable, "-S", "-c", measure, *GYROSTAT, *map(str, words)], text=True)
    return time.perf_counter() - start, float(output.split()[-1])


def ticks(basilisk: str | None) -> Iterator[Row]:
    spent = min(tick("cmg-faults") for _ in range(5))
    yield "CPU a tick, `cmg-faults`", f"{spent:.1f} us", "under 60 us", spent < 60
    hil.load("benchmark-wheels", plugins=[HERE.parent / "examples/sliding_mode.py"])
    cases = [
        ("four CMGs", "cmgs", lambda: tick("benchmark-cmgs"), 0.7),
        ("four wheels", "wheels", lambda: tick("benchmark-wheels"), 1.0),
        (
            "a controller in Python",
            "python",
            lambda: tick("benchmark-wheels", **{"fsw.controller.type": "sliding-mode"}),
            0.5,
        ),
    ]
    for title, case, ours, most in cases:

        def theirs(case: str = case) -> float:
            return (
                float(subprocess.check_output([basilisk, HERE / "basilisk_loops.py", case]).split()[0])
                if basilisk
                else np.nan
            )

        mine, other = turns(7, ours, theirs)
        yield (
            f"CPU a tick, {title}, against Basilisk",
            f"{mine:.1f} us to {other:.1f} us: {mine / other:.2f}",
            f"at most {most}",
            mine <= most * other,
        )


def lockstep(_: object) -> Iterator[Row]:
    shape = sizes("benchmark-cmgs")
    mine, bare = turns(7, lambda: remote_tick("benchmark-cmgs"), lambda: echo.lockstep(*shape, 80) * 1e6)
    yield (
        "Lockstep tick across two processes, against a bare echo",
        f"{mine:.0f} us to {bare:.0f} us: {mine / bare:.2f}",
        "at most 1.5",
        mine <= 1.5 * bare,
    )


def guests(_: object) -> Iterator[Row]:
    """The library's structs also go over UDP, to a peer that commands zero."""
    folder, name = HERE.parent / "examples/library", "benchmark-wheels"
    subprocess.run(["cc", "-O2", "-shared", "-fPIC", "-o", "c.so", folder / "controller.c"], check=True)
    flown = functools.partial(remote_tick, name, interface=folder / "interface.toml")
    mine, ours = turns(7, lambda: flown("inproc", fsw="c.so"), lambda: remote_tick(name, "inproc"))
    yield (
        "A tick with a C library, against our FSW",
        f"{mine:.1f} us to {ours:.1f} us: {mine / ours:.2f}",
        "at most 1",
        mine <= ours,
    )
    with echo.udp_peer(32) as port:
        mine, bare = turns(7, lambda: flown(f"udp://127.0.0.1:{port}"), lambda: echo.udp_lockstep(port, 64, 80) * 1e6)
    yield (
        "Lockstep tick over UDP, against a bare echo",
        f"{mine:.1f} us to {bare:.1f} us: {mine / bare:.2f}",
        "at most 1.5",
        mine <= 1.5 * bare,
    )


def realtime(_: object) -> Iterator[Row]:
    lateness, bare_missed = echo.paced(*sizes("all-actuators"), 60_000, 0.001)
    words = (
        "run",
        "all-actuators",
        "--realtime",
        "--set=rate_hz=1000",
        "--set=duration=60",
        "--log=run.log",
        "--force",
        "--json",
    )
    timing = json.loads(subprocess.run([*GYROSTAT, *words], stdout=subprocess.PIPE, check=False).stdout)["timing"]
    mine, bare = timing["lateness_p99"] * 1e6, np.percentile(lateness, 99) * 1e6
    yield (
        "`all-actuators` at 1 kHz: p99 lateness, against a paced echo",
        f"{mine:.0f} us to {bare:.0f} us",
        "within 100 us",
        mine <= bare + 100,
    )
    mine, bare = timing["missed"] / 600, bare_missed / 600
    yield "The same: missed ticks", f"{mine:.2f}% to {bare:.2f}%", "within 0.1%", mine <= bare + 0.1


def cycles(_: object) -> Iterator[Row]:
    names = [name for name in bundled.descriptions() if "campaign" not in name and "tuning" not in name]
    worst, name = max((hil.run(name, keep=False).timing["cycle_time_p99"] * 1e6, name) for name in names)
    yield "Worst p99 FSW cycle of any bundled scenario", f"{worst:.0f} us, `{name}`", "under 250 us", worst < 250


def allocation(_: object) -> Iterator[Row]:
    """Ours is timed with the posing of each problem. BVLS is handed it posed and scaled."""
    scenario = hil.load("allocation-fast")
    plant, flight, spent = Plant(scenario.vehicle, scenario), flight_software(scenario), []
    allocator = flight.distribution._allocator
    terms = allocator._problem.terms

    def timed(function: Callable[..., object], *arguments: Any) -> float:
        start = time.perf_counter()
        function(*arguments)
        return (time.perf_counter() - start) * 1e6

    for _ in range(scenario.last_tick):
        plant.step(flight.step(plant.telemetry))
        root = np.linalg.cholesky(terms[:12])
        problem = root.T, np.linalg.solve(root, -terms[LINEAR]), (terms[LOWER], terms[UPPER]), "bvls"
        ours = flight.demand.torque, flight.estimate, flight.reference
        spent.append(
            [min(timed(*call) for _ in range(3)) for call in ((allocator.step, *ours), (lsq_linear, *problem))]
        )
    mine, other = np.mean(spent, axis=0)
    yield (
        "12-actuator allocation, against scipy's BVLS",
        f"{mine:.0f} us to {other:.0f} us: {mine / other:.2f}",
        "at most 0.15",
        mine <= 0.15 * other,
    )


def scaling(_: object) -> Iterator[Row]:
    """10,000 ticks against 100,000. Each long job has five short ones on either side, so that drift cancels."""

    def run(seconds: int) -> None:
        hil.run("cmg-faults", {"duration": seconds}, log=f"{seconds}.log", force=True, keep=False)

    jobs = [
        ("run with a log", run, "run cmg-faults --link=inproc --set=duration={0} --log={0}.log --force"),
        ("replay", lambda seconds: hil.replay(f"{seconds}.log"), "replay {0}.log"),
        ("export to CSV", lambda seconds: hil.export(f"{seconds}.log", "run.csv"), "export {0}.log run.csv"),
    ]
    for title, job, words in jobs:
        small, large = (command(*words.format(seconds).split())[1] for seconds in (100, 1000))
        spent = {100: 0.0, 1000: 0.0}
        for seconds in ([100] * 5 + [1000] + [100] * 5) * 3:
            spent[seconds] += timeit.timeit(functools.partial(job, seconds), number=1)
        factor, growth = 10 * spent[1000] / spent[100], large / small - 1
        measured = f"{factor:.1f} times the time, {growth:+.1%} memory"
        yield f"Ten times the duration: {title}", measured, "at most 11 times, +10%", factor <= 11 and growth < 0.1
    run(10_000)
    spent, size = command("report", "10000.log", "-o", "run.html")[0], Path("run.html").stat().st_size / 1e6
    yield "Report of a million ticks", f"{spent:.1f} s, {size:.1f} MB", "under 20 s and 15 MB", spent < 20 and size < 15


def first_tick() -> float:
    """Seconds from starting `gyrostat run` until it opens its log, which it does as the first tick begins."""
    (log := Path("first.log")).unlink(missing_ok=True)
    words, start = (
        ["run", "cmg-faults", "--set=duration=1", "--set=checks=[]", "--set=faults=[]", f"--log={log}"],
        time.perf_counter(),
    )
    with subprocess.Popen([*GYROSTAT, *words], stdout=subprocess.DEVNULL) as process:
        while not log.exists() and process.poll() is None:
            time.sleep(0.005)
        return time.perf_counter() - start


def startup(_: object) -> Iterator[Row]:
    first, helped = turns(7, first_tick, lambda: command("--help")[0])
    yield "Start to first tick, two processes, cached", f"{first:.2f} s", "under 1.5 s", first < 1.5
    yield "`--help`", f"{helped:.2f} s", "under 0.4 s", helped < 0.4
    os.environ["NUMBA_CACHE_DIR"] = str(Path("empty-cache").resolve())
    cold = first_tick()
    del os.environ["NUMBA_CACHE_DIR"]
    yield "The same with nothing compiled", f"{cold:.0f} s", "under 30 s", cold < 30


GROUPS = {group.__name__: group for group in (ticks, lockstep, guests, realtime, cycles, allocation, scaling, startup)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=", ".join(GROUPS))
    parser.add_argument("--basilisk", type=os.path.abspath, help="a Python that has the bsk package")
    given = parser.parse_args()
    print("| Figure | Measured | Target | Met |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for group in given.groups or GROUPS:
            for *cells, met in GROUPS[group](given.basilisk):
                print("|", " | ".join([*cells, "yes" if met else "**no**"]), "|", flush=True)
