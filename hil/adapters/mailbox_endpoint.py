"""`--fsw`: a `Flight` class or a shared library, which trades each tick with the plant through shared memory."""

import contextlib
import json
import math
import pickle
import tempfile
from abc import abstractmethod
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from hil import plugins
from hil.adapters import loaded_code
from hil.adapters.adapter import RunContext
from hil.adapters.mailbox import ANSWERED, ASKED, HOSTED, NEEDS_FENCES, REFUSED, STARTED, Mailbox
from hil.adapters.users_code import START_UP, UsersCode
from hil.children import python_running
from hil.scenario.interfaces import load_interface
from hil.transport.endpoint import Endpoint
from hil.transport.health import LinkHealth
from hil.transport.hold import CommandPart
from protocol.errors import FlightError, InputError
from protocol.events import Code, Event, Severity
from protocol.telecommands import accepted, refused
from protocol.wire.interface.binary import Binary
from protocol.wire.interface.translator import Translator
from protocol.wire.messages import Command, Housekeeping, Telemetry

_POLL = 0.025  # s


def open_class(path: Path, context: RunContext) -> UsersCode:
    scenario = context.scenario
    orders = {"vehicle": pickle.dumps(scenario.vehicle).hex(), "fsw": scenario.resolved()["fsw"]}
    orders |= {"plugins": plugins.loaded, "names_its_code": loaded_code.watcher() is not None}
    return _hosted(ClassEndpoint(context), context, python_running("hil.adapters.python_host", "-u"), path, orders)


def open_library(path: Path, interface: Path, context: RunContext) -> UsersCode:
    translator = load_interface(interface, context.scenario)
    if not (names := translator.spec.library):
        raise InputError(f'{translator.source}: a shared library needs library = {{ step = "..." }}')
    for packets in (translator.telemetry, translator.commands):
        if len(packets) != 1 or not isinstance(packets[0], Binary) or packets[0].sums or packets[0].per_tick != 1:
            raise InputError(
                f"{translator.source}: a library takes one binary message each way, each tick, with no checksum"
            )
    words = python_running("hil.adapters.library_host", "-u", "-S")
    return _hosted(LibraryEndpoint(context, translator), context, words, path, {"library": names.model_dump()})


def _hosted(
    endpoint: "MailboxEndpoint", context: RunContext, words: list[str], path: Path, orders: dict[str, Any]
) -> UsersCode:
    orders = orders | {"mailbox": endpoint.address, "path": str(path.resolve())}
    return UsersCode(endpoint, context, contextlib.ExitStack(), words, json.dumps(orders))


class MailboxEndpoint(Endpoint):
    """The host works on one tick at a time. Telemetry that comes while it is busy waits, and the newest wins."""

    def __init__(self, context: RunContext, inputs: int, outputs: int) -> None:
        """With so many bytes each way."""
        vehicle = context.scenario.vehicle
        super().__init__(LinkHealth(context.options, context.clock), [CommandPart(list(range(vehicle.command.size)))])
        self._period, self._sleep = context.options.wall_tick(vehicle.period), context.clock.sleep
        self._folder = tempfile.TemporaryDirectory(prefix="gyrostat-", ignore_cleanup_errors=True)
        self.address = str(Path(self._folder.name, "mailbox")), inputs, outputs, NEEDS_FENCES
        try:
            Path(self.address[0]).touch()
            self._mailbox = Mailbox(*self.address)
        except OSError as error:
            self._folder.cleanup()
            raise InputError(f"cannot write in {tempfile.gettempdir()}: {error.strerror}") from None
        self._mailbox.post(ASKED, STARTED)
        self._answered_turn = 0
        self._in_hand: int | None = None  # the tick that the host is working on
        self._posted_at = math.nan
        self._waiting: Telemetry | None = None
        self._newest = Command(-1, vehicle.idle_command())
        self._has_overrun = False

    def connect(self, timeout: float | None, check_alive: Callable[[], None]) -> None:
        """The host has to start, and then to load the user's code. Only the latter counts against the timeout."""
        for turn, patience in ((HOSTED, START_UP), (STARTED, timeout or START_UP)):
            start = self.health.now()
            while self._answered_turn < turn:
                if not self._next_turn(_POLL):
                    check_alive()
                    if self.health.now() - start > patience:
                        raise FlightError(self.explain_silence(patience))
        self._folder.cleanup()  # now that both have it open, so that not even a kill leaves it behind

    def poll(self, timeout: float) -> bool:
        if self._in_hand is None:
            if self._answered_turn < STARTED:
                return self._next_turn(timeout)
            self._sleep(timeout)
            return False
        if not self._next_turn(timeout):
            return False
        self._take(self._read(self._in_hand))
        self._in_hand = None
        if waiting := self._waiting:
            self._waiting = None
            self._post(waiting)
        return True

    def patience(self) -> float:
        return self.health.patience(self._period)

    def explain_silence(self, seconds: float) -> str:
        return f"the flight software hung: it did not return within {seconds:g} s"

    def summary(self) -> dict[str, Any]:
        return self.health.summary() if self._period else {}

    def close(self, reason: str) -> None:
        self._folder.cleanup()

    @abstractmethod
    def _write(self, telemetry: Telemetry) -> None:
        """Put the inputs of a tick into the mailbox."""

    @abstractmethod
    def _read(self, tick: int) -> Command:
        """Take its outputs."""

    def _transmit(self, telemetry: Telemetry) -> None:
        if self._in_hand is None:
            self._post(telemetry)
        else:
            self._waiting = telemetry

    def _post(self, telemetry: Telemetry) -> None:
        self._write(telemetry)
        self._in_hand, self._posted_at = telemetry.tick, self.health.now()
        self._mailbox.post(ASKED, self._answered_turn + 1)

    def _next_turn(self, timeout: float) -> bool:
        """Whether the host has ended a turn. Raises its error if it has given up."""
        turn = self._mailbox.wait(ANSWERED, self._answered_turn, timeout)
        if turn == self._answered_turn:
            return False
        self._answered_turn = turn
        if turn == REFUSED:
            raise InputError(f"--fsw: {self._mailbox.take_note()}")
        if turn < 0:
            raise FlightError(self._mailbox.take_note())
        return True

    def _take(self, command: Command) -> None:
        self._note_progress()
        command.cycle_time = self.health.progressed_at - self._posted_at
        self._newest, self.parts[0].tick = command, command.tick
        if command.tick == self.tick and self._is_pending:
            self.is_answered = self.is_complete = True
        else:
            self.health.counts["late"] += 1
            self.on_late_report(Housekeeping(command.tick, command.housekeeping, command.events, command.cycle_time))

    def _command(self) -> Command:
        if self.is_answered and not self._period:  # so nothing will need it again
            return self._newest
        newest = self._newest
        if self.is_answered:
            return Command(self.tick, newest.values.copy(), newest.housekeeping, newest.events, newest.cycle_time)
        if not self._has_overrun:
            self._has_overrun = True
            self.health.tell(
                Severity.WARNING, Code.OVERRUN, "a step did not return within its tick, for the first time"
            )
        return Command(self.tick, newest.values.copy())


