"""The weighted pseudo-inverse over a set of actuators, which several laws build on."""

from fsw.actuators.table import ActuatorTable, authority, beyond_idle
from protocol.core.jit import Array, kernel
from protocol.core.vectors import Matrix, add, add_outer, determinant, diagonal, dot, solve

_DAMPING = 1e-10  # relative; keeps the answer finite where the actuators do not span three axes


@kernel
def reach(actuators: ActuatorTable) -> Matrix:
    """B W B', where each actuator's weight is the square of its limit."""
    gram = diagonal(0.0)
    for actuator in actuators:
        gram = add_outer(gram, authority(actuator), actuator.high**2)
    size = gram[0][0] + gram[1][1] + gram[2][2]
    if determinant(gram) > _DAMPING * size**3:
        return gram
    damping = diagonal(_DAMPING * size if size > 0.0 else 1.0)
    return add(gram[0], damping[0]), add(gram[1], damping[1]), add(gram[2], damping[2])


@kernel
def fit_limits(actuators: ActuatorTable) -> None:
    """Scale all requests alike until none is over its limit, which keeps the torque's direction."""
    worst = 1.0
    for actuator in actuators:
        worst = max(worst, abs(actuator.request) / actuator.high)
    for actuator in actuators:
        actuator.request /= worst


@kernel
def least_norm(actuators: ActuatorTable, torque: Array) -> None:
    """Request the torque with the least sum of squares, each request taken over its limit."""
    multiplier = solve(reach(actuators), beyond_idle(actuators, torque))
    for actuator in actuators:
        actuator.request = dot(authority(actuator), multiplier) * actuator.high**2
    fit_limits(actuators)
