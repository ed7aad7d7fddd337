"""The bounded quadratic program behind KKT steering, bounded steering and allocation, solved by DAQP.

    minimise x' H x / 2 + f' x  over  lower <= x <= upper

Variables are scaled so that H has a unit diagonal. Unscaled, DAQP can be 2% wrong and report success.
"""

import math

import daqp
import numpy as np

from fsw.least_norm import least_norm
from fsw.rows import Rows
from protocol.core.jit import Array, Grid, entry, kernel
from protocol.core.vectors import Matrix, Vector, clip, dot, product
from protocol.events import Code, Events, Severity

# A problem is one array: the rows of H, then these four.
LINEAR, LOWER, UPPER, SCALE = range(-4, 0)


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
        self._events = events

    def solve(self, sealed: bool, actuators: Rows, torque: Array) -> None:
        """Write the solution to the requests. If there is none, fall back on the pseudo-inverse."""
        if sealed:
            solution, _, status, _ = daqp.solve(*self._arguments, primal_tol=1e-12)
            if status == 1:
                _unscale(solution, self.terms, actuators)
                return
        cause = f"DAQP returned status {status}" if sealed else "the problem is not finite"
        self._events.repeating(Severity.WARNING, Code.SOLVER_FAILED, f"{cause}; the pseudo-inverse stands in")
        least_norm(actuators, torque)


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
def _unscale(solution: Array, terms: Grid, actuators: Rows) -> None:
    for i, actuator in enumerate(actuators):
        actuator.request = clip(solution[i] / terms[SCALE, i], actuator.lower, actuator.upper)
