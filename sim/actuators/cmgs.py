"""Single-gimbal control moment gyros, each with a gimbal rate loop and a rotor speed loop.

Both loops fail as `effectiveness * command + bias` (Shen et al. 2020). Gimbal inertia is neglected.
"""

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np

from protocol.core.jit import Array, Table, bind, entry, kernel, record, table
from protocol.core.layout import Channel
from protocol.core.servo import servo, servo_share
from protocol.core.settings import Each, EachPositive, Settings, key, or_infinite
from protocol.core.vectors import ZERO, Matrix, Vector, add, put, subtract, turn, vector
from protocol.devices.cmg import GIMBAL
from protocol.vehicle import Bank
from sim import models
from sim.actuators.base import Actuator, accepted, apply_faults
from sim.config.deviations import Scaled
from sim.config.faults import Fault
from sim.dynamics.effects import Ahead, Step

CMG = record(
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
SWING = record(at_halves=(3, 3), at_tick=3)  # the array's momentum through a step, and where the tick began


class CmgDeviations(Scaled):
    """`scale` applies to the gimbal rate."""

    momentum_scale: EachPositive = key(1.0, "", "True rotor momentum over nominal.")


class CmgStart(Settings):
    gimbal_angles: Each = key(0.0, "rad", "Angle of each gimbal.")
    zero_cmg_momentum: bool = key(False, "", "Move the gimbals to the nearest angles with no net momentum.")


@models.register(GIMBAL)
class Cmgs(Actuator):
    Deviations, Start = CmgDeviations, CmgStart

    @classmethod
    def truth(cls, bank: Bank) -> list[Channel]:
        return [bank.each("true_gimbal_angle", "rad"), bank.each("true_rotor_speed", "rad/s")]

    @classmethod
    def response(cls, bank: Bank) -> list[Channel]:
        return [bank.each("true_gimbal_acceleration", "rad/s^2")]

    def setup(self) -> None:
        cmgs, true_parameters, wiring = self.sheet, self.true_parameters, self.wiring
        spin, transverse = cmgs.frames()
        self.table = table(
            CMG,
            cmgs.count,
            spin=true_parameters.axes(spin),
            transverse=true_parameters.axes(transverse),
            max_rate=cmgs.max_rate,
            max_acceleration=or_infinite(cmgs.max_acceleration),
            lag=cmgs.servo_lag,
            scale=true_parameters.scale,
            effectiveness=1.0,
            rotor_inertia=np.multiply(cmgs.momentum, true_parameters.momentum_scale) / cmgs.rotor_speed,
            rotor_lag=cmgs.rotor_lag,
            rotor_target=cmgs.rotor_speed,
        )
        self._rotors = table(ROTOR, cmgs.count, nominal_speed=cmgs.rotor_speed, effectiveness=1.0)
        accelerations = wiring["true_gimbal_acceleration"]
        self.drive = bind(_drive, self.table, self.vehicle.period, self.commands, self.outputs, accelerations)
        self._swing = table(SWING, 1)
        states = (wiring[f"{side}_{name}"] for name in ("gimbal_angle", "rotor_speed") for side in ("true", "measured"))
        self.effects = (Swinging(self.table, self._swing, *states),)

    def start(self, initial: Any) -> None:
        cmgs = self.table
        cmgs["rotor_speed"], cmgs["angle"] = cmgs["rotor_target"], initial.gimbal_angles
        if initial.zero_cmg_momentum and len(cmgs):
            momenta = cmgs["rotor_inertia"] * cmgs["rotor_speed"]
            cmgs["angle"] = _balanced(cmgs["spin"], cmgs["transverse"], momenta, cmgs["angle"])
        self._swing["at_halves"] = self._swing["at_tick"] = _turn(cmgs, 0.0)

    def apply_faults(self, device: str, index: int, faults: Sequence[Fault]) -> None:
        if device == self.name:
            super().apply_faults(device, index, faults)
            return
        apply_faults(self._rotors, index, faults)
        rotor = self._rotors[index]
        self.table["rotor_target"][index] = rotor.effectiveness * rotor.nominal_speed + rotor.bias


class Swinging(NamedTuple):
    """The gimbals' path is known for the whole tick, so their momentum needs no integrating."""

    cmgs: Annotated[Table, CMG]
    swings: Annotated[Table, SWING]
    true_angles: Array
    ideal_angles: Array
    true_speeds: Array
    ideal_speeds: Array

    def begin(self, inertia: Matrix, step: Step) -> Matrix:
        at_halves = self.swings[0].at_halves
        put(at_halves[0], vector(at_halves[-1]))
        for halves in range(1, len(at_halves)):
            put(at_halves[halves], _turn(self.cmgs, step.length / 2))
        return inertia

    def carry(self, momentum: Vector, ahead: Ahead) -> Vector:
        return add(momentum, vector(self.swings[0].at_halves[ahead.halves]))

    def react(self, control: Vector, step: Step) -> Vector:
        swing = self.swings[0]
        change = subtract(vector(swing.at_halves[-1]), vector(swing.at_tick))
        put(swing.at_tick, vector(swing.at_halves[-1]))
        return add(control, change, -1 / step.length)

    def store(self, momentum: Vector, nothing: None) -> Vector:
        for i, cmg in enumerate(self.cmgs):
            self.true_angles[i] = self.ideal_angles[i] = cmg.angle
            self.true_speeds[i] = self.ideal_speeds[i] = cmg.rotor_speed
        return add(momentum, vector(self.swings[0].at_halves[-1]))


@entry
def _drive(
    cmgs: Annotated[Table, CMG], period: float, commands: Array, mean_rates: Array, accelerations: Array, time: float
) -> None:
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
def _turn(cmgs: Table, seconds: float) -> Vector:
    """Move the gimbals and rotors on, and return the array's momentum in body axes."""
    momentum = ZERO
    for cmg in cmgs:
        cmg.angle += (cmg.rate + cmg.acceleration * seconds / 2) * seconds
        cmg.rate += cmg.acceleration * seconds
        cmg.rotor_speed += cmg.rotor_acceleration * seconds
        momentum = add(momentum, turn(cmg.spin, cmg.transverse, cmg.angle)[0], cmg.rotor_inertia * cmg.rotor_speed)
    return momentum


def _balanced(spin: Array, transverse: Array, momenta: Array, angles: Array) -> Array:
    """Gimbal angles near `angles` at which the rotors' momenta cancel, by Gauss-Newton."""
    for _ in range(100):
        axes = np.array([turn(*frame) for frame in zip(spin, transverse, angles, strict=True)])
        net = momenta @ axes[:, 0]
        if np.linalg.norm(net) <= 1e-12 * momenta.max():
            return angles
        step = np.linalg.lstsq(axes[:, 1].T * momenta, -net)[0]
        angles = angles + step / max(1.0, 5 * np.abs(step).max())
    raise ValueError("initial.zero_cmg_momentum: the momenta do not cancel at any angles near gimbal_angles")
