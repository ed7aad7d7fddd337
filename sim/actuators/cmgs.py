"""Single-gimbal control moment gyros, each with a gimbal rate loop and a rotor speed loop.

Both loops fail as `effectiveness * command + bias` (Shen et al. 2020). Gimbal inertia is neglected.
"""

from collections.abc import Sequence

import numpy as np

from protocol.core.jit import Array, Table, entry, kernel, record, table
from protocol.core.servo import servo, servo_share
from protocol.core.settings import or_infinite
from protocol.core.vectors import ZERO, Vector, add, turn
from protocol.vehicle import Vehicle
from sim.actuators.base import Actuator, accepted, afflict
from sim.deviations import CmgDeviations
from sim.faults import Fault
from sim.initial import Initial, balanced
from sim.wiring import Wiring

GIMBAL = record(
    spin=3,
    transverse=3,
    max_rate=float,
    max_acceleration=float,
    lag=float,
    scale=float,
    effectiveness=float,
    bias=float,
    stuck=bool,
    angle=float,
    rate=float,
    acceleration=float,
    rotor_inertia=float,
    rotor_lag=float,
    rotor_target=float,
    rotor_speed=float,
    rotor_acceleration=float,
)
ROTOR = record(nominal_speed=float, effectiveness=float, bias=float, stuck=bool)


class Cmgs(Actuator):
    def __init__(self, vehicle: Vehicle, truly: CmgDeviations, wiring: Wiring) -> None:
        cmgs = vehicle.spacecraft.cmgs
        spin, transverse = cmgs.frames()
        self.table = table(
            GIMBAL,
            cmgs.count,
            spin=truly.axes(spin),
            transverse=truly.axes(transverse),
            max_rate=cmgs.max_rate,
            max_acceleration=or_infinite(cmgs.max_acceleration),
            lag=cmgs.servo_lag,
            scale=truly.scale,
            effectiveness=1.0,
            rotor_inertia=np.multiply(cmgs.momentum, truly.momentum_scale) / cmgs.rotor_speed,
            rotor_lag=cmgs.rotor_lag,
            rotor_target=cmgs.rotor_speed,
        )
        self._rotors = table(ROTOR, cmgs.count, nominal_speed=cmgs.rotor_speed, effectiveness=1.0)
        self._period = vehicle.period
        self._wires = wiring["gimbal_rate_command"], wiring["true_gimbal_rate"], wiring["true_gimbal_acceleration"]
        wiring.mirror(self.table["angle"], "true_gimbal_angle", "measured_gimbal_angle")
        wiring.mirror(self.table["rotor_speed"], "true_rotor_speed", "measured_rotor_speed")

    def start(self, initial: Initial) -> None:
        cmgs = self.table
        cmgs["rotor_speed"], cmgs["angle"] = cmgs["rotor_target"], initial.gimbal_angles
        if initial.zero_cmg_momentum and len(cmgs):
            momenta = cmgs["rotor_inertia"] * cmgs["rotor_speed"]
            cmgs["angle"] = balanced(cmgs["spin"], cmgs["transverse"], momenta, cmgs["angle"])

    def drive(self, time: float) -> None:
        _drive(self.table, self._period, *self._wires)

    def afflict_rotor(self, index: int, faults: Sequence[Fault]) -> None:
        afflict(self._rotors, index, faults)
        rotor = self._rotors[index]
        self.table["rotor_target"][index] = rotor.effectiveness * rotor.nominal_speed + rotor.bias


@entry
def _drive(cmgs: Table, period: float, commands: Array, mean_rates: Array, accelerations: Array) -> None:
    for i, cmg in enumerate(cmgs):
        target = cmg.scale * cmg.effectiveness * accepted(commands[i], -cmg.max_rate, cmg.max_rate) + cmg.bias
        before = cmg.rate
        if cmg.stuck:
            cmg.rate = cmg.acceleration = 0.0
        else:
            cmg.rate, cmg.acceleration = servo(before, target, cmg.lag, cmg.max_acceleration, period)
        mean_rates[i] = cmg.rate + cmg.acceleration * period / 2
        accelerations[i] = cmg.acceleration + (cmg.rate - before) / period
        shortfall = cmg.rotor_target - cmg.rotor_speed
        cmg.rotor_acceleration = shortfall * servo_share(cmg.rotor_lag, period) / period if shortfall else 0.0


@kernel
def turn_cmgs(cmgs: Table, seconds: float) -> Vector:
    """Move the gimbals and rotors on, and return the array's momentum in body axes."""
    momentum = ZERO
    for cmg in cmgs:
        cmg.angle += (cmg.rate + cmg.acceleration * seconds / 2) * seconds
        cmg.rate += cmg.acceleration * seconds
        cmg.rotor_speed += cmg.rotor_acceleration * seconds
        momentum = add(momentum, turn(cmg.spin, cmg.transverse, cmg.angle)[0], cmg.rotor_inertia * cmg.rotor_speed)
    return momentum
