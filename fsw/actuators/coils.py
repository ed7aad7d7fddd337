"""From a torque to the coils' dipoles."""

from fsw.actuators.table import ActuatorTable
from protocol.core.jit import Record, kernel
from protocol.core.rotations import propagated_direction
from protocol.core.vectors import Vector, add_outer, cross, diagonal, dot, norm, scale, solve, unit, vector


@kernel
def field_ahead(field: Vector, rate: Vector, period: float) -> Vector:
    """The field halfway through the tick for which a dipole will be held."""
    return propagated_direction(field, rate, period / 2)


@kernel
def share_of(coil: Record) -> float:
    """The share of the time for which a coil can act. Of two opposed one-way coils, only one acts at a time."""
    if coil.failed:
        return 0.0
    return 1.0 if coil.low < 0.0 else 0.5


@kernel
def exert(coils: ActuatorTable, torque: Vector, field: Vector) -> None:
    """Request the least dipoles that give the part of `torque` across the field, all scaled alike to their limits."""
    if not norm(field) > 0.0:
        return
    along = unit(field)
    spread = add_outer(diagonal(1e-6), along, 1.0)
    for coil in coils:
        spread = add_outer(spread, cross(vector(coil.axis), along), share_of(coil))
    multiplier = scale(solve(spread, torque), 1 / norm(field))
    worst = 1.0  # the largest request, as a share of its limit
    for coil in coils:
        wanted = dot(cross(vector(coil.axis), along), multiplier)
        coil.request = 0.0 if coil.failed or (wanted < 0.0 and coil.low == 0.0) else wanted
        worst = max(worst, abs(coil.request) / coil.high)
    for coil in coils:
        coil.request /= worst
