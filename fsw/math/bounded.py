"""The bounded quadratic program behind KKT steering, bounded steering and allocation, solved by DAQP.

    minimise x' H x / 2 + f' x  over  lower <= x <= upper

Variables are scaled so that H has a unit diagonal. Unscaled, DAQP can be 2% wrong and report success.
Most cycles end on the same bounds as the one before, so that is tried first, which costs a fifth of calling DAQP.
"""

import math

import daqp
import numpy as np

from fsw.actuators.table import ACTUATOR, Rows
from fsw.math.least_norm import least_norm
from protocol.core.jit import Array, Grid, bind, entry, kernel, table
from protocol.core.vectors import Matrix, Vector, clip, dot, product
from protocol.events import Code, Events, Severity

# A problem is one array: the rows of H, then these four.
LINEAR, LOWER, UPPER, SCALE = range(-4, 0)
_ON_A_BOUND = 1e-10  # of a variable's range


class BoundedProblem:
    """A law's kernel fills `terms` with `begin`, `add_torque_cost` and `add_effort_cost`, and ends with `seal`."""

    def __init__(self, size: int, events: Events) -> None:
        self.terms = np.zeros((size + 4, size))
        self._arguments = (
            self.terms[:size],
            self.terms[LINEAR],
            np.zeros((0, size)),
            self.terms[UPPER],
            self.terms[LOWER],
        )
        self._events, self._sides = events, np.zeros(size)  # of each variable: -1 or 1 on a bound, and 0 if free
        self._solve_as_before = bind(_solve_as_before, self.terms, self._sides, np.zeros((size + 1, size)))

    def solve(self, sealed: bool, actuators: Rows, torque: Array) -> None:
        """Write the solution to the requests. If there is none, fall back on the pseudo-inverse."""
        if sealed:
            if self._solve_as_before(actuators):
                return
            solution, _, status, _ = daqp.solve(*self._arguments, primal_tol=1e-12)
            if status == 1:
                _conclude(solution, self.terms, self._sides, actuators)
                return
        cause = f"DAQP returned status {status}" if sealed else "the problem is not finite"
        self._events.repeating(Severity.WARNING, Code.SOLVER_FAILED, f"{cause}; the pseudo-inverse stands in")
        least_norm(actuators, torque)


def rehearse() -> None:
    """Compile what only a change of bounds needs."""
    _conclude(np.zeros(0), np.zeros((0, 0)), np.zeros(0), table(ACTUATOR, 0))


@kernel
def begin(terms: Grid) -> None:
    for i in range(len(terms)):
        for j in range(terms.shape[1]):
            terms[i, j] = 0.0


@kernel
def add_torque_cost(terms: Grid, columns: Grid, weight: Matrix, torque: Vector) -> None:
    """Add (B x - torque)' weight (B x - torque), where `columns[i]` is column i of B."""
    for i in range(len(columns)):
        weighted = product(weight, (columns[i, 0], columns[i, 1], columns[i, 2]))
        terms[LINEAR, i] -= dot(weighted, torque)
        for j in range(len(columns)):
            terms[i, j] += dot(weighted, (columns[j, 0], columns[j, 1], columns[j, 2]))


@kernel
def add_effort_cost(terms: Grid, i: int, weight: float, preferred: float) -> None:
    """Add weight * (x_i - preferred)^2."""
    terms[i, i] += weight
    terms[LINEAR, i] -= weight * preferred


@kernel
def seal(terms: Grid, actuators: Rows) -> bool:
    """Take the bounds from the actuators and scale the problem. False if it is not finite."""
    total = 0.0
    for i in range(len(actuators)):
        terms[SCALE, i] = math.sqrt(terms[i, i])
    for i, actuator in enumerate(actuators):
        size = terms[SCALE, i]
        terms[LOWER, i], terms[UPPER, i] = actuator.lower * size, actuator.upper * size
        terms[LINEAR, i] /= size
        total += terms[LINEAR, i]
        for j in range(len(actuators)):
            terms[i, j] /= size * terms[SCALE, j]
            total += terms[i, j]
    return math.isfinite(total)


@entry
def _solve_as_before(terms: Grid, sides: Array, work: Grid, actuators: Rows) -> bool:
    """Hold some variables on their bounds, and solve for the rest by Cholesky's method. True if that is the optimum."""
    size, x = len(sides), work[-1]
    for i in range(size):
        sides[i] = 1.0 if terms[LOWER, i] == terms[UPPER, i] else sides[i]
        x[i] = terms[UPPER, i] if sides[i] > 0 else terms[LOWER, i] if sides[i] < 0 else -terms[LINEAR, i]
    for i in range(size):  # the row of a held variable is that of the identity
        for j in range(size):
            x[i] -= terms[i, j] * x[j] if sides[j] and not sides[i] else 0.0
        for j in range(i + 1):
            left = 1.0 * (i == j) if sides[i] or sides[j] else terms[i, j]
            for k in range(j):
                left -= work[i, k] * work[j, k]
            work[i, j] = math.sqrt(left) if i == j else left / work[j, j]
    for i in range(size):
        for k in range(i):
            x[i] -= work[i, k] * x[k]
        x[i] /= work[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            x[i] -= work[k, i] * x[k]
        x[i] /= work[i, i]
    for i in range(size):
        slope = terms[LINEAR, i]
        for j in range(size):
            slope += terms[i, j] * x[j]
        pressed = sides[i] * slope <= 0.0 or terms[LOWER, i] == terms[UPPER, i]
        if not (pressed and terms[LOWER, i] <= x[i] <= terms[UPPER, i]):
            return False
    _unscale(x, terms, actuators)
    return True


@entry
def _conclude(solution: Array, terms: Grid, sides: Array, actuators: Rows) -> None:
    for i, x in enumerate(solution):
        near = _ON_A_BOUND * (terms[UPPER, i] - terms[LOWER, i])
        sides[i] = 1.0 if x >= terms[UPPER, i] - near else -1.0 if x <= terms[LOWER, i] + near else 0.0
    _unscale(solution, terms, actuators)


@kernel
def _unscale(solution: Array, terms: Grid, actuators: Rows) -> None:
    for i, actuator in enumerate(actuators):
        actuator.request = clip(solution[i] / terms[SCALE, i], actuator.lower, actuator.upper)
