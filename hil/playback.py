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
from hil.record.cycles import Cycle, log_cycles
from hil.record.recorder import Recorder
from hil.record.result import finite_or_none
from hil.scenario.loading import load
from hil.scenario.model import Scenario
from hil.scenario.overrides import overridden
from protocol.codec import as_float32_command
from protocol.errors import InputError
from protocol.links import open_link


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
    **options: Any,
) -> Comparison:
    """Replay a log, or a CSV of sensor data with its `scenario`, to our flight software or to the one at `link`."""
    load_plugins(plugins)
    how = Options(**options)
    return play(*open_record(Path(source), overrides or {}, scenario, columns, how), link, tolerance, how, Observer())


def open_record(
    source: Path,
    overrides: Mapping[str, Any],
    scenario: str | Path | Scenario | None,
    columns: str | Path | None,
    options: Options,
) -> tuple[Scenario, Iterator[Cycle]]:
    """The scenario to fly a file with, and its cycles."""
    if options.log:
        if Path(options.log).resolve() == source.resolve():
            raise InputError("--log must not be the file that is replayed")
        check_writable(Path(options.log), options.force)
    if source.suffix.lower() in (".csv", ".tsv", ".txt") or columns:
        if scenario is None:
            raise InputError("a CSV does not describe its vehicle; give one with --scenario")
        flown = load(scenario, overrides)
        return flown, csv_cycles(source, flown.vehicle, Path(columns) if columns else None)
    reader = log.LogReader(source)
    flown = (
        load(scenario, overrides)
        if scenario
        else Scenario.checked(overridden(reader.run.scenario, overrides), str(source))
    )
    return flown, log_cycles(reader, flown.vehicle)


def play(
    scenario: Scenario,
    cycles: Iterable[Cycle],
    link: str | None,
    tolerance: float,
    options: Options,
    observer: Observer,
) -> Comparison:
    if not 0 <= tolerance < math.inf:
        raise InputError("--tolerance must be zero or more")
    with contextlib.ExitStack() as stack:
        recorder = Recorder(scenario, "fsw", options.realtime) if options.log else None
        restart = _flight(stack, scenario, link, options, observer)
        if recorder and options.log:
            recorder.attach(log.LogWriter(Path(options.log), options.realtime))
            stack.push(lambda kind, error, trace: recorder.close({}, outcome(error)))
        stack.enter_context(steady(options, options.realtime))
        return _compare(cycles, restart, scenario, tolerance, recorder, observer, renumber=link is not None)


def _flight(
    stack: contextlib.ExitStack, scenario: Scenario, url: str | None, options: Options, observer: Observer
) -> Callable[[], Flight]:
    """Returns a function that gives the flight software, started afresh if it is ours."""
    tick = options.wall_tick(scenario.vehicle.period)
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
    remote.connect(options.timeout)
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

        replayed = as_float32_command(command.values) if float32 else command.values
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
