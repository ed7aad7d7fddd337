"""Cooperative-game steering of CMGs and wheels together (Wu et al. 2019).

The players share the torque so as to minimise the sum of squared gimbal rates and wheel accelerations,
and negotiate again over whatever round-off leaves. The outcome is the minimum-norm pseudo-inverse.
"""

import math

from fsw.actuators.table import GIMBAL, ActuatorTable, authority, beyond_idle
from fsw.math.least_norm import fit_limits
from fsw.steering.base import Steering
from fsw.values import Estimate, Reference
from protocol.core.arrays import as_torque
from protocol.core.jit import Array, Record, entry, kernel
from protocol.core.vectors import ZERO, Matrix, Vector, add, add_outer, diagonal, dot, norm
from protocol.vehicle import Vehicle

_ROUNDS = 5
_AGREED = 1e-14  # of the torque


class CooperativeGame(Steering):
    """The least gimbal rate and wheel acceleration that gives the torque, scaled into the limits."""

    steers_wheels = True

    class Settings(Steering.Settings):
        def check(self, vehicle: Vehicle) -> None:
            super().check(vehicle)
            vehicle.require("wheel", f"'{self.type}' steering", at_least=3)

    def step(self, torque: Array, estimate: Estimate, reference: Reference) -> None:
        _negotiate(self.actuators.steered, as_torque(torque))


@kernel
def _stake(player: Record) -> float:
    """The square of what turns a player's strategy, a rate or an acceleration, into its command."""
    return 1.0 if player.kind == GIMBAL else player.inertia**2


@kernel
def _prices(m: Matrix, r: Vector) -> Vector:
    """The multipliers in M lambda = r, by the paper's elimination with its spurious factor a12 removed."""
    (a1, a12, a13), (_, a2, a23), (_, _, a3) = m
    minor = a12**2 - a1 * a2
    d = a2 * a13**2 - 2 * a12 * a13 * a23 + a1 * a23**2 + a3 * minor
    l3 = ((a2 * a13 - a12 * a23) * r[0] + (a1 * a23 - a12 * a13) * r[1] + minor * r[2]) / d
    l2 = (a12 * r[0] - a1 * r[1] - (a12 * a13 - a1 * a23) * l3) / minor
    return (r[0] - a12 * l2 - a13 * l3) / a1, l2, l3


@entry
def _negotiate(players: ActuatorTable, torque: Array) -> None:
    m = diagonal(0.0)
    for player in players:
        m = add_outer(m, authority(player), -_stake(player) / 2)
    wanted = unmet = beyond_idle(players, torque)
    prices, before = ZERO, math.inf
    for _ in range(1 + _ROUNDS):
        prices, unmet = add(prices, _prices(m, unmet)), wanted
        for player in players:
            player.request = -_stake(player) * dot(authority(player), prices) / 2
            unmet = add(unmet, authority(player), -player.request)
        if not _AGREED * norm(wanted) < norm(unmet) < before:
            break
        before = norm(unmet)
    fit_limits(players)
