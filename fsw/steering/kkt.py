"""Fault-tolerant steering within the rate limits (Shen et al. 2020).

    minimise (A x - v)' W (A x - v) + x' Q x  over the rate box
    W^-1 = gamma E        Q^-1 = diag(beta) with gamma off the diagonal        gamma = gamma0 exp(-mu det(A A'))

The paper tries all 3^N sets of active limits against the KKT conditions. The problem is strictly convex,
so an active-set solver finds the same point. A uses the measured rotor speeds and the estimated faults.
"""

import math
from typing import Self

import numpy as np
from pydantic import model_validator

from fsw.actuators.table import ActuatorTable, authority, beyond_idle, request_for
from fsw.math.bounded import LINEAR, BoundedProblem, add_torque_cost, begin, scale_problem
from fsw.steering.base import Steering
from fsw.steering.geometry import dither, gram, nominal_momentum
from fsw.values import Estimate, Reference
from protocol.core.arrays import as_torque
from protocol.core.jit import Array, Grid, entry
from protocol.core.settings import EachPositive, NonNegative, Positive, key, one_each
from protocol.core.vectors import adjugate, determinant, put, scale
from protocol.vehicle import Vehicle

_LEAST_GAMMA = 1e-6  # holds the Hessian's condition number near 1e8
_BETAS = (20.0, 30.0, 50.0, 10.0)


class Kkt(Steering):
    """Singularity-robust steering that never exceeds a rate limit and makes up for estimated faults."""

    class Settings(Steering.Settings):
        gamma0: Positive = key(0.01, "", "Torque error allowed at a singularity.")
        mu: NonNegative = key(10.0, "", "How fast that fades away from one.")
        beta: EachPositive | None = key(None, "", "How freely each gimbal is used; by default 20, 30, 50, 10, ...")
        dither: float = key(0.01, "", "Size of the off-diagonal terms of E.", ge=0, lt=0.66)
        dither_frequency: float = key(10.0, "rad/s", "")
        stop_drift: bool = key(
            False, "", "Put the cost on true gimbal motion, so that biases do not carry the array away."
        )

        def check(self, vehicle: Vehicle) -> None:
            super().check(vehicle)
            one_each(self.beta, vehicle.counts["gimbal"], "beta")

        @model_validator(mode="after")
        def _definite(self) -> Self:
            if max(self.gamma0, _LEAST_GAMMA) >= np.min(self.beta or _BETAS):
                raise ValueError("gamma0 must be less than every beta, so that the weights are positive definite")
            return self

    def setup(self) -> None:
        settings, count = self.settings, self.vehicle.counts["gimbal"]
        self._problem = BoundedProblem(count, self.events)
        tuning = settings.gamma0, settings.mu, settings.dither
        self._arguments = (
            tuning,
            settings.stop_drift,
            np.resize(settings.beta or _BETAS, count),
            np.zeros((count, 3)),
            self._problem.terms,
        )

    def step(self, torque: Array, estimate: Estimate, reference: Reference) -> None:
        rows, torque = self.actuators.steered, as_torque(torque)
        is_finite = _pose(rows, torque, self.settings.dither_frequency * estimate.time, *self._arguments)
        self._problem.solve(is_finite, rows, torque)


@entry
def _pose(
    gimbals: ActuatorTable,
    torque: Array,
    phase: float,
    tuning: tuple[float, float, float],
    stop_drift: bool,
    beta: Array,
    columns: Grid,
    terms: Grid,
) -> bool:
    gamma0, mu, size = tuning
    gamma = max(_LEAST_GAMMA, gamma0 * math.exp(-mu * determinant(gram(gimbals, False))))
    e = dither(size, phase, math.pi / 2)
    w, k = adjugate(e), 1 / (determinant(e) * gamma * nominal_momentum(gimbals) ** 2)
    for i, gimbal in enumerate(gimbals):
        put(columns[i], authority(gimbal))
    begin(terms)
    add_torque_cost(terms, columns, (scale(w[0], k), scale(w[1], k), scale(w[2], k)), beyond_idle(gimbals, torque))

    coupling = 1 / gamma  # Q by the Sherman-Morrison formula
    for value in beta:
        coupling += 1 / (value - gamma)
    for i, gimbal in enumerate(gimbals):
        still = request_for(gimbal, 0.0) if stop_drift else 0.0
        for j in range(len(beta)):
            q = ((i == j) - 1 / ((beta[j] - gamma) * coupling)) / (beta[i] - gamma)
            terms[i, j] += q
            terms[LINEAR, j] -= q * still
    return scale_problem(terms, gimbals)
