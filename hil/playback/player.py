"""Plays the cycles of a log or of other telemetry to a flight software."""

import contextlib
import dataclasses
import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from hil.adapters.built_in import LocalResponder, Responder
from hil.adapters.specification import open_peer
from hil.files import warn
from hil.importers.cycles import recorded_cycles
from hil.importers.survey import Survey, as_log, open_recording, paths_of
from hil.importers.times import moment_of
from hil.options import Options
from hil.outputs import check_files
from hil.playback.comparison import Comparison
from hil.playback.sensor_usage import Watcher
from hil.plugins import load_plugins
from hil.record import log
from hil.record.cycles import Cycle, log_cycles
from hil.record.recorder import Recorder
from hil.record.versions import changes_since
from hil.running.inputs import inputs_of
from hil.running.listener import Listener, outcome
from hil.running.telecommands import TelecommandQueue
from hil.scenario.interfaces import load_interface, translator_for
from hil.scenario.loading import load
from hil.scenario.model import Scenario
from hil.scenario.overrides import overridden
from hil.studies.under_test import identify
from hil.transport.hold import RealTimeResponder
from hil.transport.ports import Links
from hil.transport.schedules import steady
from hil.verdict.completeness import COMPLETE, Ending
from protocol.errors import AfterTheEndWarning, InputError
from protocol.wire.codec import as_float32_command
from protocol.wire.interface.translator import Translator
from protocol.wire.messages import Command, Housekeeping


class Record(NamedTuple):
    """What is to be replayed, and the scenario to fly it with."""

    scenario: Scenario
    cycles: Iterable[Cycle]
    rounding: Translator | None  # an interface that rounded the commands of our own software
    survey: Survey | None = None  # of files that are no log
    start: str = ""  # its date, if it has one
    versions: Sequence[str] = ()  # that a log was written with, where they are not today's
    ending: Callable[[], Ending] = lambda: COMPLETE  # once its cycles have been read
    frame: str | None = None  # of files that are no log: their inertial frame, or empty if none is stated


def replay(
    source: str | Path | Sequence[str | Path],
    overrides: Mapping[str, Any] | None = None,
    *,
    link: Links | None = None,
    tolerance: float = 0.0,
    scenario: str | Path | Scenario | None = None,
    columns: str | Path | None = None,
    start: object = None,
    end: object = None,
    plugins: Iterable[str | Path] = (),
    **options: Any,
) -> Comparison:
    """Replay a log, or files of telemetry with their `scenario`, to our flight software or to the one at `link`."""
    load_plugins(plugins)
    how = Options.named(options)
    own_fsw = link is None and not how.has_guest
    record = open_record(paths_of(source), overrides or {}, scenario, columns, (start, end), how, own_fsw)
    return play(record, link, tolerance, how, Listener())


def open_record(
    sources: list[Path],
    overrides: Mapping[str, Any],
    scenario: str | Path | Scenario | None,
    columns: str | Path | None,
    window: tuple[object, object],
    options: Options,
    own_fsw: bool,
) -> Record:
    inputs = [*sources, *paths_of(columns or []), *inputs_of(scenario, overrides, options)]
    check_files(inputs, options.outputs(), options.force)

    def rounding(flown: Scenario) -> Translator | None:
        return load_interface(options.interface, flown) if own_fsw and options.interface else None

    if not (reader := as_log(sources, columns, scenario)):
        recorded, flown = open_recording(sources, scenario or "", overrides, columns, window, own_fsw)
        flown = (survey := Survey(recorded, flown)).at_its_rates(flown)
        start = moment_of(recorded.start).isoformat() if recorded.is_dated else ""
        return Record(
            flown, recorded_cycles(recorded, flown.vehicle), rounding(flown), survey, start, frame=recorded.frame
        )
    if window != (None, None):
        raise InputError("a log is replayed whole, so it takes no --start and no --end")
    if scenario:
        with warnings.catch_warnings(action="ignore", category=AfterTheEndWarning):  # it is as long as its record
            flown = load(scenario, overrides, own_fsw=own_fsw, plant=False)
    else:
        flown = Scenario.checked(overridden(reader.run.scenario, overrides), str(sources[0]), own_fsw, plant=False)
    logged = (
        own_fsw
        and reader.run.interface
        and translator_for(reader.run.interface, f"the interface in {sources[0]}", flown)
    )
    cycles, changed = log_cycles(reader, flown.vehicle, flown.truth(flown.vehicle)), changes_since(reader.run.versions)
    return Record(
        flown, cycles, rounding(flown) or logged or None, versions=changed * own_fsw, ending=lambda: reader.ending
    )


