"""Reaction wheels, coupled exactly to the body: motor + friction = Jw (dOmega/dt + a . dw/dt).

Through each step a wheel is either *free*, when the torque on it is known, or *held*, when its speed is:
stopped by dry friction, or at its speed limit. So a coasting wheel comes to rest and does not chatter.
"""

import math

from protocol.core.jit import Array, Record, Table, entry, kernel, record, table
from protocol.core.servo import servo_share
from protocol.core.settings import or_infinite
from protocol.core.vectors import ZERO, Matrix, Vector, add, add_outer, clip, dot
from protocol.vehicle import Vehicle
from sim.actuators.base import Actuator, accepted
from sim.deviations import Scaled
from sim.wiring import Wiring

WHEEL = record(
    axis=3,
    inertia=float,
    max_torque=float,
    max_speed=float,
    coulomb=float,
    viscous=float,
    scale=float,
    effectiveness=float,
    bias=float,
    stuck=bool,
    speed=float,
    motor=float,
    held=bool,
    goal=float,  # the speed that a held wheel has after the step
    torque=float,  # the net torque on the rotor through the step
    mean_torque=float,  # the same through the tick
)


class Wheels(Actuator):
    def __init__(self, vehicle: Vehicle, truly: Scaled, wiring: Wiring) -> None:
        wheels = vehicle.spacecraft.wheels
        self.table = table(
            WHEEL,
            wheels.count,
            axis=truly.axes(wheels.axes),
            inertia=wheels.inertia,
            max_torque=wheels.max_torque,
            max_speed=or_infinite(wheels.max_speed),
            coulomb=wheels.coulomb_friction,
            viscous=wheels.viscous_friction,
            scale=truly.scale,
            effectiveness=1.0,
        )
        self._commands = wiring["wheel_torque_command"]
        wiring.mirror(self.table["speed"], "true_wheel_speed", "measured_wheel_speed")
        wiring.mirror(self.table["mean_torque"], "true_wheel_torque")

    def drive(self, time: float) -> None:
        _drive(self.table, self._commands)


@entry
def _drive(wheels: Table, commands: Array) -> None:
    for i, wheel in enumerate(wheels):
        command = accepted(commands[i], -wheel.max_torque, wheel.max_torque)
        wheel.motor = 0.0 if wheel.stuck else wheel.scale * wheel.effectiveness * command + wheel.bias
        wheel.mean_torque = 0.0


@kernel
def _plan(wheel: Record, body_acceleration: Vector, step: float) -> None:
    # A seized bearing drags as hard as the motor could drive.
    dry = wheel.coulomb + wheel.max_torque * wheel.stuck
    carried = wheel.inertia * dot(wheel.axis, body_acceleration)  # the torque that keeps it turning with the body
    drive = wheel.motor - wheel.viscous * wheel.speed - carried
    reach = step / wheel.inertia  # speed gained for each unit of torque
    if wheel.viscous > 0.0:
        reach = servo_share(wheel.inertia / wheel.viscous, step) / wheel.viscous
    unhindered = wheel.speed + drive * reach
    speed = unhindered - clip(unhindered, -dry * reach, dry * reach)
    overspeed = abs(speed) > wheel.max_speed and wheel.motor * speed > 0.0
    wheel.held = overspeed or (dry > 0.0 and speed == 0.0)
    wheel.goal = math.copysign(wheel.max_speed, speed) if overspeed else speed
    wheel.torque = wheel.inertia * (wheel.goal - wheel.speed) / step + (0.0 if wheel.held else carried)


@kernel
def begin_wheels(
    wheels: Table, inertia: Matrix, rate: Vector, acceleration: Vector, step: float
) -> tuple[Matrix, Vector, Vector]:
    """For one step: the inertia that turns with the body, the momentum that does not, and its rate of change."""
    momentum, change = ZERO, ZERO
    for wheel in wheels:
        _plan(wheel, acceleration, step)
        speed = wheel.speed
        if not wheel.held:
            inertia = add_outer(inertia, wheel.axis, -wheel.inertia)
            speed += dot(wheel.axis, rate)
        momentum = add(momentum, wheel.axis, wheel.inertia * speed)
        change = add(change, wheel.axis, wheel.torque)
    return inertia, momentum, change


@kernel
def end_wheels(wheels: Table, acceleration: Vector, step: float, steps: int) -> Vector:
    """Set the speeds, now that the body's motion is known. Returns the wheels' torque on the body."""
    reaction = ZERO
    for wheel in wheels:
        carried = wheel.inertia * dot(wheel.axis, acceleration)
        if wheel.held:
            wheel.speed = wheel.goal
            wheel.torque += carried
        else:
            wheel.speed += (wheel.torque - carried) * step / wheel.inertia
        wheel.mean_torque += wheel.torque / steps
        reaction = add(reaction, wheel.axis, -wheel.torque)
    return reaction


@kernel
def wheel_momentum(wheels: Table) -> Vector:
    """Relative to the body, in body axes."""
    momentum = ZERO
    for wheel in wheels:
        momentum = add(momentum, wheel.axis, wheel.inertia * wheel.speed)
    return momentum
