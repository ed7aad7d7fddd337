"""B-dot detumbling: a dipole against the change of the measured field. It needs no attitude and no gyro."""

import math
from typing import Annotated

from fsw.actuators import Actuators
from fsw.observations import freshest
from fsw.rows import Rows
from fsw.values import Estimate
from protocol.core.jit import Array, Table, entry, record, table
from protocol.core.servo import servo_share
from protocol.core.settings import Positive, Settings, key
from protocol.core.vectors import add, add_outer, diagonal, dot, put, scale, solve, subtract, vector
from protocol.vehicle import Vehicle

STATE = record(gain=float, smoothing=float, field=3, time=float, change=3)
_STALE = 5.0  # s


class Detumbling(Settings):
    """The B-dot law of the detumble mode."""

    gain: Positive = key(0.005, "1/s", "Rate of decay asked for. Much more locks the spin onto the field line.")
    smoothing: Positive = key(1.0, "s", "Time constant of the filter on the field's rate of change.")


class BDot:
    def __init__(self, settings: Detumbling, vehicle: Vehicle) -> None:
        gain = settings.gain * vehicle.inertia.trace() / 3
        self._state = table(STATE, 1, gain=gain, smoothing=settings.smoothing, time=-math.inf)

    def step(self, estimate: Estimate, actuators: Actuators) -> None:
        _detumble(
            self._state, freshest(estimate.observations.fields).value, estimate.time, actuators.coils, actuators.wheels
        )


@entry
def _detumble(states: Annotated[Table, STATE], reading: Array, time: float, coils: Rows, wheels: Rows) -> None:
    state = states[0]
    waited = time - state.time
    fresh = 0.0 < waited < _STALE
    if math.isfinite(reading[0]):
        slope = scale(subtract(vector(reading), vector(state.field)), 1 / waited if fresh else 0.0)
        share = servo_share(state.smoothing, waited) if fresh else 1.0
        put(state.change, add(vector(state.change), subtract(slope, vector(state.change)), share))
        put(state.field, vector(reading))
        state.time = time
    for wheel in wheels:
        wheel.request = -wheel.friction  # so that they keep their momentum out of the body
    strength = dot(state.field, state.field)
    if fresh and strength > 0.0:
        spread = diagonal(1e-9)
        for coil in coils:  # of two opposed one-way coils, only one acts at a time
            spread = add_outer(spread, vector(coil.axis), 0.0 if coil.failed else 1.0 if coil.low < 0.0 else 0.5)
        dipole = solve(spread, scale(vector(state.change), -state.gain / strength))
        for coil in coils:
            coil.request = dot(vector(coil.axis), dipole)
