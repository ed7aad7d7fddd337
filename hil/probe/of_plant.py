"""The examination of a plant or a test bench, to which the probe plays the flight software. It commands only zeros."""

import itertools
import secrets
import time

import numpy as np

from fsw.sensors.validation import SensorValidation
from fsw.values import Estimate
from hil.probe.examiner import Examiner
from protocol.events import Events
from protocol.wire.messages import Command, Goodbye, Hello, Refusal, Telemetry, Welcome

_TICKS = 50


class PlantExaminer(Examiner):
    def examine(self) -> None:
        self._hello = Hello(1 + secrets.randbelow(2**31 - 1), self.codec.period_ns, self.codec.counts)
        self._seen: list[tuple[float, Telemetry]] = []
        if (welcome := self._handshake()) and self._stream(welcome):
            self._ranges()
            if not welcome.tick_ns:
                self._lockstep()
            self.send_nonsense()
            self.judge(
                "Nonsense between messages", self._advance(), "drop what you cannot read, and start afresh at each 0x00"
            )
            again = self._call(self.patience)
            same = isinstance(again, Welcome) and again.session == welcome.session
            self.judge(
                "A repeated hello is welcomed", same, "answer each hello from the same sender with the same welcome"
            )
        else:
            self.not_tested.append(("Everything else", "the probe stopped at this failure"))
        self._list_untested()
        self.link.send(self.codec.control(Goodbye("the probe has finished")))

    def _list_untested(self) -> None:
        self.not_tested += [
            ("Actuators", "the probe commands only zeros; check each in open loop"),
            ("The axes, signs and scale of the sensors", "the probe cannot know the true motion"),
        ]

    def _call(self, seconds: float) -> Welcome | Refusal | None:
        deadline, answer = time.perf_counter() + seconds, None
        while answer is None and time.perf_counter() < deadline:
            self.link.send(self.codec.control(self._hello))
            answer = self.expect(lambda message: isinstance(message, Welcome | Refusal), 0.1)
        return answer

    def _handshake(self) -> Welcome | None:
        answer = self._call(self.timeout)
        silence = "nothing came; check the port, the wiring (TX to RX, and ground) and that the peer answers hello"
        if not isinstance(answer, Welcome):
            self.judge("Welcome", False, f"refused: {answer.reason}" if answer else self.why_silent(silence))
            return None
        self.judge("Welcome", answer.sender == self._hello.sender, "the welcome must repeat the sender of the hello")
        self.codec.session, self.codec.start_ns, self.complaint = answer.session, answer.start_ns, ""
        mismatch = self.codec.mismatch(answer)
        return answer if self.judge("Same vehicle", not mismatch, mismatch) else None

    def _advance(self) -> bool:
        """Answer the last telemetry, and wait for a later one."""
        tick = self._seen[-1][1].tick if self._seen else -1
        if self._seen:
            self.link.send(*self.codec.command(Command(tick, np.zeros(self.vehicle.command.size))))
        telemetry = self.expect(
            lambda m: isinstance(m, Telemetry) and m.tick > tick, self.patience if self._seen else self.timeout
        )
        if telemetry:
            self._seen.append((time.perf_counter(), telemetry))
        return bool(telemetry)

    def _stream(self, welcome: Welcome) -> bool:
        while len(self._seen) < _TICKS and self._advance():
            pass
        fix = self.why_silent(f"it stopped after {len(self._seen)} ticks; the tick number must rise")
        if not self.judge(
            "Telemetry comes", len(self._seen) == _TICKS, fix, "in real time" if welcome.tick_ns else "in lockstep"
        ):
            return False
        (first_at, first), (last_at, last) = self._seen[0], self._seen[-1]
        ticks = last.tick - first.tick
        self.judge(
            "No tick is lost",
            ticks == _TICKS - 1,
            f"{ticks - _TICKS + 1} of {ticks} never came; raise the baud rate",
            failing="warn",
        )
        step = (last.time_ns - first.time_ns) / ticks
        fix = f"time moves by {step:.4g} a tick, not {self.codec.period_ns}; it must be in nanoseconds"
        self.judge("Time follows the ticks", abs(step / self.codec.period_ns - 1) < 0.02, fix)
        fix = (
            f"the run seems to have begun {first.time_ns / 1e9:.0f} s ago; "
            "put the clock's reading at tick 0 in the welcome"
        )
        self.judge("Time starts at zero", abs(first.time_ns - first.tick * step) < 1e9, fix, failing="warn")
        if welcome.tick_ns:
            pace = (last_at - first_at) / ticks * 1e9 / welcome.tick_ns
            self.judge(
                "The rate is as announced",
                abs(pace - 1) < 0.1,
                f"a tick takes {pace:.2f} times as long",
                failing="warn",
            )
        else:
            self.judge_latency([later[0] - earlier[0] for earlier, later in itertools.pairwise(self._seen)])
        return True

    def _ranges(self) -> None:
        validation, problems = SensorValidation(self.vehicle, Events(), trial=True), {}
        estimate = Estimate(validation.readings, *np.zeros((4, 4)))
        never_valid = np.ones(len(validation.sensors), dtype=bool)
        for _, telemetry in self._seen:
            validation.step(telemetry, estimate)
            never_valid &= validation.sensors["age"] != 0
            for reading in itertools.compress(self.vehicle.readings, validation.sensors["garbage"]):
                problems[reading.label] = np.round(telemetry.values[reading.span], 4).tolist()
        found = "; ".join(f"{name} sent {values}" for name, values in problems.items())
        self.judge(
            "Readings are plausible", not found, f"{found}. Use SI and unit quaternions, and flag what is invalid"
        )
        blind = ", ".join(reading.label for reading in itertools.compress(self.vehicle.readings, never_valid))
        self.judge(
            "Every sensor was valid", not blind, f"never valid: {blind}; check the flags' bit order", failing="warn"
        )

    def _lockstep(self) -> None:
        tick = self._seen[-1][1].tick
        if len(self._seen) > 1:  # the answer to an earlier tick again
            self.link.send(*self.codec.command(Command(tick - 1, np.zeros(self.vehicle.command.size))))
        heard = self.expect(lambda message: isinstance(message, Telemetry), 2.0)
        self.judge(
            "A repeat does not step it",
            not heard or heard.tick == tick,
            "step only for the command of the present tick",
        )
        self.judge("Telemetry is sent again", heard, "in lockstep, send the telemetry again when no command comes")
