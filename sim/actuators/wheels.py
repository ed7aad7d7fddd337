"""Reaction wheels, coupled exactly to the body: motor + friction = Jw (dOmega/dt + a . dw/dt).

Through each step a wheel is either *free*, when the torque on it is known, or *held*, when its speed is:
stopped by dry friction, or at its speed limit. So a coasting wheel comes to rest and does not chatter.
"""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np

from protocol.core.jit import Array, Record, Table, bind, entry, kernel, record, table
from protocol.core.layout import Channel
from protocol.core.servo import servo_share
from protocol.core.settings import Each, EachNonNegative, Settings, key, or_infinite
from protocol.core.vectors import ZERO, Matrix, Vector, add, add_outer, clip, dot, put, vector
from protocol.devices.wheel import WHEEL, WHEEL_TACHOMETER
from protocol.vehicle import Bank
from sim import models
from sim.actuators.base import Actuator, accepted
from sim.config.deviations import Remounted
from sim.dynamics.effects import Ahead, Step, rare
from sim.dynamics.imbalance import imbalance
from sim.dynamics.rotor import ROTOR, Rotors

SPIN = record(momentum=3, change=3)  # at the start of a step, of what does not turn with the body, and its rate
SERVO = record(lag=float, gain=float, setpoint=float)  # the gain is that of its tachometer, which it goes by


class WheelStart(Settings):
    wheel_speeds: Each = key(0.0, "rad/s", "Speed of each wheel, relative to the body.")


class TrueWheels(Remounted):
    """As they truly are. Friction that is left out here is as described."""

    coulomb_friction: EachNonNegative | None = key(None, "N m", "Dry friction torque.")
    viscous_friction: EachNonNegative | None = key(None, "N m s", "Friction torque for each rad/s.")

    def friction(self, name: str, sheet: Any) -> Any:
        return getattr(sheet if getattr(self, name) is None else self, name)


@models.register(WHEEL)
class Wheels(Actuator):
    Start, Deviations = WheelStart, TrueWheels

    @classmethod
    def truth(cls, bank: Bank) -> list[Channel]:
        return [bank.each("true_wheel_speed", "rad/s")]

    @classmethod
    def check_start(cls, initial: Any, bank: Bank) -> None:
        if np.any(np.abs(initial.wheel_speeds) > np.array(or_infinite(bank.sheet.max_speed))):
            raise ValueError("wheel_speeds exceeds the wheels' max_speed")

    def setup(self) -> None:
        wheels, true_parameters, wiring = self.sheet, self.true_parameters, self.wiring
        self.table = table(
            ROTOR,
            wheels.count,
            axis=true_parameters.axes(wheels.axes),
            inertia=wheels.inertia,
            max_torque=wheels.max_torque,
            max_speed=or_infinite(wheels.max_speed),
            coulomb=true_parameters.friction("coulomb_friction", wheels),
            viscous=true_parameters.friction("viscous_friction", wheels),
            scale=true_parameters.scale,
            effectiveness=1.0,
        )
        self.drive = bind(_drive, self.table, self.commands, self.outputs)
        self.effects = (
            Spinning(
                self.table, table(SPIN, 1), self.outputs, wiring["true_wheel_speed"], wiring["measured_wheel_speed"]
            ),
        )
        gains = [self.scenario.plant.of_sensor(WHEEL_TACHOMETER, n + 1).scale for n in range(wheels.count)]
        self._servos = table(SERVO, wheels.count, lag=wheels.servo_lag, gain=gains)
        if self.bank.servoed:
            self.drive = bind(_set_speeds, self.table, self._servos, self.commands, self.outputs)
        servos = Servos(self._servos[: None if self.bank.servoed else 0], self.table)
        self.effects = servos, *self.effects, imbalance(wheels, self.table)

    def start(self, initial: Any) -> None:
        self.table["speed"] = self._servos["setpoint"] = initial.wheel_speeds


@entry
def _drive(wheels: Rotors, commands: Array, mean_torques: Array, time: float) -> None:
    for i, wheel in enumerate(wheels):
        command = accepted(commands[i], -wheel.max_torque, wheel.max_torque)
        wheel.motor = 0.0 if wheel.stuck else wheel.scale * wheel.effectiveness * command + wheel.bias
        mean_torques[i] = 0.0


@entry
def _set_speeds(
    wheels: Rotors, servos: Annotated[Table, SERVO], commands: Array, mean_torques: Array, time: float
) -> None:
    for i, wheel in enumerate(wheels):
        if math.isfinite(commands[i]):
            servos[i].setpoint = clip(commands[i] / servos[i].gain, -wheel.max_speed, wheel.max_speed)
        mean_torques[i] = 0.0


@rare
class Servos(NamedTuple):
    """Each sets its motor's torque at every step. It makes up for friction and faults, as far as the motor can."""

    servos: Annotated[Table, SERVO]
    wheels: Rotors

    def begin(self, inertia: Matrix, step: Step) -> Matrix:
        for i, servo in enumerate(self.servos):
            wheel = self.wheels[i]
            change = (servo.setpoint - wheel.speed) * servo_share(servo.lag, step.length)
            friction = wheel.coulomb * np.sign(wheel.speed + change) + wheel.viscous * wheel.speed
            wanted = wheel.inertia * change / step.length + friction
            most = wheel.scale * wheel.effectiveness * wheel.max_torque
            wheel.motor = 0.0 if wheel.stuck else clip(wanted - wheel.bias, -most, most) + wheel.bias
        return inertia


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


class Spinning(NamedTuple):
    wheels: Rotors
    spins: Annotated[Table, SPIN]
    mean_torques: Array  # on each rotor, through the tick
    true_speeds: Array
    ideal_readings: Array

    def begin(self, inertia: Matrix, step: Step) -> Matrix:
        momentum, change = ZERO, ZERO
        for wheel in self.wheels:
            _plan(wheel, step.acceleration, step.length)
            speed = wheel.speed
            if not wheel.held:
                inertia = add_outer(inertia, wheel.axis, -wheel.inertia)
                speed += dot(wheel.axis, step.rate)
            momentum = add(momentum, wheel.axis, wheel.inertia * speed)
            change = add(change, wheel.axis, wheel.torque)
        put(self.spins[0].momentum, momentum)
        put(self.spins[0].change, change)
        return inertia

    def carry(self, momentum: Vector, ahead: Ahead) -> Vector:
        spin = self.spins[0]
        return add(add(momentum, vector(spin.momentum)), vector(spin.change), ahead.seconds)

    def end(self, reaction: Vector, step: Step) -> Vector:
        """Set the speeds, now that the body's motion is known."""
        for i, wheel in enumerate(self.wheels):
            carried = wheel.inertia * dot(wheel.axis, step.acceleration)
            if wheel.held:
                wheel.speed = wheel.goal
                wheel.torque += carried
            else:
                wheel.speed += (wheel.torque - carried) * step.length / wheel.inertia
            self.mean_torques[i] += wheel.torque / step.count_a_tick
            reaction = add(reaction, wheel.axis, -wheel.torque)
        return reaction

    def store(self, momentum: Vector, nothing: None) -> Vector:
        own = ZERO
        for i, wheel in enumerate(self.wheels):
            self.true_speeds[i] = self.ideal_readings[i] = wheel.speed
            own = add(own, vector(wheel.axis), wheel.inertia * wheel.speed)
        return add(momentum, own)
