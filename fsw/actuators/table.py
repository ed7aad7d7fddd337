"""The actuator table, which is the flight software's picture of its actuators: one row for each value of the command.

Every kind looks the same to a steering law or allocator: asked for `request`, between `lower` and `upper`,
an actuator exerts `torque * (effectiveness * request + bias + friction)` on the body.
"""

import math
from typing import Annotated

from protocol.core.jit import Record, Table, kernel, record
from protocol.core.vectors import Vector, add, clip, scale, vector

# How a row behaves, for the laws that treat them differently. The last is any plain source of torque.
GIMBAL, WHEEL, COIL, THRUSTER, DIRECT = range(5)
SLOW = 1.0  # rad/s; dry friction is faded out below this wheel speed, where its sign is unsure

ACTUATOR = record(
    # As described.
    kind=int,
    axis=3,  # a CMG's spin axis at zero angle
    transverse=3,
    low=float,
    high=float,
    least=float,  # the same two for what goes on the wire, which differs where there is a servo
    most=float,
    inertia=float,  # of a rotor
    nominal_speed=float,  # of a CMG's rotor, or the speed that a wheel should return to
    max_speed=float,
    coulomb=float,
    viscous=float,
    lag=float,
    max_acceleration=float,
    lead=bool,
    min_impulse=float,
    integral_noise=float,  # these three are of its encoder or tachometer
    interval=float,
    late=int,  # cycles
    # As it is now.
    angle=float,
    speed=float,
    rate=float,  # of a gimbal, by the servo's model
    level=float,  # a coil's dipole or a speed servo's speed, by their models
    pulse_left=float,
    integral=float,  # the measured integral of its output: gimbal angle or wheel momentum; NaN if unmeasured
    expected_then=float,  # `expected` and `friction` in the cycle that led up to that reading
    friction_then=float,
    pending=float,  # what the integral should have gained since it was read
    last_integral=float,
    waited=float,  # s from the reading before to this cycle
    jumped=bool,  # further since then than it can move, so that the sensor is at fault
    saturated=int,  # 1 in the cycle in which a wheel reaches its top speed, and 2 until it has slowed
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
    setpoint=float,  # for a servo, in place of what the request would make it; NaN as a rule
    command=float,
    expected=float,  # the mean output that a healthy device would give for that command
)
ActuatorTable = Annotated[Table, ACTUATOR]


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
    """An actuator's request within its present limits, or zero if it is not finite."""
    return clip(actuator.request, actuator.lower, actuator.upper) if math.isfinite(actuator.request) else 0.0


@kernel
def shortfall(actuators: Table, torque: Vector) -> Vector:
    """What is left of `torque` when these actuators do as requested, within their limits."""
    left = beyond_idle(actuators, torque)
    for actuator in actuators:
        left = add(left, authority(actuator), -granted(actuator))
    return left
