"""Lines the readings of encoders and tachometers up with the commands that caused them, however late or slow."""

import math
from typing import Annotated

from fsw.actuators.table import GIMBAL, ActuatorTable
from protocol.core.jit import Table, kernel, record, table
from protocol.core.vectors import wrap

PAST = record(expected=float, friction=float, gained=float)
History = Annotated[Table, PAST]  # for each rotor in turn, its last cycles with the latest first
_FASTEST, _NOISIEST = 4.0, 10.0  # multiples of a rotor's limit and of its sensor's noise


def history_for(rotors: ActuatorTable) -> History:
    return table(PAST, len(rotors) * (1 + int(rotors["late"].max(initial=0))))


@kernel
def before_readings(rotors: ActuatorTable, history: History, elapsed: float) -> None:
    """Add the cycle that has just ended to each rotor's history of commands."""
    for i, rotor in enumerate(rotors):
        rotor.waited = abs(elapsed) + (0.0 if math.isfinite(rotor.integral) else rotor.waited)
        if rotor.late:
            own = history[i * len(history) // len(rotors) :]
            for k in range(rotor.late, 0, -1):
                own[k] = own[k - 1]
            own[0].expected, own[0].friction = rotor.expected, rotor.friction
            own[0].gained = (rotor.effectiveness * rotor.expected + rotor.bias + rotor.friction) * elapsed
            rotor.expected_then, rotor.friction_then = own[rotor.late].expected, own[rotor.late].friction
            rotor.pending = 0.0
            for past in own[: rotor.late]:
                rotor.pending += past.gained


@kernel
def after_readings(rotors: ActuatorTable) -> None:
    """Note which readings have jumped further than their rotors can move."""
    for rotor in rotors:
        if not rotor.late:
            rotor.expected_then, rotor.friction_then = rotor.expected, rotor.friction
        moved = rotor.integral - rotor.last_integral
        moved = wrap(moved) if rotor.kind == GIMBAL and math.isfinite(moved) else moved
        rotor.jumped = abs(moved) > _FASTEST * rotor.high * rotor.waited + _NOISIEST * rotor.integral_noise
        if math.isfinite(rotor.integral):
            rotor.last_integral = rotor.integral
