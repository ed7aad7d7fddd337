"""Coils. Their dipole meets the geomagnetic field in the dynamics. A stuck coil keeps its last drive, with no pause."""

from typing import Annotated, NamedTuple

import numpy as np

from protocol.core.jit import Array, Table, bind, entry, record, table
from protocol.core.rotations import rotate_back
from protocol.core.servo import coil_current, driven_for
from protocol.core.vectors import ZERO, add, cross, put, vector
from protocol.devices.magnetorquer import MAGNETORQUER
from sim import models
from sim.actuators.base import Actuator, accepted
from sim.config.deviations import Remounted
from sim.dynamics.effects import Instant, Torques
from sim.world import World, interpolate

COIL = record(
    axis=3, low=float, high=float, scale=float, effectiveness=float, bias=float, stuck=bool, lag=float, drive=float
)


@models.register(MAGNETORQUER)
class Magnetorquers(Actuator):
    Deviations, needs_field = Remounted, True

    def setup(self) -> None:
        bank = self.bank
        self.table = table(
            COIL,
            bank.count,
            axis=self.axes,
            low=bank.low,
            high=bank.high,
            scale=self.true_parameters.scale,
            effectiveness=1.0,
            lag=self.sheet.lag,
        )
        dipole, timing = np.zeros(3 if bank.count else 0), (*self.sheet.duty(self.vehicle.period), self.vehicle.period)
        self.drive = bind(_drive, self.table, *timing, self.commands, self.outputs, self.wiring.dipoles, dipole)
        self.effects = (InTheField(dipole, self.wiring.world),)


class InTheField(NamedTuple):
    dipole: Array  # of all the coils together; empty if there are none
    worlds: World

    def exert(self, torques: Torques, now: Instant) -> Torques:
        if not len(self.dipole):
            return torques
        _, _, field = interpolate(self.worlds[0], now.time)
        torque = cross(vector(self.dipole), rotate_back(now.attitude, field))
        return Torques(add(torques.control, torque), torques.disturbance)


@entry
def _drive(
    coils: Annotated[Table, COIL],
    duty_ticks: int,
    duty_seconds: float,
    period: float,
    commands: Array,
    means: Array,
    dipoles: Array,
    load: Array,
    time: float,
) -> None:
    total, driven = ZERO, driven_for(time, duty_ticks, duty_seconds, period)
    for i, coil in enumerate(coils):
        if not coil.stuck:
            coil.drive = coil.scale * coil.effectiveness * accepted(commands[i], coil.low, coil.high) + coil.bias
        means[i], dipoles[i] = coil_current(dipoles[i], coil.drive, coil.lag, period if coil.stuck else driven, period)
        total = add(total, coil.axis, means[i])
    put(load, total)
