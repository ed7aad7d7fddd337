"""Detumbling with coils. B-dot opposes the change of the measured field, and needs no gyro. The rate law asks for a
torque against the gyro's rate (Avanzini and Giulietti 2012), and still works at several times the spin."""

import math
from typing import Annotated, Literal

import numpy as np

from fsw.actuators.coils import exert, field_ahead, share_of
from fsw.actuators.table import ActuatorTable
from fsw.sensors.observations import MISSED_SAMPLES, freshest
from fsw.stage import Context
from fsw.values import Estimate
from protocol.core.jit import Array, Record, Table, bind, entry, kernel, record, table
from protocol.core.servo import servo_share
from protocol.core.settings import Positive, Settings, key
from protocol.core.units import DEGREE
from protocol.core.vectors import add, add_outer, cross, diagonal, dot, norm, put, scale, solve, subtract, vector
from protocol.events import Code, Severity

STATE = record(
    by_rate=bool,
    gain=float,
    smoothing=float,
    period=float,
    stale=float,  # s after which a sample of the field is too old to take a slope from
    field=3,  # the last sample, and when it came
    time=float,
    change=3,
    spacing=float,  # between it and the one before, and how fast the field turned between them
    turning=float,
)
_STALE = 5.0  # s, or a few samples if that is longer
_MOST_LAG = 70 * DEGREE  # at 90, a dipole that lags the field adds to the spin
_MOST_TURN = 300 * DEGREE  # in a tick, for the rate law


class Detumbling(Settings):
    """The law of the detumble mode."""

    law: Literal["b-dot", "rate"] = key("b-dot", "", "By default `rate` with coils alone, unless a key is given here.")
    gain: Positive = key(
        0.005, "1/s", "Rate of decay that B-dot asks for. Much more locks the spin onto the field line."
    )
    smoothing: Positive = key(1.0, "s", "Time constant of its filter on the field's rate of change.")


class Detumbler:
    """Either law stands in for the other: B-dot while there is no gyro, and the rate law while B-dot would lag."""

    def __init__(self, settings: Detumbling, context: Context) -> None:
        vehicle, actuators, self._events, self._observations = context
        site, gain = vehicle.site, settings.gain * vehicle.inertia.trace() / 3
        if settings.law == "rate":
            gain = 2 * site.orbit_rate * (1 + math.sin(site.inclination)) * np.linalg.eigvalsh(vehicle.inertia)[0]
        duty = vehicle.spacecraft.magnetorquers.duty(vehicle.period)[0]
        slowest = max((field.interval * duty for field in self._observations.fields), default=0.0)
        state = table(
            STATE,
            1,
            by_rate=settings.law == "rate",
            gain=gain,
            smoothing=settings.smoothing,
            period=vehicle.period,
            stale=max(_STALE, (MISSED_SAMPLES + 0.5) * slowest),
            time=-math.inf,
        )
        self._detumble = bind(_detumble, state, actuators.coils, actuators.wheels)

    def step(self, estimate: Estimate) -> None:
        field = freshest(self._observations.fields)
        gyro = estimate.rate, not estimate.gyro_lost, estimate.magnetic_field
        if not self._detumble(field.value, field.age, estimate.time, *gyro):
            text = "detumble cannot go on: the spin is too fast for the loop, so the coils are off"
            self._events.repeating(Severity.WARNING, Code.OVERDUE, text)


@entry
def _detumble(
    states: Annotated[Table, STATE],
    coils: ActuatorTable,
    wheels: ActuatorTable,
    reading: Array,
    age: float,
    time: float,
    rate: Array,
    has_gyro: bool,
    field: Array,
) -> bool:
    """False if the coils are off because they would add to the spin."""
    state = states[0]
    for wheel in wheels:
        wheel.request = -wheel.friction  # so that they keep their momentum out of the body
    turning = norm(rate) if has_gyro else state.turning
    delay = turning * (max(state.spacing, state.period) + age)
    lags = delay + math.atan(turning * state.smoothing) > _MOST_LAG
    fresh = _follow_field(state, reading, time, 0.0 if lags else state.smoothing)
    if has_gyro and (state.by_rate or lags):
        if turning * state.period > _MOST_TURN:
            return False
        exert(coils, scale(rate, -state.gain), field_ahead(field, rate, state.period))
    elif delay > _MOST_LAG:
        return False
    elif fresh and norm(state.field) > 0.0:
        spread, strength = diagonal(1e-9), dot(state.field, state.field)
        for coil in coils:
            spread = add_outer(spread, vector(coil.axis), share_of(coil))
        dipole = solve(spread, scale(vector(state.change), -state.gain / strength))
        for coil in coils:
            coil.request = dot(vector(coil.axis), dipole)
    return True


@kernel
def _follow_field(state: Record, reading: Array, time: float, smoothing: float) -> bool:
    """Returns whether its rate of change is known."""
    waited = time - state.time
    fresh = 0.0 < waited < state.stale
    if math.isfinite(reading[0]):
        slope = scale(subtract(vector(reading), vector(state.field)), 1 / waited if fresh else 0.0)
        share = servo_share(smoothing, waited) if fresh else 1.0
        put(state.change, add(vector(state.change), subtract(slope, vector(state.change)), share))
        if fresh:
            state.spacing = waited
            state.turning = math.atan2(norm(cross(reading, state.field)), dot(reading, state.field)) / waited
        put(state.field, vector(reading))
        state.time = time
    return fresh
