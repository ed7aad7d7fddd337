"""The examination of a flight software, to which the probe plays the plant."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import msgpack
import numpy as np

from hil.probe.examiner import Examiner
from hil.probe.of_attitude import AttitudeExam
from hil.probe.stimulus import Stimulus
from protocol.core.jit import Array
from protocol.events import Code
from protocol.telecommands import PLANT_PORT_IDS, Telecommand
from protocol.wire.framing import frame
from protocol.wire.messages import (
    Command,
    Goodbye,
    Hello,
    Housekeeping,
    Message,
    Refusal,
    Welcome,
)
from sim.plant import Plant

_TICKS = 50
_ORDER_TICKS = 20
_TRIES = 4  # at one tick of the stimuli, since a real line loses a frame now and then
_SESSION = 0x12345678


class _UnansweredError(Exception):
    pass


class FswExaminer(Examiner):
    def examine(self) -> None:
        self._prepare()
        if self._handshake() and self._answers():
            self._repeats()
            self._attitude()  # before the odd messages, which may upset a filter
            self._tolerance()
            self._ranges()
            self._housekeeping()
        else:
            self.not_tested.append(("Everything else", "the probe stopped at this failure"))
        self.not_tested.append(
            ("Other targets, the frames of Sun sensor and GNSS, changes of mode, and faults", "they need a full run")
        )
        self._take_leave()

    def _take_leave(self) -> None:
        self.link.send(self.codec.control(Goodbye()))

    def _prepare(self) -> None:
        self._command = Command(0, np.zeros(self.vehicle.command.size))
        rehearsal = Stimulus(self.scenario)  # compiles now, rather than while the peer waits
        rehearsal.step(self._command)
        rehearsal.authority(), rehearsal.error
        self._stimulus = Stimulus(self.scenario)
        self._start = Plant(self.vehicle, self.scenario).telemetry.values
        self._commands: list[Command] = []
        self._reports: list[Housekeeping] = []
        self._unreported = ""  # why housekeeping that was promised did not come
        self._order_ids = iter(PLANT_PORT_IDS)
        self._heeds_orders = True

    def _handshake(self) -> bool:
        hello = self.expect(lambda message: isinstance(message, Hello), self.timeout)
        silence = "nothing came; check the port, the wiring (TX to RX, and ground) and that the peer sends hello"
        if not self.judge("Hello", hello, self.why_silent(silence)):
            return False
        self.link.adopt()
        mismatch = self.codec.mismatch(hello)
        if not self.judge("Same vehicle", not mismatch, mismatch):
            self.link.send(self.codec.control(Refusal(hello.sender, mismatch)))
            return False
        again = self.expect(lambda message: isinstance(message, Hello), 2.0)
        self.judge(
            "Hello is repeated", again, "send hello every 0.1 s or so until welcomed, or the plant must start first"
        )
        self.codec.session, self.complaint = _SESSION, ""
        self.link.send(self.codec.control(Welcome(_SESSION, hello.sender, self.codec.period_ns, self.codec.counts)))
        return True

    def _answers(self) -> bool:
        trips: list[float] = []
        while len(trips) < _TICKS:
            start = time.perf_counter()
            if not self._exchange(self.link.send, patience=self.timeout if not trips else self.patience):
                break
            trips.append(time.perf_counter() - start)
        fix = self.why_silent(f"tick {len(trips)} got no command with its own tick number")
        if self.judge("Every tick is answered", len(trips) == _TICKS, fix, f"{_TICKS} ticks"):
            self.judge_latency(trips)
        return len(trips) == _TICKS

    def _repeats(self) -> None:
        first = self._exchange(self.link.send, step=False)
        second = self._exchange(self.link.send)
        same = first and second and first.values.tobytes() == second.values.tobytes()
        self.judge(
            "A repeat gets the same answer", same, "keep the last command, and send it again when its tick is repeated"
        )

    def _tolerance(self) -> None:
        def altered(change: Callable[[list[Any]], object], single: bool = False) -> Callable[[bytes], None]:
            def send(data: bytes) -> None:
                fields = msgpack.unpackb(data)
                change(fields)
                self.link.send(msgpack.packb(fields, use_single_float=single))

            return send

        def after_nonsense(data: bytes) -> None:
            self.send_nonsense()
            self.link.send(data)

        def in_two_parts(data: bytes) -> None:
            for part in (frame(data)[:9], frame(data)[9:]) if self.serial else ():
                self.serial.send_raw(part)  # type: ignore[union-attr]
                time.sleep(0.03)

        def replacing(index: int, value: Callable[[Any], Any]) -> Callable[[bytes], None]:
            return altered(lambda fields: fields.__setitem__(index, value(fields[index])))

        trials = [
            ("Float32 numbers", altered(len, single=True), "accept msgpack's float32 (0xCA) as well as float64"),
            (
                "Whole numbers",
                replacing(6, lambda values: [round(v) for v in values]),
                "accept integers where numbers are due",
            ),
            (
                "Trailing fields",
                altered(lambda fields: fields.extend([[], "later"])),
                "ignore fields beyond those you know",
            ),
            (
                "All sensors invalid",
                replacing(5, lambda flags: bytes(len(flags))),
                "answer every tick, with zeros if need be",
            ),
            (
                "NaN readings",
                replacing(6, lambda values: [float("nan")] * len(values)),
                "treat NaN as invalid, and answer",
            ),
            ("Nonsense between messages", after_nonsense, "drop what you cannot read, and start afresh at each 0x00"),
            *([("A frame in two parts", in_two_parts, "gather bytes until the closing 0x00")] if self.serial else []),
        ]
        for name, send, fix in trials:
            command = self._exchange(send)
            self.judge(name, command and np.isfinite(command.values).all(), fix)

        stray = self._exchange(replacing(2, lambda session: session + 1), patience=0.2, step=False)
        self.judge(
            "Another session is ignored",
            not stray,
            "answer only telemetry with the welcome's session number",
            failing="warn",
        )

    def _attitude(self) -> None:
        def exchange() -> Command:
            for _ in range(_TRIES):
                if command := self._exchange(self.link.send, step=False):
                    return command
            raise _UnansweredError

        if any(finding.outcome == "fail" for finding in self.findings):
            self.not_tested.append(
                ("Attitude conventions and the closed loop", "mend the first failure, and probe again")
            )
            return
        usual = len(self._commands)
        try:
            AttitudeExam(self, self._stimulus, exchange, self._order).examine()
        except _UnansweredError:
            self.judge(
                "It goes on answering", False, self.why_silent(f"it stopped at tick {self._stimulus.plant.tick}")
            )
        del self._commands[usual:]  # the stimuli are no measure of what a flight asks for

    def _order(self, body: dict[str, Any]) -> bool:
        """Send a telecommand for a few ticks, and say whether it was accepted."""
        order = Telecommand(next(self._order_ids), body)
        for _ in range(_ORDER_TICKS * self._heeds_orders):
            if not self._exchange(self.link.send, orders=[order]):
                break
            answers = [e for report in self._reports for e in report.events if e.answers == order.id]
            if answers:
                self._judge_orders(True)
                return answers[0].code == Code.ACCEPTED
        self._judge_orders(False)
        return False

    def _judge_orders(self, answered: bool) -> None:
        name, self._heeds_orders = "Telecommands are answered", answered
        if name not in [finding.name for finding in self.findings]:
            fix = "answer each with an `accepted` or `refused` event that carries its id, if you use a timeline"
            self.judge(name, answered, fix, failing="warn")

    def _housekeeping(self) -> None:
        if self._unreported or any(report.values is not None for report in self._reports):
            seen = f"{self.vehicle.housekeeping.size} values"
            self.judge("Housekeeping has the right length", not self._unreported, self._unreported, seen)
        else:
            self.not_tested.append(("Housekeeping", "none came, and none is needed"))

    def _ranges(self) -> None:
        def as_at_the_start(readings: Array) -> None:
            readings[:] = self._start

        self._stimulus.alter = as_at_the_start  # the scenario's own start, which is far from the target as a rule
        for _ in range(3):
            self._exchange(self.link.send)
        layout, commands = self.vehicle.command, np.array([command.values for command in self._commands])
        low, high = (limits * (1 + 1e-6) for limits in self.vehicle.command_limits())
        outside = np.argwhere(~((low <= commands) & (commands <= high)))
        fix = ""
        for row, column in outside[:1]:
            limits = f"{low[column]:.4g} to {high[column]:.4g}"
            fix = (
                f"{layout.columns[column]} was {commands[row, column]:.4g}, outside {limits}; limit it, "
                "and check that it is in SI"
            )
        self.judge("Commands are within limits", not fix, fix)

    def _exchange(
        self,
        send: Callable[[bytes], None],
        patience: float | None = None,
        step: bool = True,
        orders: Sequence[Telecommand] = (),
    ) -> Command | None:
        telemetry = self._stimulus.telemetry
        telemetry.telecommands, reported = orders, len(self._reports)

        def is_answer(message: Message) -> bool:
            if isinstance(message, Housekeeping):
                self._reports.append(message)
            return isinstance(message, Command) and message.tick == telemetry.tick

        send(self.codec.telemetry(telemetry))
        command: Command | None = self.expect(is_answer, patience or self.patience)
        if command:
            self._commands.append(command)
        if command and command.incomplete and len(self._reports) == reported and not self._unreported:
            if report := self.expect(lambda message: isinstance(message, Housekeeping), self.patience):
                self._reports.append(report)
            else:
                self._unreported = self.complaint or "a command's flags promised housekeeping, but none came"
        if self.complaint.startswith("housekeeping"):
            self._unreported, self.complaint = self.complaint, ""
        if step:
            self._stimulus.step(command or self._command)
        return command
