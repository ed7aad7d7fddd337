"""Attitude takeover by cellular modules that play a Nash game (Lang and de Ruiter).

One orientation module pulls two directions toward where they belong. Each rate module damps the motion
from its own gyro alone, by a static gain or through a passive filter. The baseline feeds the whole state
to every rate module and has no use for the orientation module.
"""

import math
from functools import partial
from typing import Literal

import numpy as np

from fsw.control.base import Controller
from fsw.control.riccati import solve_nash
from fsw.sensors.driver import require
from fsw.sensors.observations import Observed
from fsw.stage import StageSettings
from fsw.values import Demand, Estimate, Reference
from protocol.core.jit import Array, Grid, Table, kernel, record, table
from protocol.core.rotations import conjugate, imaginary, multiply, quaternion, relative, rotate, rotate_back
from protocol.core.settings import Axis, EachNonNegative, EachPositive, Positive, key, one_each
from protocol.core.vectors import ZERO, add, cross, put, scale, vector
from protocol.vehicle import Vehicle

# u = -(direct y + gain x). x is the vehicle's state in the baseline, and otherwise follows x <- keep x + inject y.
PLAYER = record(module=int, mount=4, direct=(3, 3), gain=(3, 6), keep=(6, 6), inject=(6, 3), state=6, before=6)


class Nash(Controller):
    """Commands each cellular module from that module's own sensor."""

    commands_modules = True
    needs_navigation = False

    class Settings(StageSettings):
        feedback: Literal["static", "dynamic", "state"] = key("static", "", "`state` is the baseline.")
        orientation_module: int | None = key(None, "", "Its number; by default the last. The rest are rate modules.")
        stiffness: Positive = key(2.55, "N m", "Gain of the orientation module.")
        directions: list[Axis] = key([[0.0, 0.0, 1.0], [0.0, 7**0.5 / 4, 0.75]], "", "What it aligns, in target axes.")
        attitude_weight: EachNonNegative = key(0.0, "", "Each rate module's cost of attitude error.")
        rate_weight: EachPositive = key(5.9, "", "Each rate module's cost of body rate.")
        own_weight: EachPositive = key(0.043, "", "Each rate module's cost of its own torque.")
        cross_weight: EachNonNegative = key(0.043, "", "Each rate module's cost of the others' torque.")
        inertia_weighted: bool = key(False, "", "Take the inverse of own_weight * inertia as the cost of own torque.")

        def check(self, vehicle: Vehicle) -> None:
            vehicle.require("module", "the Nash controller", at_least=2)
            vehicle.check_device("module", self.orientation_module or 1)
            if self.feedback == "state":
                require(vehicle, "state feedback", Observed.ATTITUDE)
            for name in ("attitude_weight", "rate_weight", "own_weight", "cross_weight"):
                one_each(getattr(self, name), vehicle.counts["module"] - 1, name)
            design(self, vehicle)

    def setup(self) -> None:
        self._players = design(self.settings, self.vehicle)
        orienting = (self.settings.orientation_module or self.vehicle.counts["module"]) - 1
        mount = np.array(self.vehicle.spacecraft.modules.mounts[orienting], float)
        directions = np.array(self.settings.directions, float).reshape(-1, 3)
        attitudes, rates = (
            self.actuators.readings[f"measured_module_{name}"].reshape(self.vehicle.counts["module"], -1)
            for name in ("attitude", "rate")
        )
        self._orient = partial(_orient, orienting, mount, directions, self.settings.stiffness, attitudes)
        self._damp = partial(_damp, self._players, rates)

    def step(self, estimate: Estimate, reference: Reference, demand: Demand) -> None:
        torques = demand.module_torques
        demand.torque[...] = 0.0
        if self.settings.feedback == "state":
            error = scale(imaginary(relative(reference.attitude, estimate.attitude)), 2.0)
            self._players["state"] = (*error, *estimate.rate)
        else:
            self._orient(reference.attitude, torques, demand.torque)
        self._damp(torques, demand.torque)


