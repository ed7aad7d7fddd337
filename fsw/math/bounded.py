"""The bounded quadratic program behind KKT steering, bounded steering and allocation, solved by DAQP.

    minimise x' H x / 2 + f' x  over  lower <= x <= upper

Variables are scaled so that H has a unit diagonal. Unscaled, DAQP can be 2% wrong and report success.
Most cycles end on the same bounds as the one before, so that is tried first, which costs a fifth of calling DAQP.
"""

import math

import daqp
import numpy as np

from fsw.actuators.table import ACTUATOR, ActuatorTable
from fsw.math.least_norm import least_norm
from protocol.core.jit import Array, Grid, bind, entry, kernel, table
from protocol.core.vectors import Matrix, Vector, clip, dot, product
from protocol.events import Code, Events, Severity

# A problem is one array: the rows of H, then these four.
LINEAR, LOWER, UPPER, SCALE = range(-4, 0)
_ON_A_BOUND = 1e-10  # of a variable's range


class BoundedProblem:
    """One law's quadratic program.

    The law's kernel fills `terms` with `begin`, `add_torque_cost` and `add_effort_cost`, and then `scale_problem`.
    """

    def __init__(self, size: int, events: Events) -> None:
        self.terms = np.zeros((size + 4, size))
        self._arguments = (
            self.terms[:size],
            self.terms[LINEAR],
            np.zeros((0, size)),
            self.terms[UPPER],
            self.terms[LOWER],
        )
        self._events = events
        self._sides = np.zeros(size)  # of each variable: -1 or 1 on a bound, and 0 if free
        self._solve_as_before = bind(_solve_as_before, self.terms, self._sides, np.zeros((size + 1, size)))

    def solve(self, is_finite: bool, actuators: ActuatorTable, torque: Array) -> None:
        """Write the solution to the requests. If there is none, fall back on the pseudo-inverse."""
        if is_finite:
            if self._solve_as_before(actuators):
                return
            solution, _, status, _ = daqp.solve(*self._arguments, primal_tol=1e-12)
            if status == 1:
                _conclude(solution, self.terms, self._sides, actuators)
                return
        cause = f"DAQP returned status {status}" if is_finite else "the problem is not finite"
        self._events.repeating(Severity.WARNING, Code.SOLVER_FAILED, f"{cause}; the pseudo-inverse stands in")
        least_norm(actuators, torque)


def warm_up() -> None:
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
def scale_problem(terms: Grid, actuators: ActuatorTable) -> bool:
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
def _solve_as_before(terms: Grid, sides: Array, work: Grid, actuators: ActuatorTable) -> bool:
    """Hold on their bounds the variables that were there before, and solve for the rest. True if that is optimal."""
    x = work[-1]
    _right_hand_side(terms, sides, x)
    _cholesky_factor(terms, sides, work)
    _cholesky_solve(work, x)
    if not _is_optimal(terms, sides, x):
        return False
    _unscale(x, terms, actuators)
    return True


@kernel
def _right_hand_side(terms: Grid, sides: Array, x: Array) -> None:
    """Put into `x` the bound of each held variable, and for each free one -f less the pull of those that are held."""
    for i in range(len(sides)):
        if terms[LOWER, i] == terms[UPPER, i]:
            sides[i] = 1.0
        if sides[i] > 0:
            x[i] = terms[UPPER, i]
        elif sides[i] < 0:
            x[i] = terms[LOWER, i]
        else:
            x[i] = -terms[LINEAR, i]
    for i in range(len(sides)):
        for j in range(len(sides)):
            if sides[j] and not sides[i]:
                x[i] -= terms[i, j] * x[j]


@kernel
def _cholesky_factor(terms: Grid, sides: Array, factor: Grid) -> None:
    """Factor H, with the row and the column of each held variable replaced by those of the identity."""
    for i in range(len(sides)):
        for j in range(i + 1):
            left = terms[i, j]
            if sides[i] or sides[j]:
                left = 1.0 if i == j else 0.0
            for k in range(j):
                left -= factor[i, k] * factor[j, k]
            factor[i, j] = math.sqrt(left) if i == j else left / factor[j, j]


@kernel
def _cholesky_solve(factor: Grid, x: Array) -> None:
    """Replace the right-hand side in `x` by the solution, through forward and back substitution."""
    size = len(x)
    for i in range(size):
        for k in range(i):
            x[i] -= factor[i, k] * x[k]
        x[i] /= factor[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            x[i] -= factor[k, i] * x[k]
        x[i] /= factor[i, i]


@kernel
def _is_optimal(terms: Grid, sides: Array, x: Array) -> bool:
    """The KKT conditions: each variable is within its bounds, and the gradient presses each held one on its bound."""
    for i in range(len(sides)):
        gradient = terms[LINEAR, i]
        for j in range(len(sides)):
            gradient += terms[i, j] * x[j]
        pressed = sides[i] * gradient <= 0.0 or terms[LOWER, i] == terms[UPPER, i]
        if not (pressed and terms[LOWER, i] <= x[i] <= terms[UPPER, i]):
            return False
    return True


@entry
def _conclude(solution: Array, terms: Grid, sides: Array, actuators: ActuatorTable) -> None:
    """Note which variables DAQP's solution has on a bound, and write it to the requests."""
    for i, x in enumerate(solution):
        near = _ON_A_BOUND * (terms[UPPER, i] - terms[LOWER, i])
        if x >= terms[UPPER, i] - near:
            sides[i] = 1.0
        elif x <= terms[LOWER, i] + near:
            sides[i] = -1.0
        else:
            sides[i] = 0.0
    _unscale(solution, terms, actuators)


@kernel
def _unscale(solution: Array, terms: Grid, actuators: ActuatorTable) -> None:
    for i, actuator in enumerate(actuators):
        actuator.request = clip(solution[i] / terms[SCALE, i], actuator.lower, actuator.upper)
