"""The plant's side put together: its loop, a flight software to talk to, a log and any watchers."""

import contextlib
import dataclasses
import functools
import math
from pathlib import Path
from typing import Any

from hil import plugins
from hil.adapters.built_in import Absent, LocalResponder
from hil.adapters.own_process import FswProcess
from hil.adapters.specification import Peer, flies_ours, open_peer, open_session
from hil.files import warn
from hil.options import Options
from hil.outputs import check_files
from hil.record import log
from hil.record.recorder import Recorder
from hil.running.inputs import inputs_of
from hil.running.listener import Listener, attach_publisher, link_notes, outcome
from hil.running.plant_loop import PlantLoop
from hil.scenario.model import Scenario
from hil.studies.under_test import identify
from hil.transport.budget import bytes_a_tick, latency_hint
from hil.transport.hold import RealTimeResponder
from hil.transport.ports import Links
from hil.transport.schedules import steady
from hil.verdict.completeness import Ending, not_finite_to_the_end
from hil.verdict.result import Result
from protocol.errors import FlightError, InputError, LinkError
from protocol.events import Code, Event, Severity
from protocol.links import is_socket
from protocol.links.impaired import BITS_PER_BYTE
from protocol.wire.messages import Hello, Housekeeping

_START_UP = 300.0  # s for our own flight software's process, which may have kernels to compile first
_PLANT_ONLY: dict[str, Any] = dict.fromkeys(("fsw_log", "commands", "publish", "timeout", "baud"))


