"""The two examinations through an interface. What it does not have, such as a handshake, is not tried."""

import contextlib
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hil.adapters.adapter import RunContext
from hil.adapters.remote import Remote
from hil.options import Options
from hil.probe.examiner import Examiner
from hil.probe.of_fsw import FswExaminer
from hil.probe.of_plant import PlantExaminer
from hil.running.tick import TimedExchange
from hil.scenario.model import Scenario
from hil.transport.device_endpoint import DeviceEndpoint
from hil.transport.interface_endpoint import InterfaceEndpoint
from hil.transport.ports import Ports
from protocol.errors import LinkError
from protocol.telecommands import Telecommand
from protocol.wire.codec import Codec
from protocol.wire.messages import Command, Telemetry

_TICKS = 50


class _OnPorts(Examiner):
    def __init__(self, ports: Ports, scenario: Scenario, timeout: float) -> None:
        super().__init__(ports.ports[0].link, Codec(scenario.vehicle), scenario, timeout)
        self.ports, self.serial, self._warnings = ports, None, list[str]()
        ports.health.on_event = lambda event: self._warnings.append(event.text)

    def judge_stream(self) -> None:
        health = self.ports.summary()
        self.judge(
            "Values make sense", not health["rejected"], self.ports.diagnostics()[2:] or "".join(self._warnings[-1:])
        )
        fix = f"{health['skipped_bytes']} bytes were skipped: {''.join(self._warnings[:1])}"
        self.judge("All that comes is a message", health["damaged"] <= 1, fix, failing="warn")
        saturated = ", ".join(self.ports.translator.saturations())
        self.judge("Values fit their fields", not saturated, f"{saturated} did not; widen the type", failing="warn")


class InterfaceExaminer(_OnPorts, FswExaminer):
    def _handshake(self) -> bool:
        context = RunContext(self.scenario, Options(timeout=self.timeout), self.ports.health.on_event)
        peer = Remote(InterfaceEndpoint(self.ports, context.options), context, contextlib.ExitStack())
        self._timed, self._tick = TimedExchange(peer, context), 0
        self._heeds_orders = False
        try:
            peer.connect()
        except LinkError as error:
            return self.judge("The peer is there", False, str(error))
        return True

    def _exchange(
        self,
        send: Callable[[bytes], None],
        patience: float | None = None,
        step: bool = True,
        orders: Sequence[Telecommand] = (),
    ) -> Command | None:
        """After one failure the stream is out of step, so nothing more is sent."""
        if self.complaint:
            return None
        seen, self._tick = self._stimulus.telemetry, self._tick + 1
        try:
            command = self._timed.exchange(Telemetry(self._tick - 1, seen.time_ns, seen.values.copy()))
        except LinkError as error:
            self.complaint = str(error)
            return None
        for event in command.events:  # a value was not finite
            self.ports.health.reject(event.text)
        command.values = np.nan_to_num(command.values)
        self._commands.append(command)
        if step:
            self._stimulus.step(command)
        return command

    def _order(self, body: dict[str, Any]) -> bool:
        return False

    def _repeats(self) -> None:
        self.judge_stream()

    def _tolerance(self) -> None:
        self.not_tested.append(("Lost and damaged messages", "fly with --set link.drop=0.01 --set link.damage=0.01"))

    def _housekeeping(self) -> None:
        self.not_tested.append(("Telecommands", "an interface carries none"))

    def _take_leave(self) -> None:
        pass


class DeviceExaminer(_OnPorts, PlantExaminer):
    def examine(self) -> None:
        devices, self._seen = DeviceEndpoint(self.ports, self.scenario, Options(timeout=self.timeout)), []
        try:
            devices.connect(self.timeout)
            for telemetry in devices.idle(_TICKS):
                self._seen.append((time.perf_counter(), telemetry))
        except LinkError as error:
            self.complaint = str(error)
        if self.judge("Telemetry comes", not self.complaint, self.complaint, f"{_TICKS} ticks"):
            self.judge_stream()
            self._ranges()
            pace = (self._seen[-1][0] - self._seen[0][0]) / (_TICKS - 1) / self.vehicle.period
            fix = f"the messages of a tick take {pace:.2f} ticks to come; check each rate_hz, and the baud rate"
            self.judge("The devices keep up", pace < 1.1, fix, failing="warn")
        self._list_untested()
