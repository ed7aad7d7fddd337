"""The flight software's picture of its actuators: one row for each value of the command.

Every kind looks the same to a steering law or allocator: asked for `request`, between `lower` and `upper`,
an actuator exerts `torque * (effectiveness * request + bias + friction)` on the body.
"""

import math

import numpy as np

from fsw.values import Estimate
from protocol.core.jit import Array, Record, Table, entry, kernel, record, table
from protocol.core.rotations import rotate
from protocol.core.servo import servo, servo_share, valve
from protocol.core.settings import Each, or_infinite
from protocol.core.vectors import ZERO, Vector, add, clip, cross, dot, norm, put, scale, subtract, turn, vector
from protocol.vehicle import COMMANDED, Vehicle

GIMBAL, WHEEL, COIL, THRUSTER, MODULE = range(5)  # in the order of the command

_SPEED_MARGIN = 0.98  # of a wheel's speed limit
_SPEED_HORIZON = 4  # cycles in which a wheel may close on that margin
SLOW = 1.0  # rad/s; dry friction is faded out below this wheel speed, where its sign is unsure

ACTUATOR = record(
    # As described.
    kind=int,
    axis=3,  # a CMG's spin axis at zero angle
    transverse=3,
    low=float,
    high=float,
    inertia=float,  # of a rotor
    nominal_speed=float,  # of a CMG's rotor, or the speed that a wheel should return to
    max_speed=float,
    coulomb=float,
    viscous=float,
    lag=float,
    max_acceleration=float,
    lead=bool,
    min_impulse=float,
    angle_reading=int,
    speed_reading=int,
    # As it is now.
    angle=float,
    speed=float,
    rate=float,  # of a gimbal, by the servo's model
    pulse_left=float,
    integral=float,  # the measured integral of its output: gimbal angle or wheel momentum; NaN if unmeasured
    momentum=3,
    torque=3,
    friction=float,
    lower=float,
    upper=float,
    # Its health.
    effectiveness=float,
    bias=float,
    failed=bool,
    integral_estimate=float,
    # This cycle's outcome.
    request=float,
    command=float,
    expected=float,  # the mean output that a healthy device would give for that command
)


