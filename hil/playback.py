"""Replay: feed recorded telemetry to a flight software, and compare its commands with the recorded ones."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hil.exchange.bench_csv import csv_cycles
from hil.files import check_writable, warn
from hil.loop.budget import check_fits
from hil.loop.clock import steady
from hil.loop.flights import Flight, LocalFlight
from hil.loop.lockstep import LockstepFlight
from hil.loop.options import Options
from hil.loop.realtime import RealTimeFlight
from hil.loop.remote import RemoteFlight
from hil.loop.rig import Observer, outcome
from hil.plugins import load_plugins
from hil.record import log
from hil.record.recorder import Recorder
from hil.record.result import finite_or_none
from hil.record.rows import Cycle
from hil.scenario.loading import load
from hil.scenario.model import Scenario
from hil.scenario.overrides import overridden
from protocol.errors import InputError
from protocol.layout import Layout
from protocol.links import open_link
from protocol.messages import Telecommand, Telemetry


class Difference(NamedTuple):
    tick: int
    time: float
    field: str
    recorded: float
    replayed: float


@dataclass
class Comparison:
    """`compared` is less than `ticks` where the record holds no command, or one that was not that tick's own."""

    ticks: int = 0
    compared: int = 0
    differing: int = 0
    largest_difference: float = 0.0
    first: Difference | None = None

    @property
    def matched(self) -> bool:
        return not self.differing

    def describe(self, tolerance: float) -> str:
        if self.first:
            tick, time, field, recorded, replayed = self.first
            return (
                f"Commands differ at {self.differing:,} of {self.compared:,} ticks, "
                f"by up to {self.largest_difference:.3g}.\n"
                f"The first is at tick {tick} ({time:g} s): {field} was {recorded!r} and is now {replayed!r}."
            )
        if not self.compared:
            return f"Replayed {self.ticks:,} ticks. There were no commands to compare."
        how = (
            f"within {tolerance:g} (at worst {self.largest_difference:.3g})"
            if self.largest_difference
            else "bit for bit"
        )
        return f"Replayed {self.ticks:,} ticks. All {self.compared:,} compared commands match {how}."

    def to_json(self) -> dict[str, Any]:
        first = self.first._asdict() if self.first else None
        return dict(finite_or_none(dataclasses.asdict(self) | {"matched": self.matched, "first": first}))


def replay(
    source: str | Path,
    overrides: Mapping[str, Any] | None = None,
    *,
    link: str | None = None,
    tolerance: float = 0.0,
    scenario: str | Path | Scenario | None = None,
    columns: str | Path | None = None,
    plugins: Iterable[str | Path] = (),
    observer: Observer | None = None,
    **options: Any,
) -> Comparison:
    """Replay a log, or a CSV of sensor data with its `scenario`, to our flight software or to the one at `link`."""
    load_plugins(plugins)
    source, how, observer = Path(source), Options(**options), observer or Observer()
    if not 0 <= tolerance < math.inf:
        raise InputError("--tolerance must be zero or more")
    if how.log:
        if Path(how.log).resolve() == source.resolve():
            raise InputError("--log must not be the file that is replayed")
        check_writable(Path(how.log), how.force)
    if source.suffix.lower() in (".csv", ".tsv", ".txt") or columns:
        if scenario is None:
            raise InputError("a CSV does not describe its vehicle; give one with --scenario")
        flown = load(scenario, overrides)
        cycles = csv_cycles(source, flown.vehicle, Path(columns) if columns else None)
    else:
        reader = log.LogReader(source)
        flown = (
            load(scenario, overrides)
            if scenario
            else Scenario.checked(overridden(reader.run.scenario, overrides or {}), str(source))
        )
        cycles = log_cycles(reader, flown)

    with contextlib.ExitStack() as stack:
        recorder = Recorder(flown, "fsw", how.realtime) if how.log else None
        restart = _flight(stack, flown, link, how, observer)
        if recorder and how.log:
            recorder.attach(log.LogWriter(Path(how.log), how.realtime))
            stack.push(lambda kind, error, trace: recorder.close({}, outcome(error)))
        stack.enter_context(steady(how, how.realtime))
        return _compare(cycles, restart, flown, tolerance, recorder, observer, renumber=link is not None)


