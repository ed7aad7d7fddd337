"""Plays the cycles of a log or of other telemetry to a flight software."""

import contextlib
import dataclasses
import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from hil.adapters.adapter import RunContext
from hil.adapters.specification import BuiltIn, FswSpec, specify
from hil.files import warn
from hil.importers.cycles import recorded_cycles
from hil.importers.survey import Survey, as_log, open_recording, paths_of
from hil.importers.times import moment_of
from hil.options import Links, Options
from hil.outputs import check_files
from hil.playback.comparison import Comparison
from hil.playback.sensor_usage import Watcher
from hil.plugins import load_plugins
from hil.record import log
from hil.record.cycles import Cycle, log_cycles
from hil.record.log_writer import LogWriter
from hil.record.recorder import Recorder
from hil.record.versions import changes_since
from hil.running.inputs import inputs_of
from hil.running.listener import Listener, outcome
from hil.running.priority import steady
from hil.running.telecommands import TelecommandQueue
from hil.running.tick import TimedExchange
from hil.running.warm_up import warm_up
from hil.scenario.interfaces import load_interface, translator_for
from hil.scenario.loading import load
from hil.scenario.model import Scenario
from hil.scenario.overrides import overridden
from hil.verdict.completeness import COMPLETE, Ending
from protocol.errors import AfterTheEndWarning, InputError
from protocol.events import Event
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
    own_fsw = link is None and not how.starts_users_code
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
    translator = rounding(flown)
    if translator is None and own_fsw and reader.run.interface:
        translator = translator_for(reader.run.interface, f"the interface in {sources[0]}", flown)
    cycles = log_cycles(reader, flown.vehicle, flown.truth(flown.vehicle))
    changed = changes_since(reader.run.versions) if own_fsw else []
    return Record(flown, cycles, translator, versions=changed, ending=lambda: reader.ending)


def play(record: Record, link: Links | None, tolerance: float, options: Options, listener: Listener) -> Comparison:
    """Without a `link`, the flight software is ours or the one that the options name."""
    if not 0 <= tolerance < math.inf:
        raise InputError("--tolerance must be zero or more")
    is_outside = link is not None or options.starts_users_code
    software = specify(link or "inproc", options) if is_outside else BuiltIn()
    with contextlib.ExitStack() as stack:
        player = _Player(stack, record, software, tolerance, options, listener)
        writer = _begin_log(stack, player.recorder, record, software, options) if options.log else None
        stack.enter_context(steady(options, options.realtime))
        found = player.play()
    if writer and writer.failure:  # in real time it has let the replay go on
        raise InputError(f"cannot write {options.log}: {writer.failure}")
    found.versions = list(record.versions)
    found.start = record.start
    found.warnings = record.survey.notes + record.survey.input_warnings if record.survey else []
    return found


def _begin_log(
    stack: contextlib.ExitStack, recorder: Recorder, record: Record, software: FswSpec, options: Options
) -> LogWriter:
    """The log of a replay is complete only if its record was."""
    header = {"software": software.describe()}
    if record.start:
        header["start"] = record.start
    if record.frame is not None:
        header["frame"] = record.frame
    writer = LogWriter(Path(options.log or ""), options.realtime, options.force)
    recorder.attach(writer, **header)
    stack.push(lambda kind, error, trace: recorder.close({}, outcome(error) or "; ".join(record.ending().errors())))
    return writer


def _warn_of(event: Event) -> None:
    warn(event.text)


class _Player:
    """Each cycle is recorded twice: as the flight software's own, and beside the truth where the record has that.
    The truth judges the checks as long as no command differs, since it is then the truth of this flight too."""

    def __init__(
        self,
        stack: contextlib.ExitStack,
        record: Record,
        software: FswSpec,
        tolerance: float,
        options: Options,
        listener: Listener,
    ) -> None:
        """The flight software is connected, and `stack` closes it."""
        scenario = record.scenario
        self._record, self._software, self._tolerance, self._listener = record, software, tolerance, listener
        self._comparison, self._fields = Comparison(), scenario.vehicle.command.columns
        self._watcher = Watcher(scenario.vehicle)
        self.recorder = Recorder(scenario, "fsw", options.realtime, replay=True)
        self.recorder.on_block = self._watcher.count
        self.recorder.on_event = lambda event: self._comparison.events.update([event.code])
        self._with_truth = Recorder(scenario, "plant", options.realtime, replay=True)
        self._queue = TelecommandQueue(None, None, options.link)
        self._queue.on_event = _warn_of
        if not software.is_ours:
            self._queue.uplink(scenario)

        on_a_sound_line = scenario.changed({"link": {}}) if software.has_line else scenario
        self._context = RunContext(on_a_sound_line, options, _warn_of, on_late_report=self._hear_late_report)
        self._fsw = software.open(self._context)
        stack.push(lambda kind, error, trace: self._fsw.close(outcome(error)))
        warm_up(scenario, self._with_truth, plant=False, flight_software=bool(self._fsw.software))
        listener.listening({"link": self._fsw.url} if self._fsw.url else {})
        self._fsw.connect()
        self._exchange = TimedExchange(self._fsw, self._context)
        self._watcher.follow(self._fsw.software)

    def play(self) -> Comparison:
        comparison, has_truth = self._comparison, False
        self._listener.connected()
        for cycle in self._record.cycles:
            if cycle.restarts and comparison.ticks:
                self._restart()
            if cycle.restarts or not comparison.ticks:
                self.recorder.note(log.SESSION, {"float32": False})
            has_truth = self._play_cycle(cycle)
            comparison.ticks += 1
            if comparison.ticks % 128 == 0:
                self._listener.progress(comparison.ticks)
        self._exchange.finish()
        self._queue.conclude(self.recorder.time)
        comparison.result = self.recorder.result(self._record.ending())
        if has_truth:
            comparison.result = self._with_truth.result(self._record.ending())
        comparison.sensors = self._watcher.result()
        comparison.innovations = self._watcher.innovations()
        return comparison

    def _restart(self) -> None:
        fresh = self._software.restart(self._fsw, self._context)
        if fresh is not self._fsw:
            self._fsw, self._exchange = fresh, TimedExchange(fresh, self._context)
            self._watcher.follow(fresh.software)

    def _play_cycle(self, cycle: Cycle) -> bool:
        """Returns whether the truth of the record still holds."""
        telemetry = cycle.telemetry
        if not self._fsw.software:  # on a link ticks must rise, but cycles without data can run ahead of them
            telemetry = dataclasses.replace(telemetry, tick=self._comparison.ticks)
        if not self._software.is_ours:
            self._queue.hand_over(telemetry)
        command = self._exchange.exchange(telemetry)
        self._watcher.look()
        if self._record.rounding:
            command.values = self._record.rounding.as_carried(command, telemetry.time_ns / 1e9)
        self._queue.hear(command.events, self.recorder.time)
        self._compare(cycle, command, self._fsw.is_answered)

        lateness, round_trip, _ = self._exchange.timing
        timing = lateness, round_trip, float(telemetry.blind)
        self.recorder.add(telemetry, command, timing)
        if not cycle.truth or self._comparison.differing or cycle.doubt:
            return False
        for event in cycle.events:
            self._with_truth.add_event(event)
        self._with_truth.add(telemetry, command, timing, cycle.truth)
        return True

    def _hear_late_report(self, report: Housekeeping) -> None:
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
