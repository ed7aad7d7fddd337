"""How a flight software's torque answers small motions about its target: its stiffness and its damping."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fsw.sensors.driver import observed
from fsw.sensors.observations import Observed
from protocol.core.jit import Array
from protocol.vehicle import Vehicle

# One tick, after which the offset changes at the given rate. Returns the offset, and each actuator's torque.
Tick = Callable[[Array], tuple[Array, Array]]

_PATH = (1, 0, -1, -1, 0, 1)  # about each axis: out, hold, across, hold and back
_SIGNIFICANT = 4.0  # standard errors


@dataclass
class Slopes:
    """For each actuator, how its torque on the body falls as each component of a stimulus rises."""

    matrices: Array  # by actuator, axis of the torque, and axis of the stimulus
    errors: Array  # the standard error of each trace

    @classmethod
    def between(cls, sides: list[tuple[Array, Array]], step: float) -> "Slopes":
        """`sides` has, for each axis, the torques at each tick with the stimulus `step` higher, and then lower."""
        matrices = np.stack([(low.mean(axis=0) - high.mean(axis=0)) / step for high, low in sides], axis=-1)
        variances = sum(side[:, :, axis].var(axis=0) / len(side) for axis, pair in enumerate(sides) for side in pair)
        return cls(matrices, np.sqrt(variances) / step)

    def signs(self, among: Array, least_share: float) -> Array:
        """1 where an actuator opposes the stimulus, -1 where it feeds it, and 0 where that is not clear."""
        traces = np.trace(self.matrices, axis1=1, axis2=2) * among
        clear = np.abs(traces) > np.maximum(_SIGNIFICANT * self.errors, least_share * np.abs(traces).max(initial=0))
        return np.sign(traces) * clear


@dataclass
class Response:
    rest: Array  # each actuator's torque on the target
    stiffness: Slopes
    damping: Slopes

    def totals(self, weights: Array) -> tuple[Array, Array, Array]:
        """The three of them for the whole vehicle."""
        parts = self.rest, self.stiffness.matrices, self.damping.matrices
        rest, stiffness, damping = (np.tensordot(weights, part, 1) for part in parts)
        return rest, stiffness, damping

    def resting_angle(self, weights: Array, inertia: Array) -> float:
        """How far from the target the vehicle would come to rest. Infinite if it is not drawn back on every axis."""
        rest, stiffness, _ = self.totals(weights)
        pulls = np.linalg.eigvals(np.linalg.solve(inertia, stiffness)).real
        if pulls.min() <= 1e-3 * np.abs(pulls).max():
            return math.inf
        return float(np.linalg.norm(np.linalg.solve(stiffness, rest)))

    def damping_ratio(self, weights: Array, inertia: Array) -> float:
        """The median over the body axes."""
        _, stiffness, damping = self.totals(weights)
        return float(np.median(damping.diagonal() / (2 * np.sqrt(np.abs(stiffness * inertia).diagonal()))))


def leg_ticks(vehicle: Vehicle) -> int:
    """About a second, and long enough for every sensor of the attitude to catch up in its first half."""
    positions, period = observed(vehicle, Observed.POSITION), vehicle.period
    sheets = [reading.sheet for reading in vehicle.readings if reading.device not in positions]
    lag = max((sheet.ticks_late(period) + sheet.ticks_between_samples(period) for sheet in sheets), default=1)
    return max(10, min(40, round(vehicle.rate_hz)), 3 * lag)


def measure(tick: Tick, rate: float, ticks: int) -> Response:
    """Stiffness is taken while the vehicle is held still, so that no filter's lag can pass for it."""
    holds, moves = [], []
    for axis in np.eye(3):
        samples = [tick(axis * rate * way) for way in _PATH for _ in range(ticks)]
        offsets, torques = (np.array(values) for values in zip(*samples, strict=True))
        legs = np.arange(len(samples)).reshape(len(_PATH), ticks)[:, ticks // 2 :]  # the settled half of each
        high, low, rising, falling = legs[1], legs[4], legs[[0, 5]].ravel(), legs[[2, 3]].ravel()
        angle = offsets @ axis
        span = angle[high].mean() - angle[low].mean()
        holds.append((torques[high], torques[low]))
        unsprung = torques - np.multiply.outer(angle, (torques[high] - torques[low]).mean(axis=0) / span)
        moves.append((unsprung[rising], unsprung[falling]))
    return Response(np.mean(holds, axis=(0, 1, 2)), Slopes.between(holds, span), Slopes.between(moves, 2 * rate))