def log_cycles(reader: log.LogReader, scenario: Scenario) -> Iterator[Cycle]:
    layout, vehicle = reader.run.layout, scenario.vehicle
    sensed, commanded = _places(layout, vehicle.telemetry), _places(layout, vehicle.command)
    missed, plant_side = layout.spans["missed"].start, reader.run.side == "plant"

    def cycles() -> Iterator[Cycle]:
        orders: list[Telecommand] = []
        restarts = float32 = doubtful = False
        for record in reader.records():
            if record[0] == log.SESSION:
                restarts, float32 = True, record[1]["float32"]
            elif record[0] == log.TELECOMMAND:
                orders.append(Telecommand(record[1], record[2]))
            elif record[0] == log.ROW:
                row = np.frombuffer(record[1], "<f8")
                time, tick = row[:2].tolist()
                if plant_side and row[missed] and not doubtful:
                    doubtful = True
                    warn(
                        f"the plant missed a command at tick {tick:.0f}, "
                        "so its log does not show what the flight software "
                        "saw from then on, and later commands are not compared. Replay the flight software's own log"
                    )
                telemetry = Telemetry(
                    int(tick), round(time * 1e9), row[sensed], orders, blind=bool(row[missed]) and not plant_side
                )
                yield Cycle(telemetry, row[commanded] * math.nan if doubtful else row[commanded], restarts, float32)
                orders, restarts = [], False

    return cycles()


def _places(recorded: Layout, wanted: Layout) -> Any:
    places = {column: i for i, column in enumerate(recorded.columns)}
    if missing := [column for column in wanted.columns if column not in places]:
        raise InputError(f"the log has no {missing[0]}, so it cannot be replayed to this vehicle")
    return np.array([places[column] for column in wanted.columns], dtype=np.intp)


def _flight(
    stack: contextlib.ExitStack, scenario: Scenario, url: str | None, options: Options, observer: Observer
) -> Callable[[], Flight]:
    """Returns a function that gives the flight software, started afresh if it is ours."""
    tick = options.realtime * scenario.vehicle.period / options.speed
    if url is None:
        return lambda: LocalFlight(scenario, tick)
    line = open_link(url, serve=True, options=options.link)
    remote: RemoteFlight = (
        RealTimeFlight(line, scenario.vehicle, options, None)
        if tick
        else LockstepFlight(line, scenario.vehicle, options)
    )
    stack.push(lambda kind, error, trace: remote.close(outcome(error)))
    if tick and line.baud:
        check_fits(scenario.vehicle, options, line.baud, ("plant",), tick)
    remote.on_event = lambda event: warn(event.text)
    observer.listening({"link": line.url})
    remote.connect()
    return lambda: remote


def _compare(
    cycles: Iterable[Cycle],
    restart: Callable[[], Flight],
    scenario: Scenario,
    tolerance: float,
    recorder: Recorder | None,
    observer: Observer,
    renumber: bool,
) -> Comparison:
    comparison, flight, fields = Comparison(), restart(), scenario.vehicle.command.columns
    observer.connected()
    for telemetry, recorded, restarts, float32 in cycles:
        if restarts and comparison.ticks:
            flight = restart()
        tick = telemetry.tick
        if renumber:  # on a link ticks must rise, but cycles without data can run ahead of them
            telemetry.tick = comparison.ticks
        command = flight.exchange(telemetry)
        if recorder:
            if restarts or not comparison.ticks:
                recorder.note(log.SESSION, {"float32": False})
            recorder.add(telemetry, command, (*flight.timing[:2], float(telemetry.blind)))
        comparison.ticks += 1
        if comparison.ticks % 128 == 0:
            observer.progress(comparison.ticks)
        if renumber and flight.timing[2]:  # no answer within the tick: nothing to compare
            continue

        replayed = command.values.astype(np.float32).astype(float) if float32 else command.values
        if replayed.tobytes() == recorded.tobytes():
            comparison.compared += 1
        elif not np.isnan(recorded).all():
            comparison.compared += 1
            differences = np.nan_to_num(np.abs(replayed - recorded))
            comparison.largest_difference = max(comparison.largest_difference, float(differences.max()))
            if differences.max() > tolerance:
                comparison.differing += 1
                i = int(differences.argmax())
                found = Difference(tick, telemetry.time_ns / 1e9, fields[i], float(recorded[i]), float(replayed[i]))
                comparison.first = comparison.first or found
    return comparison