def play(record: Record, link: Links | None, tolerance: float, options: Options, listener: Listener) -> Comparison:
    if not 0 <= tolerance < math.inf:
        raise InputError("--tolerance must be zero or more")
    with contextlib.ExitStack() as stack:
        player = _Player(record.scenario, tolerance, options, outside=link is not None or options.has_guest)
        player.rounding = record.rounding
        restart, recorder = _responder(stack, record.scenario, link, options, listener, player.hear), player.recorder
        if options.log:
            dated = {"start": record.start} if record.start else {}
            dated |= {} if record.frame is None else {"frame": record.frame}
            writer = log.LogWriter(Path(options.log), options.realtime, options.force)
            recorder.attach(writer, software=identify(options, link), **dated)
            stack.push(
                lambda kind, error, trace: recorder.close({}, outcome(error) or "; ".join(record.ending().errors()))
            )
        stack.enter_context(steady(options, options.realtime))
        found = player.play(record, restart, listener)
    if options.log and writer.failure:  # in real time it has let the replay go on
        raise InputError(f"cannot write {options.log}: {writer.failure}")
    found.versions = list(record.versions)
    found.start, found.warnings = (
        record.start,
        record.survey.notes + record.survey.input_warnings if record.survey else [],
    )
    return found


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
        self._watcher = Watcher(scenario.vehicle)
        self.recorder.on_block = self._watcher.count
        self.recorder.on_event = lambda event: self._comparison.events.update([event.code])
        self._fields = scenario.vehicle.command.columns
        self._queue = TelecommandQueue(None, None, options.link)
        self._queue.on_event = lambda event: warn(event.text)
        if outside:
            self._queue.uplink(scenario)

    def play(self, record: Record, restart: Callable[[], Responder], listener: Listener) -> Comparison:
        comparison, responder, has_truth = self._comparison, restart(), False
        self._watcher.follow(getattr(responder, "software", None))
        listener.connected()
        for cycle in record.cycles:
            if cycle.restarts and comparison.ticks:
                responder = restart()
                self._watcher.follow(getattr(responder, "software", None))
            telemetry = cycle.telemetry
            if self._outside:  # on a link ticks must rise, but cycles without data can run ahead of them
                telemetry = dataclasses.replace(telemetry, tick=comparison.ticks)
                self._queue.hand_over(telemetry)
            command = responder.exchange(telemetry)
            self._watcher.look()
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
                for event in cycle.events:
                    self._with_truth.add_event(event)
                self._with_truth.add(telemetry, command, timing, cycle.truth)
            comparison.ticks += 1
            if comparison.ticks % 128 == 0:
                listener.progress(comparison.ticks)
        self._queue.conclude(self.recorder.time)
        comparison.result = self.recorder.result(record.ending())
        if has_truth:
            comparison.result = self._with_truth.result(record.ending())
        comparison.sensors = self._watcher.result()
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
        if all(map(math.isnan, cycle.command.tolist())) and not (cycle.is_exact and self._fields):
            comparison.omit("the record has ticks without a command")
            return
        comparison.commanded += 1
        if cycle.doubt or not answered:
            comparison.omit(cycle.doubt or "the flight software did not answer every tick in time")
        else:
            replayed = as_float32_command(command.values) if cycle.float32 else command.values
            comparison.add(cycle, replayed, self._fields, self._tolerance)
