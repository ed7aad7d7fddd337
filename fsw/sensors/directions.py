"""Propagation of a direction that is fixed in space, as the turning body sees it."""

from protocol.core.jit import Array, entry
from protocol.core.rotations import propagated_direction
from protocol.core.vectors import put


@entry
def propagate_direction(direction_body: Array, rate: Array, seconds: float) -> None:
    """Replace a vector in body axes by the same vector after the body has turned for so long."""
    put(direction_body, propagated_direction(direction_body, rate, seconds))