class Actuators:
    """`table` has a row for every actuator. `gimbals`, `wheels`, `coils`, ... are views of each kind's rows."""

    def __init__(self, vehicle: Vehicle, wheel_speeds: Each, steered: int, housekeeping: Array) -> None:
        self.table = table(ACTUATOR, vehicle.command.size, effectiveness=1.0, integral_estimate=np.nan)
        self.of = {
            device: self.table[vehicle.command.spans[f"{quantity}_command"]]
            for device, (quantity, _) in COMMANDED.items()
        }
        self.gimbals, self.wheels, self.coils, self.thrusters, self.modules = self.of.values()
        self.rotors = self.table[: len(self.gimbals) + len(self.wheels)]
        self._describe(vehicle, wheel_speeds)
        # The steering law has the first rows. The allocator has the rest, but never a gimbal.
        self.steered, self.allocated = self.table[:steered], self.table[max(steered, len(self.gimbals)) :]
        self.delivered = np.zeros(3)  # the torque expected of the last command
        self._period = vehicle.period
        spans = vehicle.housekeeping.spans
        self._report = housekeeping[spans["steering_residual"]], housekeeping[spans["estimated_gimbal_angle"].start :]

    def update(self, readings: Array, estimate: Estimate) -> None:
        """Take in the encoders and tachometers, and work out what each actuator can do now."""
        _update(
            self.table,
            readings,
            estimate.elapsed,
            self._period,
            estimate.rate,
            estimate.magnetic_field,
            estimate.stored_momentum,
        )

    def issue(self, torque: Array, command: Array) -> bool:
        """Turn requests into a finite command within limits, and clear them. False if any was not finite."""
        return _issue(self.table, self._period, torque, command, self.delivered, *self._report)

    def rows(self, device: str, index: int) -> Table:
        width = 3 if device == "module" else 1
        return self.of["gimbal" if device == "rotor" else device][index * width : (index + 1) * width]

    def _describe(self, vehicle: Vehicle, wheel_speeds: Each) -> None:
        craft, spans = vehicle.spacecraft, vehicle.telemetry.spans
        cmgs, wheels, coils, modules = craft.cmgs, craft.wheels, craft.magnetorquers, craft.modules

        def fill(kind: int, two_way: bool = True, **columns: object) -> None:
            device = list(COMMANDED)[kind]
            rows, high = self.of[device], vehicle.limits(device)
            columns |= {"kind": kind, "high": high, "low": np.negative(high) if two_way else 0.0}
            for name, value in columns.items() if len(rows) else ():
                rows[name] = value

        def places(name: str) -> range:
            return range(spans[name].start, spans[name].stop)

        spin, transverse = cmgs.frames()
        fill(
            GIMBAL,
            axis=spin,
            transverse=transverse,
            inertia=np.divide(cmgs.momentum, cmgs.rotor_speed),
            nominal_speed=cmgs.rotor_speed,
            speed=cmgs.rotor_speed,
            lag=cmgs.servo_lag,
            max_acceleration=or_infinite(cmgs.max_acceleration),
            angle_reading=places("measured_gimbal_angle"),
            speed_reading=places("measured_rotor_speed"),
        )
        fill(
            WHEEL,
            axis=wheels.axes,
            inertia=wheels.inertia,
            nominal_speed=wheel_speeds,
            max_speed=or_infinite(wheels.max_speed),
            coulomb=wheels.coulomb_friction,
            viscous=wheels.viscous_friction,
            speed_reading=places("measured_wheel_speed"),
        )
        fill(COIL, not coils.one_way, axis=coils.axes)
        thrusters = craft.thrusters
        fill(THRUSTER, False, axis=thrusters.torque_axes, min_impulse=thrusters.min_impulse)
        fill(MODULE, axis=[rotate(tuple(q), tuple(e)) for q in modules.mounts for e in np.eye(3)])


@kernel
def authority(actuator: Record) -> Vector:
    """The torque on the body for each unit that is requested."""
    return scale(vector(actuator.torque), 0.0 if actuator.failed else actuator.effectiveness)


@kernel
def beyond_idle(actuators: Table, torque: Vector) -> Vector:
    """What the requests must supply for these actuators to exert `torque`, given their bias and friction."""
    needed = vector(torque)
    for actuator in actuators:
        needed = add(needed, vector(actuator.torque), -actuator.bias - actuator.friction)
    return needed


@kernel
def request_for(actuator: Record, output: float) -> float:
    """The request that gives this output in spite of faults. One thought dead is still tried, so it can recover."""
    return clip(
        (output - actuator.bias - actuator.friction) / max(actuator.effectiveness, 0.1), actuator.low, actuator.high
    )


@kernel
def granted(actuator: Record) -> float:
    return clip(actuator.request, actuator.lower, actuator.upper) if math.isfinite(actuator.request) else 0.0


@kernel
def shortfall(actuators: Table, torque: Vector) -> Vector:
    """What is left of `torque` when these actuators do as requested, within their limits."""
    left = beyond_idle(actuators, torque)
    for actuator in actuators:
        left = add(left, authority(actuator), -granted(actuator))
    return left


@kernel
def point_gimbal(gimbal: Record, angle: float) -> None:
    spin, transverse = turn(vector(gimbal.axis), vector(gimbal.transverse), angle)
    put(gimbal.momentum, scale(spin, gimbal.inertia * gimbal.speed))
    put(gimbal.torque, scale(transverse, -gimbal.inertia * gimbal.speed))


