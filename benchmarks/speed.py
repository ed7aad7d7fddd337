"""The figures of docs/performance.md, each measured beside its yardstick. Name some, or run them all.

Gyrostat and its yardstick take turns, since a shared machine's speed drifts. A ratio is the median over the turns.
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
from fsw.math.bounded import LINEAR, LOWER, UPPER
from hil.adapters.built_in import flight_software
from hil.adapters.specification import BuiltIn
from hil.options import Options
from hil.running.launch import run_plant
from hil.running.listener import Listener
from hil.scenario import bundled
from protocol.wire.codec import Codec
from sim import Plant

HERE = Path(__file__).parent
GYROSTAT = [sys.executable, "-m", "hil"]
LOGGED = Options(log="run.log", force=True)
Row = tuple[str, str, str, bool]  # figure, measured, target, and whether it is met
Given = argparse.Namespace


def turns(count: int, *contestants: Callable[[], Any]) -> Any:
    """A row for each turn."""
    return np.array([[contestant() for contestant in contestants] for _ in range(count)])


def compared(title: str, most: float, times: Any) -> Row:
    """Of Gyrostat's microseconds and the yardstick's, in each turn."""
    (mine, other), ratios = np.median(times, axis=0), times[:, 0] / times[:, 1]
    measured = f"{mine:.1f} us, {other:.1f} us: {np.median(ratios):.2f} ({ratios.min():.2f} to {ratios.max():.2f})"
    return title, measured, f"at most {most}", np.median(ratios) <= most


def printed(python: object, script: str, *words: object) -> Callable[[], float]:
    """Runs one of these scripts, and gives the first number of its last line."""
    command = [str(python), str(HERE / script), *map(str, words)]
    return lambda: float(subprocess.check_output(command, stderr=subprocess.DEVNULL).splitlines()[-1].split()[0])


def tick(name: str, **changes: Any) -> float:
    """CPU microseconds a tick in process, from the first tick until the log is closed. Every tick is logged."""
    scenario, start = hil.load(name, changes), []
    result = run_plant(scenario, BuiltIn(), LOGGED, Listener(connected=lambda: start.append(time.process_time())))
    spent = time.process_time() - start[0]
    assert result.passed
    return spent / result.ticks * 1e6


def remote_tick(name: str, link: str = "zmq", **options: Any) -> float:
    """The mean wall microseconds a tick, as for the echo."""
    marks: list[tuple[float, int]] = []
    listener = Listener(progress=lambda tick: marks.append((time.perf_counter(), tick)))
    run_plant(hil.load(name), BuiltIn(link), dataclasses.replace(LOGGED, **options), listener)
    seconds, ticks = np.subtract(marks[-1], marks[0])
    return seconds / ticks * 1e6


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


def mission(given: Given) -> Iterator[Row]:
    """The bundled file is still the one that was released."""
    ours = printed(sys.executable, "mission_tick.py", "cubesat-mission")
    if given.released:
        released = printed(given.released, "mission_tick.py", "cubesat-mission")
        yield compared("CPU a tick, `cubesat-mission`, against release 0.1.0", 0.5, turns(5, ours, released))
    if given.basilisk:
        basilisk = printed(given.basilisk, "basilisk_mission.py")
        yield compared("CPU a tick, `cubesat-mission`, against Basilisk", 0.5, turns(5, ours, basilisk))


def ticks(given: Given) -> Iterator[Row]:
    spent = np.median(turns(5, lambda: tick("cmg-faults")))
    yield "CPU a tick, `cmg-faults`", f"{spent:.1f} us", "under 60 us", spent < 60
    hil.load("benchmark-wheels", plugins=[HERE / "numpy_pd.py"])
    in_python = {"fsw.controller.type": "numpy-pd", "checks.1.max_deg": 0.046}  # where Basilisk's law ends
    cases = [
        ("four CMGs", "cmgs", lambda: tick("benchmark-cmgs"), 0.4),
        ("four wheels", "wheels", lambda: tick("benchmark-wheels"), 0.6),
        ("a controller in numpy", "python", lambda: tick("benchmark-wheels", **in_python), 0.5),
    ]
    for title, case, ours, most in cases if given.basilisk else ():
        theirs = printed(given.basilisk, "basilisk_loops.py", case)
        yield compared(f"CPU a tick, {title}, against Basilisk", most, turns(9, ours, theirs))


def steps(_: Given) -> Iterator[Row]:
    """The flight is flown five times. A step that is slow in each is the plant's doing, and not the machine's."""
    scenario = hil.load("cubesat-mission")

    def flown() -> list[float]:
        plant, flight, spent = Plant(scenario.vehicle, scenario), flight_software(scenario), []
        for _ in range(20_000):
            command, start = flight.step(plant.telemetry), time.perf_counter()
            plant.step(command)
            spent.append((time.perf_counter() - start) * 1e6)
        return spent

    spent = turns(5, flown)[:, 0]
    yield compared(
        "99.9th-percentile plant step in orbit, against the median", 3, np.percentile(spent, [99.9, 50], 1).T
    )
    yield compared("The same, of each step's median turn", 3, np.percentile(np.median(spent, 0), [[99.9, 50]]))


def lockstep(_: Given) -> Iterator[Row]:
    shape = sizes("benchmark-cmgs")
    times = turns(7, lambda: remote_tick("benchmark-cmgs"), lambda: echo.lockstep(*shape, 10_000) * 1e6)
    yield compared("Lockstep tick across two processes, against a bare echo", 1.5, times)


def guests(_: Given) -> Iterator[Row]:
    """The library's structs also go over UDP, to a peer that commands zero."""
    folder, name = HERE.parent / "examples/library", "benchmark-wheels"
    subprocess.run(["cc", "-O2", "-shared", "-fPIC", "-o", "c.so", folder / "controller.c"], check=True)
    flown = functools.partial(remote_tick, name, interface=folder / "interface.toml")
    times = turns(7, lambda: flown("inproc", fsw="c.so"), lambda: remote_tick(name, "inproc"))
    yield compared("A tick with a C library, against our FSW", 1.0, times)
    with echo.udp_peer(32) as port:
        times = turns(7, lambda: flown(f"udp://127.0.0.1:{port}"), lambda: echo.udp_lockstep(port, 64, 10_000) * 1e6)
    yield compared("Lockstep tick over UDP, against a bare echo", 1.5, times)


