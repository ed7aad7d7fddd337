"""The plant's side of a run: its loop, a flight software to talk to, a log and any watchers."""

import contextlib
import dataclasses
import math
from pathlib import Path
from typing import Any

from hil.adapters.adapter import RunContext
from hil.adapters.child_process import ChildProcess
from hil.adapters.specification import BuiltIn, FswSpec
from hil.files import warn
from hil.options import Options
from hil.outputs import check_files
from hil.record import log
from hil.record.log_writer import LogWriter
from hil.record.recorder import Recorder
from hil.running.inputs import inputs_of
from hil.running.listener import Listener, attach_publisher, link_notes, outcome
from hil.running.plant_loop import PlantLoop
from hil.running.priority import steady
from hil.running.tick import TimedExchange
from hil.running.warm_up import warm_up
from hil.scenario.model import Scenario
from hil.transport.budget import bytes_a_tick, latency_hint
from hil.transport.schedules import WALL_CLOCK, Clock
from hil.verdict.completeness import Ending, not_finite_to_the_end
from hil.verdict.result import Result
from protocol.errors import FlightError, InputError, LinkError
from protocol.events import Code, Event, Severity
from protocol.links import is_socket
from protocol.links.impaired import BITS_PER_BYTE
from protocol.wire.messages import Housekeeping


class PlantRunner:
    def __init__(
        self,
        stack: contextlib.ExitStack,
        scenario: Scenario,
        software: FswSpec,
        options: Options,
        listener: Listener,
        *,
        keep: bool = False,
        process: ChildProcess | None = None,
        clock: Clock = WALL_CLOCK,
    ) -> None:
        """It is connected and ready for its first tick. Whatever it has opened is closed by `stack`."""
        self._scenario, self._software, self._options = scenario, software, options
        self._failure, self._is_finished = "", False
        self._is_float32: bool | None = None  # whether the commands are, once a peer has said
        _check_options(scenario, software, options)
        self.recorder = recorder = Recorder(scenario, "plant", options.realtime, keep, options.speed)
        recorder.on_event, recorder.on_block = listener.event, listener.block

        context = RunContext(
            scenario, options, self._link_event, self._new_session, self._late_report, listener.quiet, clock, process
        )
        self.fsw = software.open(context)
        stack.push(lambda kind, error, trace: self.fsw.close(outcome(error)))
        warm_up(scenario, recorder, plant=True, flight_software=bool(self.fsw.software))
        self.exchange = TimedExchange(self.fsw, context)
        self.loop = PlantLoop(scenario, options, self.exchange, recorder)
        stack.callback(self.loop.queue.close)
        stack.push(lambda kind, error, trace: recorder.close(self.health(), outcome(error) or self._outcome()))
        if not software.is_ours:
            self.loop.queue.uplink(scenario)

        addresses = {"link": self.fsw.url, "commands": self.loop.queue.url}
        addresses["publish"] = attach_publisher(recorder, options, self.health, self.loop.queue.url)
        listener.listening({purpose: url for purpose, url in addresses.items() if url})
        stack.enter_context(steady(options, options.realtime))
        self.fsw.connect()
        self._begin_log()
        listener.connected()

    def fail(self, error: FlightError) -> None:
        """End the run at this tick, with the cause among its events."""
        if not self._failure:
            self._failure = f"the run ended at {self.loop.plant.time:g} s: {error}"
            self.recorder.events("fsw", [Event(Severity.ERROR, Code.STAGE_FAILED, str(error))], self.loop.plant.time)
            self.loop.step(is_idle=True)

    def result(self) -> Result:
        """A session may ask for it before the scenario's end, and then gets a note that says so."""
        has_reached_end = self.loop.plant.tick > self._scenario.last_tick
        if has_reached_end:
            self._finish()
        result = self.recorder.result(Ending(self._outcome()))
        result.link = self.health()
        if not (has_reached_end or self._failure):
            duration = self._scenario.duration
            result.notes.append(f"The run has reached only {self.recorder.time:g} s of the scenario's {duration:g} s.")
        if ticks := self.exchange.hold.not_finite_ticks:
            result.notes.append(f"In {ticks:,} tick(s) a command was not finite, and its actuator was idled.")
        result.notes += link_notes(result.link, self.fsw.translator)
        self._warn_of_latency(result)
        return result

    def health(self) -> dict[str, Any]:
        health = self.fsw.health()
        if self._options.realtime:
            health["skipped"] = self.exchange.schedule.skipped
        if self._software.has_line:
            health["rejected"] += self.exchange.hold.not_finite_ticks
        return health | {"url": self._software.name or health["url"]}

    def _begin_log(self) -> None:
        """Only once the peer has come, so that one that never does costs no old log."""
        options, software = self._options, self._software
        if options.log:
            header: dict[str, Any] = {"in_process": not software.has_line}
            if self.fsw.translator:
                header["interface"] = self.fsw.translator.table
            header["software"] = software.describe()
            self.recorder.attach(LogWriter(Path(options.log), options.realtime, options.force), **header)
        self.recorder.note(log.SESSION, {"float32": bool(self._is_float32)})

    def _finish(self) -> None:
        """Take the last answers, and give up on the telecommands that have none."""
        if not (self._is_finished or self._failure):
            self._is_finished = True
            try:
                self.exchange.finish()
            except (FlightError, LinkError) as error:
                self._failure = str(error)
        self.loop.queue.conclude(self.recorder.time)

    def _outcome(self) -> str:
        """What makes the run void so far, apart from what its rows and events show."""
        hold, period = self.exchange.hold, self._scenario.vehicle.period
        void = not_finite_to_the_end(hold.not_finite_since, self.recorder.time, period, hold.not_finite_columns())
        return self._failure or void

    def _warn_of_latency(self, result: Result) -> None:
        link = self.fsw.protocol_link
        if link and not is_socket(link.url) and "round_trip_median" in result.timing:
            sizes = bytes_a_tick(self._scenario.vehicle, dataclasses.replace(self._options, housekeeping=0))
            on_line = sum(sizes.values()) * BITS_PER_BYTE / (link.baud or math.inf)
            if hint := latency_hint(result.timing["round_trip_median"], on_line):
                warn(hint)

    def _link_event(self, event: Event) -> None:
        self.recorder.events("link", [event], self.loop.plant.time)

    def _new_session(self, is_float32: bool) -> None:
        if self._is_float32 is not None:  # the first is noted when the log has begun
            self.recorder.note(log.SESSION, {"float32": is_float32})
        self._is_float32 = is_float32
        if not self._software.is_ours:
            self.loop.queue.uplink(self._scenario)

    def _late_report(self, report: Housekeeping) -> None:
        self.recorder.amend(report)
        time = self._scenario.vehicle.time_ns(min(report.tick, self.loop.plant.tick)) / 1e9
        self.recorder.events("fsw", report.events, time)
        self.loop.queue.hear(report.events, time)


def _check_options(scenario: Scenario, software: FswSpec, options: Options) -> None:
    check_files(inputs_of(scenario, {}, options), options.outputs(), options.force)
    if options.fsw_log and not software.is_ours:
        raise InputError("--fsw-log is the log of our own flight software")
    needs_line = scenario.link.active or options.fsw_log or options.float32 or options.housekeeping != 1
    if needs_line and not software.has_line:
        raise InputError(
            "faults in [link], --fsw-log, --float32 and --housekeeping need a line; use --link zmq or serial"
        )
    if options.baud and (software == BuiltIn("zmq") or not software.has_line):
        raise InputError("--baud needs --link serial; to throttle another link, set link.baud")