@kernel
def _update_gimbal(gimbal: Record, readings: Array, elapsed: float, period: float) -> None:
    gimbal.integral = readings[gimbal.angle_reading]
    reckoned = gimbal.angle + (gimbal.effectiveness * gimbal.expected + gimbal.bias) * elapsed
    gimbal.angle = gimbal.integral if math.isfinite(gimbal.integral) else reckoned
    if math.isfinite(readings[gimbal.speed_reading]):
        gimbal.speed = readings[gimbal.speed_reading]
    point_gimbal(gimbal, gimbal.angle)
    if gimbal.lead:  # a request is then the rate that the servo can reach in one cycle
        share, most = servo_share(gimbal.lag, period), gimbal.max_acceleration * period
        gimbal.lower = gimbal.rate + max(share * (gimbal.low - gimbal.rate), -most)
        gimbal.upper = gimbal.rate + min(share * (gimbal.high - gimbal.rate), most)


@kernel
def _update_wheel(wheel: Record, readings: Array, elapsed: float, period: float, body_rate: Vector) -> None:
    axis, measured = vector(wheel.axis), readings[wheel.speed_reading]
    wheel.integral = wheel.inertia * (measured + dot(axis, body_rate))
    reckoned = (
        wheel.speed + (wheel.effectiveness * wheel.expected + wheel.bias + wheel.friction) * elapsed / wheel.inertia
    )
    wheel.speed = measured if math.isfinite(measured) else clip(reckoned, -wheel.max_speed, wheel.max_speed)
    wheel.friction = -wheel.coulomb * clip(wheel.speed / SLOW, -1.0, 1.0) - wheel.viscous * wheel.speed
    put(wheel.momentum, scale(axis, wheel.inertia * wheel.speed))
    put(wheel.torque, scale(axis, -1.0))
    top, stiffness = _SPEED_MARGIN * wheel.max_speed, wheel.inertia / (_SPEED_HORIZON * period)
    wheel.lower = clip((-top - wheel.speed) * stiffness, wheel.low, wheel.high)
    wheel.upper = clip((top - wheel.speed) * stiffness, wheel.low, wheel.high)


@entry
def _update(
    actuators: Table, readings: Array, elapsed: float, period: float, rate: Array, field: Array, stored: Array
) -> None:
    total = ZERO
    for actuator in actuators:
        actuator.lower, actuator.upper = actuator.low, actuator.high
        if actuator.kind == GIMBAL:
            _update_gimbal(actuator, readings, elapsed, period)
        elif actuator.kind == WHEEL:
            _update_wheel(actuator, readings, elapsed, period, vector(rate))
        else:
            axis = vector(actuator.axis)
            put(actuator.torque, cross(axis, vector(field)) if actuator.kind == COIL else axis)
        if actuator.failed:
            actuator.lower = actuator.upper = 0.0
        total = add(total, vector(actuator.momentum))
    put(stored, total)


@entry
def _issue(
    actuators: Table, period: float, torque: Array, command: Array, delivered: Array, residual: Array, report: Array
) -> bool:
    """`report` is the end of housekeeping: gimbal angle estimates, then requests, effectiveness and bias."""
    left = shortfall(actuators, vector(torque))
    residual[0] = norm(left)
    put(delivered, subtract(vector(torque), left))
    count, finite = len(actuators), True
    first = len(report) - 3 * count
    for i, actuator in enumerate(actuators):
        finite &= math.isfinite(actuator.request)
        value = expected = granted(actuator)
        if actuator.kind == GIMBAL:
            if actuator.lead and not actuator.failed:
                ahead = (value - actuator.rate) / servo_share(actuator.lag, period)
                value = clip(actuator.rate + ahead, actuator.low, actuator.high)
            rate, acceleration = servo(actuator.rate, value, actuator.lag, actuator.max_acceleration, period)
            expected, actuator.rate = rate + acceleration * period / 2, rate + acceleration * period
            report[i] = actuator.integral_estimate
        elif actuator.kind == THRUSTER:
            expected, actuator.pulse_left = valve(
                value, actuator.pulse_left, actuator.min_impulse, actuator.high, period
            )
        command[i] = actuator.command = value
        report[first + i] = actuator.request
        report[first + count + i] = 0.0 if actuator.failed else actuator.effectiveness
        report[first + 2 * count + i] = actuator.bias
        actuator.expected, actuator.request = expected, 0.0
    return finite
