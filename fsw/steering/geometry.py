"""How near a CMG array is to a singularity, and which way is out."""

import math

from fsw.actuators.table import GIMBAL, ActuatorTable, granted
from fsw.drivers.gimbal import point_gimbal
from protocol.core.jit import Record, entry, kernel
from protocol.core.vectors import Matrix, add_outer, adjugate, determinant, diagonal, dot, product, scale, vector


@kernel
def nominal_momentum(actuators: ActuatorTable) -> float:
    """Of the largest rotor. Jacobians are divided by it, so that tunings carry from one array to another."""
    largest = 0.0
    for actuator in actuators:
        if actuator.kind == GIMBAL:
            largest = max(largest, actuator.inertia * actuator.nominal_speed)
    return largest


@kernel
def _weight(gimbal: Record, by_health: bool) -> float:
    if gimbal.kind != GIMBAL or gimbal.failed:
        return 0.0
    return gimbal.effectiveness**2 if by_health else 1.0


@kernel
def gram(actuators: ActuatorTable, by_health: bool) -> Matrix:
    """A A' for the dimensionless Jacobian A of the gimbals. Its determinant is zero at a singularity."""
    total, size = diagonal(0.0), nominal_momentum(actuators)
    for actuator in actuators:
        total = add_outer(total, vector(actuator.torque), _weight(actuator, by_health) / size**2)
    return total


@kernel
def singularity_index(actuators: ActuatorTable) -> tuple[float, Matrix]:
    """det(A A') over the most that so many gimbals can reach, and the matrix that `index_slope` takes."""
    spread = gram(actuators, True)
    best = ((spread[0][0] + spread[1][1] + spread[2][2]) / 3) ** 3
    if best <= 0.0:
        return 0.0, diagonal(0.0)
    first, second, third = adjugate(spread)
    k = 2 / (best * nominal_momentum(actuators) ** 2)
    return max(0.0, determinant(spread) / best), (scale(first, k), scale(second, k), scale(third, k))


@kernel
def index_slope(gimbal: Record, cofactors: Matrix) -> float:
    """The derivative of the singularity index by one gimbal's angle."""
    return _weight(gimbal, True) * dot(vector(gimbal.torque), product(cofactors, vector(gimbal.momentum)))


@kernel
def dither(size: float, phase: float, step: float) -> Matrix:
    """[1 z3 z2; z3 1 z1; z2 z1 1] with z_i = size sin(phase + (i - 1) step): it shakes an array off a singularity."""
    z1, z2, z3 = size * math.sin(phase), size * math.sin(phase + step), size * math.sin(phase + 2 * step)
    return (1.0, z3, z2), (z3, 1.0, z1), (z2, z1, 1.0)


@entry
def look_ahead(gimbals: ActuatorTable, seconds: float) -> None:
    """Take each gimbal's torque axis where the requested rate will have brought it."""
    for gimbal in gimbals:
        point_gimbal(gimbal, gimbal.angle + (gimbal.effectiveness * granted(gimbal) + gimbal.bias) * seconds)
