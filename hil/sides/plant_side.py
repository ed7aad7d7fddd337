"""The plant's side put together: its loop, a flight software to talk to, a log and any watchers."""

import contextlib
import dataclasses
import functools
import sys
import tempfile
from pathlib import Path
from typing import Any

from hil import plugins
from hil.files import check_writable, warn
from hil.loop.budget import bytes_a_tick, check_fits, latency_hint
from hil.loop.clock import steady
from hil.loop.linked import LinkedResponder
from hil.loop.lockstep import LockstepResponder
from hil.loop.options import Options
from hil.loop.plant_loop import PlantLoop
from hil.loop.realtime import RealTimeResponder
from hil.loop.responder import LocalResponder, Responder
from hil.record import log
from hil.record.recorder import Recorder
from hil.scenario.model import Scenario
from hil.sides.process import FswProcess
from hil.sides.shared import Listener, attach_publisher, outcome
from hil.verdict.result import Result
from protocol.errors import InputError, LinkError
from protocol.links import is_socket, open_link
from protocol.links.base import Link
from protocol.links.impaired import BITS_PER_BYTE, ImpairedLink
from protocol.links.serial_line import NEW_PTY
from protocol.wire.codec import Codec
from protocol.wire.messages import Hello, Housekeeping

OWN_LINKS = ("inproc", "zmq", "serial")  # for which Gyrostat starts the flight software itself
_START_UP = 300.0  # s for our own flight software's process, which may have kernels to compile first
_PLANT_ONLY: dict[str, Any] = dict.fromkeys(("fsw_log", "commands", "publish", "timeout", "baud"))


class PlantSide:
    """Whatever it opens is closed by `stack`. `link` is one of `OWN_LINKS`, or a URL where a flight software calls."""

    def __init__(
        self,
        stack: contextlib.ExitStack,
        scenario: Scenario,
        link: str,
        options: Options,
        listener: Listener,
        keep: bool = False,
        process: FswProcess | None = None,
    ) -> None:
        self._scenario, self._options, self._stack, self._name = scenario, options, stack, link
        _check_options(scenario, link, options)
        if link in ("zmq", "serial"):
            process = process or stack.enter_context(FswProcess())
        if process:
            stack.push(functools.partial(_blame_input, process))
        self.recorder = recorder = Recorder(scenario, "plant", options.realtime, keep, options.speed)
        recorder.on_event, recorder.on_block = listener.event, listener.block
        self._line = None if link == "inproc" else self._open(link, process)
        self.responder: Responder = (
            self._remote(self._line) if self._line else LocalResponder(scenario, self._wall_tick)
        )
        stack.push(lambda kind, error, trace: self.responder.close(outcome(error)))

        self.loop = PlantLoop(scenario, options, recorder, narrowed=options.float32)
        stack.callback(self.loop.queue.close)
        stack.push(lambda kind, error, trace: recorder.close(self.health(), outcome(error)))
        addresses = {
            "link": self._line.url if self._line and link not in OWN_LINKS else None,
            "commands": self.loop.queue.url,
        }
        addresses["publish"] = attach_publisher(recorder, options, self.health, self.loop.queue.url)
        listener.listening({purpose: url for purpose, url in addresses.items() if url})

        self._first_hello: Hello | None = None
        stack.enter_context(steady(options, options.realtime))
        if isinstance(self.responder, LinkedResponder) and process:
            self.responder.connect(max(_START_UP, options.timeout or 0.0), process.check)
        elif isinstance(self.responder, LinkedResponder):
            self.responder.connect(options.timeout)
        if options.log:  # only now, so that a peer that never came costs no old log
            recorder.attach(log.LogWriter(Path(options.log), options.realtime), in_process=link == "inproc")
        recorder.note(log.SESSION, {"float32": bool(self._first_hello and self._first_hello.float32)})
        listener.connected()

    def result(self) -> Result:
        if self.loop.plant.tick > self._scenario.last_tick:
            self.loop.queue.conclude(self.recorder.time)
        result = self.recorder.result()
        result.link = self.health()
        line, options = self._line, self._options
        if line and not is_socket(line.url) and "round_trip_median" in result.timing:
            on_line = sum(bytes_a_tick(self._scenario.vehicle, dataclasses.replace(options, housekeeping=0)).values())
            if hint := latency_hint(
                result.timing["round_trip_median"], on_line * BITS_PER_BYTE / line.baud if line.baud else 0.0
            ):
                warn(hint)
        return result

    def health(self) -> dict[str, Any]:
        return self.responder.health() | {"url": self._name}

    @property
    def _wall_tick(self) -> float:
        return self._options.wall_tick(self._scenario.vehicle.period)

    def _open(self, link: str, process: FswProcess | None) -> Link:
        scenario, options, url = self._scenario, self._options, link
        faults = scenario.link
        if link == "serial":
            url = NEW_PTY
            faults = faults.model_copy(update={"baud": options.baud or faults.baud})  # a pseudo-terminal has no speed
        elif link == "zmq":
            folder = self._stack.enter_context(tempfile.TemporaryDirectory(prefix="gyrostat-"))
            url = f"ipc://{folder}/link" if sys.platform != "win32" and len(folder) < 90 else "tcp://127.0.0.1:*"
        line = open_link(url, serve=True, options=options.link)
        if faults.active:
            line = ImpairedLink(line, faults, scenario.seed)
        try:
            if options.realtime and line.baud:
                sides = ("plant", "fsw") if link in OWN_LINKS else ("plant",)
                check_fits(scenario.vehicle, options, line.baud, sides, self._wall_tick)
        except InputError:
            line.close()
            raise
        if process:
            theirs = dataclasses.replace(
                options,
                log=options.fsw_log,
                core=None if options.core is None else options.core + 1,
                reconnect=True,  # a session may pause for long, and the process ends with its parent anyway
                **_PLANT_ONLY,
            )
            process.start(
                {
                    "scenario": scenario.resolved(),
                    "url": line.url,
                    "options": dataclasses.asdict(theirs),
                    "plugins": plugins.loaded,
                }
            )
        return line

    def _remote(self, line: Link) -> LinkedResponder:
        scenario, recorder = self._scenario, self.recorder
        responder: LinkedResponder
        if self._options.realtime:
            responder = RealTimeResponder(
                line, Codec(scenario.vehicle, self._options.float32), self._options, scenario.link.command_lifetime
            )
            responder.on_late_housekeeping, responder.on_fsw_events = recorder.amend, self._fsw_events
        else:
            responder = LockstepResponder(line, Codec(scenario.vehicle, self._options.float32), self._options)
        responder.on_event = lambda event: recorder.events("link", [event], self.loop.plant.time)
        responder.on_session = self._new_session
        return responder

    def _new_session(self, hello: Hello) -> None:
        if self._first_hello:
            self.recorder.note(log.SESSION, {"float32": hello.float32})
        self._first_hello = self._first_hello or hello
        if self._name not in OWN_LINKS:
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


def _check_options(scenario: Scenario, link: str, options: Options) -> None:
    logs = [Path(path) for path in (options.log, options.fsw_log) if path]
    for path in logs:
        check_writable(path, options.force)
    if len({path.resolve() for path in logs}) < len(logs):
        raise InputError("--log and --fsw-log must be different files")
    if link == "inproc" and (scenario.link.active or options.fsw_log or options.float32 or options.housekeeping != 1):
        raise InputError(
            "faults in [link], --fsw-log, --float32 and --housekeeping need a line; use --link zmq or serial"
        )
    if link in ("inproc", "zmq") and options.baud:
        raise InputError("--baud needs --link serial; to throttle another link, set link.baud")
