"""Moves three working gimbals off a singularity that they have come to rest on.

Three have no null motion, so only a few separate sets of angles hold the momentum that is needed. When the present
set is singular and the vehicle drifts, the torque demand is ignored for a few seconds while they turn to another.
"""

import math
from typing import Annotated

from fsw.actuators.table import ActuatorTable
from fsw.control.base import tracking_error
from fsw.stage import Stage
from fsw.steering.geometry import nominal_momentum
from fsw.values import Estimate, Reference, References
from protocol.core.jit import Array, Record, Table, bind, entry, kernel, record, table
from protocol.core.rotations import to_rotation_vector
from protocol.core.units import DEGREE
from protocol.core.vectors import (
    Matrix,
    Vector,
    add,
    add_outer,
    adjugate,
    determinant,
    diagonal,
    norm,
    product,
    put,
    rows,
    scale,
    solve,
    turn,
    vector,
    wrap,
)
from protocol.events import Code, Severity

STATE = record(inertia=(3, 3), looked=float, since=float, until=float, goal=3, first=int, second=int, third=int)
_WORKS = 0.1  # effectiveness
_SINGULAR, _SOUND = 0.15, 0.3  # least singular values of the Jacobian, over a rotor's momentum
_OFF_TARGET, _AT_REST = 0.1 * DEGREE, 0.2 * DEGREE
_LOOK_EVERY, _PATIENCE, _LEAST_TIME = 0.5, 20.0, 0.2  # s
_ARRIVED, _LONGEST_STEP, _STEPS = 0.02, 0.7, 25  # rad, rad, and steps of Newton's method


class Recovery:
    def __init__(self, steering: Stage) -> None:
        state = table(STATE, 1, inertia=steering.vehicle.inertia, looked=-math.inf, since=math.inf, until=-math.inf)
        self._step = bind(_step, state, steering.actuators.gimbals, max(_LEAST_TIME, 2 * steering.period))
        self._events = steering.events

    def step(self, estimate: Estimate, reference: Reference) -> None:
        """During a move, it overrides the steering law's requests."""
        if seconds := self._step(estimate.time, estimate.attitude, estimate.rate, reference.table):
            text = (
                f"the three working gimbals rest on a singularity; they turn to other angles in about {seconds:.0f} s"
            )
            self._events.tell(Severity.WARNING, Code.RECOVERY, text)


@entry
def _step(
    states: Annotated[Table, STATE],
    gimbals: ActuatorTable,
    least_time: float,
    time: float,
    attitude: Array,
    rate: Array,
    reference: References,
) -> float:
    """Returns how long a move will take, in the cycle in which it begins."""
    state, begun = states[0], 0.0
    if time >= state.until and abs(time - state.looked) >= _LOOK_EVERY:
        state.looked = time
        error, rate_error, _ = tracking_error(attitude, rate, reference)
        adrift = norm(to_rotation_vector(error)) > _OFF_TARGET and norm(rate_error) < _AT_REST
        trapped = adrift and _find_three(state, gimbals)
        if trapped:
            three = gimbals[state.first], gimbals[state.second], gimbals[state.third]
            held, jacobian = _momentum(three, (three[0].angle, three[1].angle, three[2].angle))
            trapped = _least_singular(jacobian) < _SINGULAR * nominal_momentum(gimbals)
        state.since = min(state.since, time) if trapped else math.inf
        if time - state.since >= _PATIENCE:
            begun = _search(
                state, three, add(held, product(rows(state.inertia), rate_error)), nominal_momentum(gimbals)
            )
            state.since, state.until = math.inf, time + (3 * begun + 2 if begun else 0.0)
    if time < state.until:
        three = gimbals[state.first], gimbals[state.second], gimbals[state.third]
        way = _way(three, vector(state.goal))
        left = max(least_time, _time_for(three, way))
        for i in range(3):  # so that all arrive together
            three[i].request = (way[i] / left - three[i].bias) / max(three[i].effectiveness, _WORKS)
        if max(abs(way[0]), abs(way[1]), abs(way[2])) < _ARRIVED:
            state.until = time
    return begun


@kernel
def _find_three(state: Record, gimbals: ActuatorTable) -> bool:
    count = 0
    for i, gimbal in enumerate(gimbals):
        if not gimbal.failed and gimbal.effectiveness > _WORKS:
            state.first, state.second, state.third, count = state.second, state.third, i, count + 1
    return count == 3


@kernel
def _search(state: Record, three: tuple[Record, ...], needed: Vector, size: float) -> float:
    """Set the goal to the sound solution that is quickest to reach, and return that time. Zero if there is none."""
    quickest = math.inf
    for seed in range(64):
        angles = scale((seed % 4 - 1.5, seed // 4 % 4 - 1.5, seed // 16 - 1.5), math.pi / 2)
        for _ in range(_STEPS):
            held, jacobian = _momentum(three, angles)
            step = product(jacobian, solve(_gram(jacobian, 1e-6 * size**2), add(needed, held, -1.0)))
            angles = add(angles, step, _LONGEST_STEP / max(norm(step), _LONGEST_STEP))
        held, jacobian = _momentum(three, angles)
        if norm(add(needed, held, -1.0)) < 1e-6 * size and _least_singular(jacobian) >= _SOUND * size:
            seconds = _time_for(three, _way(three, angles))
            if seconds < quickest:
                quickest = seconds
                put(state.goal, angles)
    return quickest if quickest < math.inf else 0.0


@kernel
def _momentum(three: tuple[Record, ...], angles: Vector) -> tuple[Vector, Matrix]:
    """What they hold at these angles, and its slope by each."""
    a, da = _rotor(three[0], angles[0])
    b, db = _rotor(three[1], angles[1])
    c, dc = _rotor(three[2], angles[2])
    return add(add(a, b), c), (da, db, dc)


@kernel
def _rotor(gimbal: Record, angle: float) -> tuple[Vector, Vector]:
    spin, transverse = turn(vector(gimbal.axis), vector(gimbal.transverse), angle)
    return scale(spin, gimbal.inertia * gimbal.speed), scale(transverse, gimbal.inertia * gimbal.speed)


@kernel
def _gram(jacobian: Matrix, damping: float) -> Matrix:
    return add_outer(add_outer(add_outer(diagonal(damping), jacobian[0], 1.0), jacobian[1], 1.0), jacobian[2], 1.0)


@kernel
def _least_singular(jacobian: Matrix) -> float:
    """By Newton's method on the characteristic polynomial, which from zero rises to its least root."""
    gram = _gram(jacobian, 0.0)
    minors = adjugate(gram)
    a, b, c = gram[0][0] + gram[1][1] + gram[2][2], minors[0][0] + minors[1][1] + minors[2][2], determinant(gram)
    root = 0.0
    for _ in range(8):
        root -= (((root - a) * root + b) * root - c) / max((3 * root - 2 * a) * root + b, 1e-300)
    return math.sqrt(max(root, 0.0))


@kernel
def _way(three: tuple[Record, ...], goal: Vector) -> Vector:
    return wrap(goal[0] - three[0].angle), wrap(goal[1] - three[1].angle), wrap(goal[2] - three[2].angle)


@kernel
def _time_for(three: tuple[Record, ...], way: Vector) -> float:
    longest = 0.0
    for i in range(3):
        fastest = three[i].effectiveness * three[i].high + math.copysign(1.0, way[i]) * three[i].bias
        longest = max(longest, abs(way[i]) / max(fastest, _WORKS * three[i].high))
    return longest
