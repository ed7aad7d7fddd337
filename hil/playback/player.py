"""Plays the cycles of a log or a CSV to a flight software."""

import contextlib
import dataclasses
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from hil.exchange.bench_csv import csv_cycles
from hil.files import check_writable, warn
from hil.loop.clock import steady
from hil.loop.lines import Links
from hil.loop.options import Options
from hil.loop.realtime import RealTimeResponder
from hil.loop.responder import LocalResponder, Responder
from hil.loop.telecommands import TelecommandQueue
from hil.playback.comparison import Comparison
from hil.plugins import load_plugins
from hil.record import log
from hil.record.cycles import Cycle, log_cycles
from hil.record.recorder import Recorder
from hil.scenario.interfaces import load_interface, translator_for
from hil.scenario.loading import load
from hil.scenario.model import Scenario
from hil.scenario.overrides import overridden
from hil.sides.peers import open_peer
from hil.sides.shared import Listener, outcome
from protocol.errors import AfterTheEndWarning, InputError
from protocol.events import Event
from protocol.wire.codec import as_float32_command
from protocol.wire.interface.translator import Translator
from protocol.wire.messages import Command, Housekeeping


def replay(
    source: str | Path,
    overrides: Mapping[str, Any] | None = None,
    *,
    link: Links | None = None,
    tolerance: float = 0.0,
    scenario: str | Path | Scenario | None = None,
    columns: str | Path | None = None,
    plugins: Iterable[str | Path] = (),
    **options: Any,
) -> Comparison:
    """Replay a log, or a CSV of sensor data with its `scenario`, to our flight software or to the one at `link`."""
    load_plugins(plugins)
    how = Options(**options)
    record = open_record(
        Path(source), overrides or {}, scenario, columns, how, own_fsw=link is None and not how.has_guest
    )
    return play(*record, link, tolerance, how, Listener())


def open_record(
    source: Path,
    overrides: Mapping[str, Any],
    scenario: str | Path | Scenario | None,
    columns: str | Path | None,
    options: Options,
    own_fsw: bool,
) -> tuple[Scenario, Iterator[Cycle], Translator | None]:
    """The scenario to fly a file with, its cycles, and any interface that rounded the commands of our own software."""
    if options.log:
        if Path(options.log).resolve() == source.resolve():
            raise InputError("--log must not be the file that is replayed")
        check_writable(Path(options.log), options.force)
    is_table = source.suffix.lower() in (".csv", ".tsv", ".txt") or bool(columns)
    if is_table and scenario is None:
        raise InputError("a CSV does not describe its vehicle; give one with --scenario")
    reader = None if is_table else log.LogReader(source)
    if reader and not scenario:
        flown = Scenario.checked(overridden(reader.run.scenario, overrides), str(source), own_fsw, plant=False)
    else:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AfterTheEndWarning)  # a replay is as long as its record
            flown = load(scenario or "", overrides, own_fsw=own_fsw, plant=False)
    rounding = None
    if own_fsw and options.interface:
        rounding = load_interface(options.interface, flown)
    elif own_fsw and reader and reader.run.interface:
        rounding = translator_for(reader.run.interface, f"the interface in {source}", flown)
    if reader:
        return flown, log_cycles(reader, flown.vehicle, flown.truth(flown.vehicle)), rounding
    return flown, csv_cycles(source, flown.vehicle, Path(columns) if columns else None), rounding


def play(
    scenario: Scenario,
    cycles: Iterable[Cycle],
    rounding: Translator | None,
    link: Links | None,
    tolerance: float,
    options: Options,
    listener: Listener,
) -> Comparison:
    if not 0 <= tolerance < math.inf:
        raise InputError("--tolerance must be zero or more")
    with contextlib.ExitStack() as stack:
        player = _Player(scenario, tolerance, options, outside=link is not None or options.has_guest)
        player.rounding = rounding
        restart, recorder = _responder(stack, scenario, link, options, listener, player.hear), player.recorder
        if options.log:
            recorder.attach(log.LogWriter(Path(options.log), options.realtime))
            stack.push(lambda kind, error, trace: recorder.close({}, outcome(error)))
        stack.enter_context(steady(options, options.realtime))
        return player.play(cycles, restart, listener)