def realtime(_: Given) -> Iterator[Row]:
    words, count = "run all-actuators --realtime --set=rate_hz=1000 --set=duration=12 --log=run.log --force", 12_000

    def ours() -> tuple[float, float]:
        ended = subprocess.run([*GYROSTAT, *words.split(), "--json"], capture_output=True, check=False)
        timing = json.loads(ended.stdout)["timing"]
        return timing["lateness_p99"], timing["missed"]

    def bare() -> tuple[float, float]:
        lateness, missed = echo.paced(*sizes("all-actuators"), count, 0.001)
        return np.percentile(lateness, 99), missed

    found = turns(5, ours, bare) * [1e6, 100 / count]
    for i, (title, unit, most) in enumerate([("p99 lateness", " us", 100), ("missed ticks", "%", 0.1)]):
        (mine, other), excess = np.median(found[:, :, i], axis=0), found[:, 0, i] - found[:, 1, i]
        spread = f"{np.median(excess):+.2g} ({excess.min():+.2g} to {excess.max():+.2g})"
        measured = f"{mine:.3g}{unit}, {other:.3g}{unit}: {spread}"
        yield (
            f"`all-actuators` at 1 kHz: {title}, against a paced echo",
            measured,
            f"within {most}{unit}",
            np.median(excess) <= most,
        )


def cycles(_: Given) -> Iterator[Row]:
    names = [name for name in bundled.descriptions() if "campaign" not in name and "tuning" not in name]
    worst, name = max((hil.run(name, keep=False).timing["cycle_time_p99"] * 1e6, name) for name in names)
    yield "Worst p99 FSW cycle of any bundled scenario", f"{worst:.0f} us, `{name}`", "under 250 us", worst < 250


def allocation(_: Given) -> Iterator[Row]:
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
    fifths = np.array([part.mean(axis=0) for part in np.array_split(spent, 5)])
    yield compared("12-actuator allocation, against scipy's BVLS", 0.15, fifths)


def scaling(_: Given) -> Iterator[Row]:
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
    words = ["run", "cmg-faults", "--set=duration=1", "--set=checks=[]", "--set=faults=[]", f"--log={log}"]
    start = time.perf_counter()
    with subprocess.Popen([*GYROSTAT, *words], stdout=subprocess.DEVNULL) as process:
        while not log.exists() and process.poll() is None:
            time.sleep(0.005)
        return time.perf_counter() - start


def startup(_: Given) -> Iterator[Row]:
    first, helped = np.median(turns(7, first_tick, lambda: command("--help")[0]), axis=0)
    yield "Start to first tick, two processes, cached", f"{first:.2f} s", "under 1.5 s", first < 1.5
    yield "`--help`", f"{helped:.2f} s", "under 0.4 s", helped < 0.4
    os.environ["NUMBA_CACHE_DIR"] = str(Path("empty-cache").resolve())
    cold = first_tick()
    del os.environ["NUMBA_CACHE_DIR"]
    yield "The same with nothing compiled", f"{cold:.0f} s", "under 30 s", cold < 30


GROUPS = {
    group.__name__: group
    for group in (mission, ticks, steps, lockstep, guests, realtime, cycles, allocation, scaling, startup)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=", ".join(GROUPS))
    parser.add_argument("--basilisk", type=os.path.abspath, help="a Python that has the bsk package")
    parser.add_argument("--released", type=os.path.abspath, help="a Python that has release 0.1.0 of Gyrostat")
    given = parser.parse_args()
    print("| Figure | Measured | Target | Met |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for group in given.groups or GROUPS:
            for *cells, met in GROUPS[group](given):
                print("|", " | ".join([*cells, "yes" if met else "**no**"]), "|", flush=True)