class PlantSide:
    """Whatever it opens is closed by `stack`. `link` is one of `OWN_LINKS`, or where a flight software is found."""

    def __init__(
        self,
        stack: contextlib.ExitStack,
        scenario: Scenario,
        link: Links,
        options: Options,
        listener: Listener,
        keep: bool = False,
        process: FswProcess | None = None,
    ) -> None:
        self._scenario, self._options, self._stack, self._link = scenario, options, stack, link
        self._is_ours, self._failure = flies_ours(link, options) and not options.interface, ""
        _check_options(scenario, link, options)
        if self._is_ours and link != "inproc":
            process = process or stack.enter_context(FswProcess())
            stack.push(functools.partial(_blame_input, process))
        self.recorder = recorder = Recorder(scenario, "plant", options.realtime, keep, options.speed)
        recorder.on_event, recorder.on_block = listener.event, listener.block
        self._peer = peer = (
            self._open_ours(str(link), process)
            if self._is_ours
            else open_peer(stack, scenario, link, options, self._link_event, listener.quiet)
        )
        self.responder = peer.responder
        if peer.session:
            peer.session.on_event, peer.session.on_session = self._link_event, self._new_session
        if isinstance(peer.session, RealTimeResponder):
            peer.session.on_late_housekeeping, peer.session.on_fsw_events = recorder.amend, self._fsw_events

        self.loop = PlantLoop(scenario, options, recorder, narrowed=options.float32)
        stack.callback(self.loop.queue.close)
        self._is_finished = False
        stack.push(self._close_log)
        if not (self._is_ours or peer.session):
            self.loop.queue.uplink(scenario)
        addresses = {"link": peer.url, "commands": self.loop.queue.url}
        addresses["publish"] = attach_publisher(recorder, options, self.health, self.loop.queue.url)
        listener.listening({purpose: url for purpose, url in addresses.items() if url})

        self._first_hello: Hello | None = None
        stack.enter_context(steady(options, options.realtime))
        peer.connect()
        if options.log:  # only now, so that a peer that never came costs no old log
            header: dict[str, Any] = {"interface": peer.translator.table} if peer.translator else {}
            header["software"] = identify(options, None if self._is_ours else link)
            in_process = (link == "inproc" and not options.fsw_command) or bool(options.fsw)
            recorder.attach(
                log.LogWriter(Path(options.log), options.realtime, options.force), in_process=in_process, **header
            )
        recorder.note(log.SESSION, {"float32": bool(self._first_hello and self._first_hello.float32)})
        listener.connected()

    def fail(self, error: FlightError) -> None:
        """End the run at this tick, with the cause among its events."""
        if not self._failure:
            self._failure = f"the run ended at {self.loop.plant.time:g} s: {error}"
            self.recorder.events("fsw", [Event(Severity.ERROR, Code.STAGE_FAILED, str(error))], self.loop.plant.time)
            self.loop.step(Absent(self._scenario))

    def result(self) -> Result:
        """A session may ask for it before the scenario's end, and then gets a note that says so."""
        self._finish()
        result = self.recorder.result(Ending(self._outcome()))
        result.link = self.health()
        if not (self._has_reached_end or self._failure):
            duration = self._scenario.duration
            result.notes.append(f"The run has reached only {self.recorder.time:g} s of the scenario's {duration:g} s.")
        if self.loop.not_finite_ticks:
            result.notes.append(
                f"In {self.loop.not_finite_ticks:,} tick(s) a command was not finite, and zero was applied."
            )
        result.notes += link_notes(result.link, self._peer.translator)
        session = self._peer.session
        if session and not is_socket(session.link.url) and "round_trip_median" in result.timing:
            options, baud = dataclasses.replace(self._options, housekeeping=0), session.link.baud
            on_line = sum(bytes_a_tick(self._scenario.vehicle, options).values()) * BITS_PER_BYTE / (baud or math.inf)
            if hint := latency_hint(result.timing["round_trip_median"], on_line):
                warn(hint)
        return result

    def health(self) -> dict[str, Any]:
        health, options = self.responder.health(), self._options
        named = options.fsw or (self._link if isinstance(self._link, str) and not options.has_guest else None)
        return health | {"url": str(named or health["url"])}

    @property
    def _has_reached_end(self) -> bool:
        return self.loop.plant.tick > self._scenario.last_tick

    def _finish(self) -> None:
        """Once, at the scenario's end: take the last answers, and give up on the telecommands that have none."""
        if not self._has_reached_end:
            return
        self.loop.queue.conclude(self.recorder.time)
        if not (self._is_finished or self._failure):
            self._is_finished = True
            try:
                self.responder.finish()
            except (FlightError, LinkError) as error:
                self._failure = str(error)

    def _outcome(self) -> str:
        """What makes the run void so far, apart from what its rows and events show."""
        period = self._scenario.vehicle.period
        return self._failure or not_finite_to_the_end(self.loop.not_finite_since, self.recorder.time, period)

    def _close_log(self, kind: object, error: BaseException | None, trace: object) -> None:
        self.recorder.close(self.health(), outcome(error) or self._outcome())

    def _open_ours(self, link: str, process: FswProcess | None) -> Peer:
        scenario, options = self._scenario, self._options
        if process is None:
            return Peer(LocalResponder(scenario, options.wall_tick(scenario.vehicle.period)))
        session = open_session(self._stack, scenario, link, options, ("plant", "fsw"))
        self._stack.push(lambda kind, error, trace: session.close(outcome(error)))
        theirs = dataclasses.replace(
            options,
            log=options.fsw_log,
            core=None if options.core is None else options.core + 1,
            reconnect=True,  # a session may pause for long, and the process ends with its parent anyway
            **_PLANT_ONLY,
        )
        orders = {"scenario": scenario.resolved(), "url": session.link.url, "plugins": plugins.loaded}
        process.start(orders | {"options": dataclasses.asdict(theirs)})
        return Peer(
            session, lambda: session.connect(max(_START_UP, options.timeout or 0.0), process.check), session=session
        )

    def _link_event(self, event: Event) -> None:
        self.recorder.events("link", [event], self.loop.plant.time)

    def _new_session(self, hello: Hello) -> None:
        if self._first_hello:
            self.recorder.note(log.SESSION, {"float32": hello.float32})
        self._first_hello = self._first_hello or hello
        if not self._is_ours:
            self.loop.queue.uplink(self._scenario)

    def _fsw_events(self, report: Housekeeping) -> None:
        time = self._scenario.vehicle.time_ns(min(report.tick, self.loop.plant.tick)) / 1e9
        self.recorder.events("fsw", report.events, time)
        self.loop.queue.hear(report.events, time)


def _blame_input(process: FswProcess, kind: object, error: BaseException | None, trace: object) -> None:
    """A link that failed because our own flight software met bad input is reported as that."""
    if isinstance(error, LinkError):
        with contextlib.suppress(LinkError):
            process.check(wait=0.5)


def _check_options(scenario: Scenario, link: Links, options: Options) -> None:
    check_files(inputs_of(scenario, {}, options), options.outputs(), options.force)
    if options.fsw_log and not flies_ours(link, options):
        raise InputError("--fsw-log is the log of our own flight software")
    if options.fsw_command:
        return
    if (link == "inproc" or options.fsw) and (
        scenario.link.active or options.fsw_log or options.float32 or options.housekeeping != 1
    ):
        raise InputError(
            "faults in [link], --fsw-log, --float32 and --housekeeping need a line; use --link zmq or serial"
        )
    if link in ("inproc", "zmq") and options.baud:
        raise InputError("--baud needs --link serial; to throttle another link, set link.baud")