def _responder(
    stack: contextlib.ExitStack,
    scenario: Scenario,
    link: Links | None,
    options: Options,
    listener: Listener,
    hear: Callable[[Housekeeping], None],
) -> Callable[[], Responder]:
    """Returns a function that gives the flight software, started afresh if it is ours to start."""
    if link is None and not options.has_guest:
        return lambda: LocalResponder(scenario, options.wall_tick(scenario.vehicle.period))
    running = stack.enter_context(contextlib.ExitStack())

    def start() -> Responder:
        running.close()
        peer = open_peer(
            running, scenario.changed({"link": {}}), link or "inproc", options, lambda event: warn(event.text)
        )
        if isinstance(peer.session, RealTimeResponder):
            peer.session.on_fsw_events = hear
        listener.listening({"link": peer.url} if peer.url else {})
        peer.connect()
        return peer.responder

    if options.has_guest:
        return start
    remote = start()
    return lambda: remote


class _Player:
    """Each cycle is recorded twice: as the flight software's own, and beside the truth where the record has that.
    The truth judges the checks as long as no command differs, since it is then the truth of this flight too."""

    def __init__(self, scenario: Scenario, tolerance: float, options: Options, outside: bool) -> None:
        self.recorder = Recorder(scenario, "fsw", options.realtime, replay=True)
        self._with_truth = Recorder(scenario, "plant", options.realtime, replay=True)
        self._with_truth.rehearse()
        self._comparison, self._tolerance, self._outside = Comparison(), tolerance, outside
        self.rounding: Translator | None = None
        self._fields = scenario.vehicle.command.columns
        self._queue = TelecommandQueue(None, None, options.link)
        self._queue.on_event = lambda event: warn(event.text)
        if outside:
            self._queue.uplink(scenario)

    def play(self, cycles: Iterable[Cycle], restart: Callable[[], Responder], listener: Listener) -> Comparison:
        comparison, responder, has_truth = self._comparison, restart(), False
        listener.connected()
        for cycle in cycles:
            if cycle.restarts and comparison.ticks:
                responder = restart()
            telemetry = cycle.telemetry
            if self._outside:  # on a link ticks must rise, but cycles without data can run ahead of them
                telemetry = dataclasses.replace(telemetry, tick=comparison.ticks)
                self._queue.hand_over(telemetry)
            command = responder.exchange(telemetry)
            if self.rounding:
                command.values = self.rounding.as_carried(command, telemetry.time_ns / 1e9)
            self._queue.hear(command.events, self.recorder.time)
            self._compare(cycle, command, responder.answered)

            if cycle.restarts or not comparison.ticks:
                self.recorder.note(log.SESSION, {"float32": False})
            lateness, round_trip, _ = responder.timing
            timing = lateness, round_trip, float(telemetry.blind)
            self.recorder.add(telemetry, command, timing)
            if has_truth := bool(cycle.truth) and not (comparison.differing or cycle.doubt):
                for time, source, severity, code, text in cycle.events:
                    self._with_truth.events(source, [Event(severity, code, text)], time)
                self._with_truth.add(telemetry, command, timing, cycle.truth)
            comparison.ticks += 1
            if comparison.ticks % 128 == 0:
                listener.progress(comparison.ticks)
        self._queue.conclude(self.recorder.time)
        comparison.result = (self._with_truth if has_truth else self.recorder).result()
        return comparison

    def hear(self, report: Housekeeping) -> None:
        """In real time, events come apart from their commands."""
        self._queue.hear(report.events, self.recorder.time)
        for recorder in (self.recorder, self._with_truth):
            recorder.events("fsw", report.events)

    def _compare(self, cycle: Cycle, command: Command, answered: bool) -> None:
        comparison = self._comparison
        if cycle.loss:
            comparison.omit(cycle.loss)
        if all(map(math.isnan, cycle.command.tolist())):
            comparison.omit("the record has ticks without a command")
            return
        comparison.commanded += 1
        if cycle.doubt or not answered:
            comparison.omit(cycle.doubt or "the flight software did not answer every tick in time")
        else:
            replayed = as_float32_command(command.values) if cycle.float32 else command.values
            comparison.add(cycle.telemetry, cycle.command, replayed, self._fields, self._tolerance)
