"""Thrusters: what a valve with a minimum pulse will make of a command."""

from typing import NamedTuple

from fsw.actuators.driver import ActuatorDriver
from fsw.actuators.table import THRUSTER, ActuatorTable
from fsw.driver_registry import register
from protocol.core.servo import valve
from protocol.devices import thruster as device


@register(device.THRUSTER)
class ThrusterDriver(ActuatorDriver):
    behaviour = THRUSTER

    def setup(self) -> None:
        self.fill(axis=self.sheet.torques(), min_impulse=self.sheet.min_impulse)
        self.parts = (Thrusters(self.rows),)


class Thrusters(NamedTuple):
    rows: ActuatorTable

    def issue(self, nothing: None, period: float) -> None:
        for row in self.rows:
            row.expected, row.pulse_left = valve(row.command, row.pulse_left, row.min_impulse, row.high, period)
