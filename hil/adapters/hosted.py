"""`--fsw`: a `Flight` class or a shared library, as the plant's loop sees it."""

import json
import pickle
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from hil import plugins
from hil.adapters import loaded_code
from hil.adapters.built_in import Paced, zero_what_is_not_finite
from hil.adapters.child_process import GuestProcess
from hil.adapters.mailbox import ANSWERED, ASKED, HOSTED, NEEDS_FENCES, REFUSED, STARTED, Mailbox
from hil.children import python_running
from hil.options import Options
from hil.scenario.interfaces import load_interface
from hil.scenario.model import Scenario
from protocol.errors import FlightError, InputError
from protocol.events import Code, Events, Severity
from protocol.telecommands import accepted, refused
from protocol.wire.interface.binary import Binary
from protocol.wire.messages import Command, Telemetry

START_UP = 120.0  # s for a guest to load, unless there is a --timeout


def hosted(scenario: Scenario, options: Options, quiet: bool) -> "Hosted":
    path = Path(options.fsw or "")
    if not path.is_file():
        raise InputError(f"--fsw: there is no file {path}")
    if (path.suffix == ".py") == bool(options.interface):
        raise InputError("--fsw takes a Python file with no --interface, or a shared library with one")
    return (Library if options.interface else FlightClass)(scenario, options, quiet)


class Hosted(Paced):
    """Each run has a new process, and so fresh static state."""

    def __init__(self, scenario: Scenario, options: Options) -> None:
        super().__init__(options.wall_tick(scenario.vehicle.period))
        self._options = options

    def _launch(
        self, module: str, flags: list[str], sizes: tuple[int, int], orders: dict[str, Any], quiet: bool
    ) -> None:
        options, self._turn, self._events = self._options, STARTED, Events()
        self._failure: FlightError | None = None
        with tempfile.TemporaryDirectory(prefix="gyrostat-", ignore_cleanup_errors=True) as folder:
            (path := Path(folder, "mailbox")).touch()
            try:
                self._mailbox = Mailbox(str(path), *sizes, fenced=NEEDS_FENCES)
            except OSError as error:
                raise InputError(f"cannot write in {tempfile.gettempdir()}: {error.strerror}") from None
            self._mailbox.post(ASKED, STARTED)
            self._process = GuestProcess(python_running(f"hil.adapters.{module}", "-u", *flags), quiet=quiet)
            try:
                orders |= {"mailbox": [str(path), *sizes, NEEDS_FENCES], "path": str(Path(options.fsw or "").resolve())}
                self._process.tell(json.dumps(orders))
                self._patience = START_UP
                self._check(turn := self._mailbox.wait(ANSWERED, 0, self._idle))
                self._patience = options.timeout or START_UP
                self._check(self._mailbox.wait(ANSWERED, HOSTED, self._idle) if turn == HOSTED else turn)
            except FlightError as error:
                self._failure = error  # so that it fails the run, as it would at any other tick
            except BaseException:
                self._process.close()
                raise
        self._patience = options.patience

    def close(self, reason: str) -> None:
        self._process.note_its_libraries()
        self._process.close()

    def _take_turn(self) -> float:
        """Returns how long it took."""
        if self._failure:
            raise self._failure
        start, mailbox, last = time.perf_counter(), self._mailbox, self._turn
        self._turn = last + 1
        mailbox.post(ASKED, self._turn)
        if (turn := mailbox.wait(ANSWERED, last, self._idle)) < 0:
            self._check(turn)
        return time.perf_counter() - start

    def _check(self, turn: int) -> None:
        if turn == REFUSED:
            raise InputError(f"--fsw: {self._mailbox.take_note()}")
        if turn < 0:
            raise FlightError(self._mailbox.take_note())

    def _idle(self, waited: float) -> None:
        if self._mailbox.turns[ANSWERED] >= 0:
            self._process.check()
        if waited > self._patience:
            raise FlightError(f"the flight software hung: it did not return within {self._patience:g} s")

    def _finished(self, command: Command, time: float, commanded: Any = True) -> Command:
        if zero_what_is_not_finite(command, commanded):
            self._events.time = time
            self._events.repeating(
                Severity.ERROR, Code.NOT_FINITE, "a command was not finite, so it is applied as zero"
            )
        if self._events.pending:
            command.events = self._events.take()
        return command


class Library(Hosted):
    def __init__(self, scenario: Scenario, options: Options, quiet: bool) -> None:
        super().__init__(scenario, options)
        self.translator = translator = load_interface(options.interface or "", scenario)
        if not (names := translator.spec.library):
            raise InputError(f'{translator.source}: a shared library needs library = {{ step = "..." }}')
        for packets in (translator.telemetry, translator.commands):
            if len(packets) != 1 or not isinstance(packets[0], Binary) or packets[0].sums or packets[0].per_tick != 1:
                raise InputError(
                    f"{translator.source}: a library takes one binary message each way, each tick, with no checksum"
                )
        (self._inputs,), (self._outputs,) = translator.telemetry, translator.commands
        self._launch(
            "library_host", ["-S"], (self._inputs.size, self._outputs.size), {"library": names.model_dump()}, quiet
        )
        self._inputs.use(np.frombuffer(self._mailbox.inputs, np.uint8))
        self._outputs.use(np.frombuffer(self._mailbox.outputs, np.uint8))
        self._start = translator.signal_table.telemetry.start

    def exchange(self, telemetry: Telemetry) -> Command:
        if self._tick:
            self._wait()
        translator, tick = self.translator, telemetry.tick
        translator.post_telemetry(telemetry)
        self._inputs.fill(tick, tick - 1, telemetry.values, self._start)
        seconds = self._take_turn()
        self._outputs.commit(-1)
        command = translator.take_command(tick)
        command.cycle_time = seconds
        return self._finished(command, telemetry.time_ns / 1e9, translator.commanded)

    def health(self) -> dict[str, Any]:
        return super().health() | {"saturated": sum(self.translator.saturations().values())}


class FlightClass(Hosted):
    def __init__(self, scenario: Scenario, options: Options, quiet: bool) -> None:
        super().__init__(scenario, options)
        vehicle = scenario.vehicle
        sizes = 8 * (1 + vehicle.telemetry.size), 8 * (vehicle.command.size + vehicle.housekeeping.size)
        orders = {"vehicle": pickle.dumps(vehicle).hex(), "fsw": scenario.resolved()["fsw"], "plugins": plugins.loaded}
        orders["names_its_code"] = loaded_code.watcher() is not None
        self._launch("python_host", [], sizes, orders, quiet)
        self._inputs, self._outputs = np.frombuffer(self._mailbox.inputs), np.frombuffer(self._mailbox.outputs)
        self._is_servo = np.isnan(vehicle.idle_command())

    def exchange(self, telemetry: Telemetry) -> Command:
        if self._tick:
            self._wait()
        self._inputs[0], self._inputs[1:] = (time := telemetry.time_ns / 1e9), telemetry.values
        if orders := dict(telemetry.telecommands):
            self._mailbox.leave_note(list(orders.items()))
        seconds = self._take_turn()
        for number, refusal in self._mailbox.take_note() if orders else ():
            body = orders[number]
            self._events.pending.append(refused(body, refusal, number) if refusal else accepted(body, number))
        outputs, size = self._outputs.copy(), len(self._is_servo)
        return self._finished(
            Command(telemetry.tick, outputs[:size], outputs[size:], cycle_time=seconds), time, ~self._is_servo
        )
