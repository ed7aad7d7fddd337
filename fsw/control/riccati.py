"""The coupled Riccati equations of a linear-quadratic Nash game, solved by Lyapunov iteration.

Player i chooses u_i in x' = A x + sum B_j u_j to minimise the integral of x' Q_i x + sum u_j' R_ij u_j.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from protocol.core.jit import Array

_TOLERANCE = 1e-11
_MAX_ITERATIONS = 500


class Equilibrium(NamedTuple):
    costs: list[Array]  # P_i: player i's cost from x is x' P_i x
    gains: list[Array]  # K_i: u_i = -K_i x
    closed_loop: Array


def solve_nash(
    a: Array, b: Sequence[Array], q: Sequence[Array], r: Sequence[Sequence[Array]], start: Sequence[Array] | None = None
) -> Equilibrium:
    """The stabilising feedback equilibrium. Raises `ValueError` if the iteration finds none.

    By default it starts from each player's own optimal regulator. From zero, an undamped plant converges
    just as well to a solution that destabilises it.
    """
    from scipy.linalg import solve_continuous_are, solve_continuous_lyapunov

    players = range(len(b))
    try:
        costs = list(start or [solve_continuous_are(a, b[i], q[i], r[i][i]) for i in players])
        for _ in range(_MAX_ITERATIONS):
            gains: list[Any] = [np.linalg.solve(r[i][i], b[i].T @ costs[i]) for i in players]
            closed = a - sum(b[i] @ gains[i] for i in players)
            loads = [q[i] + sum(gains[j].T @ r[i][j] @ gains[j] for j in players) for i in players]
            residuals = [closed.T @ costs[i] + costs[i] @ closed + loads[i] for i in players]
            if all(np.linalg.norm(residuals[i]) < _TOLERANCE * np.linalg.norm(loads[i]) for i in players):
                if np.linalg.eigvals(closed).real.max() >= 0 or min(np.linalg.eigvalsh(p)[0] for p in costs) <= 0:
                    raise ValueError("its solution does not stabilise the vehicle")
                return Equilibrium(costs, gains, closed)
            costs = [solve_continuous_lyapunov(closed.T, -load) for load in loads]
            costs = [(p + p.T) / 2 for p in costs]
        raise ValueError(f"the iteration did not converge in {_MAX_ITERATIONS} rounds")
    except ValueError as error:  # which includes numpy's LinAlgError
        raise ValueError(f"the Nash game cannot be flown with these weights: {error}") from None