def design(settings: Nash.Settings, vehicle: Vehicle) -> Table:
    """Solve the game on the model linearised about the target, and give each rate module its law."""
    from scipy.linalg import expm

    mounts, inertia, eye, zero = vehicle.spacecraft.modules.mounts, vehicle.inertia, np.eye(3), np.zeros((3, 3))
    modules = [i for i in range(len(mounts)) if i + 1 != (settings.orientation_module or len(mounts))]
    count = len(modules)
    spring = sum((eye - np.outer(d, d) for d in settings.directions), zero) * settings.stiffness / 2
    if settings.feedback == "state":
        spring = zero
    elif np.linalg.eigvalsh(spring)[0] < 1e-6 * settings.stiffness:
        raise ValueError("directions needs two that are not parallel")
    axes = [np.array([rotate(tuple(mounts[i]), tuple(e)) for e in eye]).T for i in modules]
    a = np.block([[zero, eye], [-np.linalg.solve(inertia, spring), zero]])
    b = [np.vstack([zero, np.linalg.solve(inertia, axis)]) for axis in axes]

    weights = settings.attitude_weight, settings.rate_weight, settings.own_weight, settings.cross_weight
    attitude, rate, own, other = (np.broadcast_to(weight, count) for weight in weights)
    q = [np.diag(np.repeat([attitude[i], rate[i]], 3)) for i in range(count)]
    r = [[(own if i == j else other)[i] * eye for j in range(count)] for i in range(count)]
    for i, axis in enumerate(axes if settings.inertia_weighted else ()):
        r[i][i] = np.linalg.inv(own[i] * axis.T @ inertia @ axis)
    game = solve_nash(a, b, q, r)

    players = table(PLAYER, count, module=modules, mount=[mounts[i] for i in modules])
    for i, (player, gain) in enumerate(zip(players, game.gains, strict=True)):
        if settings.feedback == "static":
            player.direct = gain[:, 3:] @ axes[i]
            if np.linalg.eigvalsh(player.direct + player.direct.T)[0] <= 0:
                raise ValueError(f"these weights give module {modules[i] + 1} a gain that does not damp")
            continue
        player.gain = gain
        if settings.feedback == "dynamic":  # the passive filter, held exactly over a period
            held = expm(
                np.block([[game.closed_loop, np.linalg.solve(game.costs[i], gain.T)], [np.zeros((3, 9))]])
                * vehicle.period
            )
            player.keep, player.inject = held[:6, :6], held[:6, 6:]
    return players


@kernel
def _orient(
    module: int,
    mount: Array,
    directions: Grid,
    stiffness: float,
    attitudes: Grid,
    target: Array,
    torques: Grid,
    total: Array,
) -> None:
    seen = quaternion(attitudes[module])
    if math.isfinite(seen[0]):
        to_module, pull = multiply(conjugate(seen), quaternion(target)), ZERO
        for direction in directions:
            pull = add(
                pull,
                cross(rotate_back(quaternion(mount), vector(direction)), rotate(to_module, vector(direction))),
                stiffness / 2,
            )
        put(torques[module], pull)
        put(total, rotate(quaternion(mount), pull))


@kernel
def _damp(players: Table, gyros: Grid, torques: Grid, total: Array) -> None:
    for player in players:
        gyro = vector(gyros[player.module])
        if not math.isfinite(gyro[0]):
            gyro = ZERO
        torque, before = torques[player.module], player.before
        put(before, player.state)
        for i in range(3):
            torque[i] = -_inner(player.direct[i], gyro) - _inner(player.gain[i], before)
        for i in range(6):
            player.state[i] = _inner(player.keep[i], before) + _inner(player.inject[i], gyro)
        put(total, add(vector(total), rotate(quaternion(player.mount), vector(torque))))


@kernel
def _inner(row: Array, values: Array) -> float:
    total = 0.0
    for i in range(len(row)):
        total += row[i] * values[i]
    return total