class LibraryEndpoint(MailboxEndpoint):
    translator: Translator

    def __init__(self, context: RunContext, translator: Translator) -> None:
        (self._inputs,), (self._outputs,) = translator.telemetry, translator.commands
        super().__init__(context, self._inputs.size, self._outputs.size)
        self.translator, self._start = translator, translator.signal_table.telemetry.start
        self._inputs.use(np.frombuffer(self._mailbox.inputs, np.uint8))
        self._outputs.use(np.frombuffer(self._mailbox.outputs, np.uint8))

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"saturated": sum(self.translator.saturations().values())}

    def _write(self, telemetry: Telemetry) -> None:
        self.translator.post_telemetry(telemetry)
        self._inputs.fill(telemetry.tick, self._inputs.sent_at, telemetry.values, self._start)
        self._inputs.sent_at = telemetry.tick

    def _read(self, tick: int) -> Command:
        self._outputs.commit(-1)
        return self.translator.take_command(tick)


class ClassEndpoint(MailboxEndpoint):
    def __init__(self, context: RunContext) -> None:
        vehicle = context.scenario.vehicle
        outputs = vehicle.command.size + vehicle.housekeeping.size
        super().__init__(context, 8 * (1 + vehicle.telemetry.size), 8 * outputs)
        self._inputs, self._outputs = np.frombuffer(self._mailbox.inputs), np.frombuffer(self._mailbox.outputs)
        self._command_size = vehicle.command.size
        self._telecommands: dict[int, dict[str, Any]] = {}  # that the host has in hand, by their ids
        self._delivered: deque[int] = deque(maxlen=64)  # since one is repeated until its answer has come

    def _write(self, telemetry: Telemetry) -> None:
        self._inputs[0] = telemetry.time_ns / 1e9
        self._inputs[1:] = telemetry.values
        if telemetry.telecommands:
            self._telecommands = {one.id: one.body for one in telemetry.telecommands if one.id not in self._delivered}
            self._delivered.extend(self._telecommands)
        if self._telecommands:
            self._mailbox.leave_note(list(self._telecommands.items()))

    def _read(self, tick: int) -> Command:
        outputs = self._outputs.copy()
        command = Command(tick, outputs[: self._command_size], outputs[self._command_size :])
        if self._telecommands:
            command.events = [self._answer(number, refusal) for number, refusal in self._mailbox.take_note()]
            self._telecommands = {}
        return command

    def _answer(self, number: int, refusal: str) -> Event:
        body = self._telecommands[number]
        if refusal:
            return refused(body, refusal, number)
        return accepted(body, number)
