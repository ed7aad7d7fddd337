"""Coils: the torque that each gives in the measured field."""

from typing import NamedTuple

from fsw.drivers.actuator import ActuatorDriver, Cycle
from fsw.drivers.registry import register
from fsw.rows import COIL, Rows
from protocol.core.vectors import cross, put, vector
from protocol.devices.magnetorquer import MAGNETORQUER


@register(MAGNETORQUER)
class CoilDriver(ActuatorDriver):
    behaviour = COIL

    def setup(self) -> None:
        self.part = Coils(self.rows)


class Coils(NamedTuple):
    rows: Rows

    def update(self, nothing: None, cycle: Cycle) -> None:
        for coil in self.rows:
            put(coil.torque, cross(vector(coil.axis), cycle.field))
