"""Backstepping tracking control with an integral term (Wu et al. 2019, equation 37, reconstructed).

    P = e0 + [e x]      e' = P we / 2      g = exp(-kappa |x|^2 / 2 - |e|^2 / 2)      x = integral of e
    a = -2 P^-1 ((k1 + k2) e' + (k1 k2 + kappa + g) e + k2 kappa x + P' we / 2)

P is singular at 180 deg of error. The error is capped at `max_error`, so the law never gets there,
and closes a large error at a steady rate.
"""

import math

import numpy as np

from fsw.control.base import Controller, tracking_error, warn_if_unstable
from fsw.stage import StageSettings
from fsw.values import Demand, Estimate, Reference, References
from protocol.core.jit import Array, Grid, entry
from protocol.core.rotations import imaginary
from protocol.core.settings import NonNegative, Positive, key
from protocol.core.units import DEGREE
from protocol.core.vectors import add, cross, dot, norm, product, put, rows, scale, unit, vector
from protocol.vehicle import Vehicle


class Backstepping(Controller):
    """Tight tracking of a moving reference, with integral action."""

    class Settings(StageSettings):
        k1: Positive = key(50.0, "1/s", "The fast pole. At 10 Hz use 3.")
        k2: Positive = key(1.0, "1/s", "The slow pole.")
        kappa: NonNegative = key(1e-5, "1/s^2", "Integral gain.")
        max_error: float = key(2 * DEGREE, "rad", "A larger error is treated as this one.", gt=0, le=2.5)

        def check(self, vehicle: Vehicle) -> None:
            warn_if_unstable("backstepping", self.k1 * self.k2 + self.kappa + 1, self.k1 + self.k2, vehicle)

    def setup(self) -> None:
        settings = self.settings
        gains = settings.k1, settings.k2, settings.kappa, math.sin(settings.max_error / 2), self.period
        self._state = gains, self.vehicle.inertia, np.zeros(3)

    def step(self, estimate: Estimate, reference: Reference, demand: Demand) -> None:
        _control(
            *self._state, estimate.attitude, estimate.rate, estimate.stored_momentum, reference.table, demand.torque
        )


@entry
def _control(
    gains: tuple[float, float, float, float, float],
    inertia: Grid,
    integral: Array,
    attitude: Array,
    rate: Array,
    stored: Array,
    reference: References,
    out: Array,
) -> None:
    k1, k2, kappa, cap, period = gains
    error, we, following = tracking_error(attitude, rate, reference)
    e0, e = error[0], imaginary(error)
    if norm(e) > cap:
        e0, e = math.sqrt(1 - cap * cap), scale(unit(e), cap)
    else:
        put(integral, add(vector(integral), e, period))
    x = vector(integral)

    e_rate = scale(add(cross(e, we), we, e0), 0.5)
    p_rate_we = add(cross(e_rate, we), we, -dot(e, we) / 2)
    g = math.exp(-(kappa * dot(x, x) + dot(e, e)) / 2)
    v = add(add(add(scale(e_rate, k1 + k2), e, k1 * k2 + kappa + g), x, k2 * kappa), p_rate_we, 0.5)
    p_inverse_v = add(add(scale(v, e0), e, dot(e, v) / e0), cross(e, v), -1.0)

    w, j = vector(rate), rows(inertia)
    put(out, add(product(j, add(following, p_inverse_v, -2.0)), cross(w, add(product(j, w), vector(stored)))))
