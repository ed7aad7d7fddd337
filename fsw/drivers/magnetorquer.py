"""Coils: the torque that each gives in the measured field, and the dipole that a magnetometer will see."""

from typing import Annotated, NamedTuple

from fsw.actuators.driver import ActuatorDriver, Cycle
from fsw.actuators.table import COIL, ActuatorTable
from fsw.driver_registry import register
from protocol.core.jit import Table, record, table
from protocol.core.servo import coil_current, driven_for
from protocol.core.vectors import cross, put, scale, vector
from protocol.devices.magnetorquer import MAGNETORQUER

DUTY = record(ticks=int, seconds=float, driven=float)  # the last is of this tick


@register(MAGNETORQUER)
class CoilDriver(ActuatorDriver):
    behaviour = COIL

    def setup(self) -> None:
        self.fill(lag=self.sheet.lag)
        ticks, seconds = self.sheet.duty(self.vehicle.period)
        self.parts = (Coils(self.rows, table(DUTY, 1, ticks=ticks, seconds=seconds)),)


class Coils(NamedTuple):
    rows: ActuatorTable
    duties: Annotated[Table, DUTY]

    def update(self, nothing: None, cycle: Cycle) -> None:
        duty = self.duties[0]
        duty.driven = driven_for(cycle.time, duty.ticks, duty.seconds, cycle.period)
        for coil in self.rows:
            put(coil.torque, scale(cross(vector(coil.axis), cycle.field), duty.driven / cycle.period))

    def issue(self, nothing: None, period: float) -> None:
        for coil in self.rows:
            _, coil.level = coil_current(coil.level, coil.command, coil.lag, self.duties[0].driven, period)
