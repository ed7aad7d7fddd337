"""The MEKF's beliefs, and how they start.

One direction leaves the turn about it unknown, and no single filter can be that vague. A start from one therefore
runs several, spread round that turn, until the samples leave only one of them likely.
"""

import math

import numpy as np

from fsw.navigation.advance import absorb, standing
from fsw.navigation.backlog import ATTITUDE, RATE, Log, sample_at
from fsw.navigation.belief import HEAD, SENSORS, SPIN, Belief, beliefs, fit_together, widen_drift
from protocol.core.jit import Array, Table, entry, kernel
from protocol.core.rotations import align, conjugate, from_rotation_vector, multiply, quaternion, shortest_arc
from protocol.core.units import DEGREE
from protocol.core.vectors import cross, norm, put, scale, vector

_GUESSES = 8
_TEMPER = 4.0  # by which their log-likelihoods are divided, since the model is never exact
_UNKNOWN_RATE = 10 * DEGREE
_START_TILT = 10 * DEGREE
_MOST_SPREAD = 25 * DEGREE  # of a start from two directions
_TRUSTED = 0.02  # of the prior deviation
_FIRST_CAUTION = 6 * DEGREE
_LATELY = 10.0  # s for which the gyro may carry the first of those


class Bank:
    """`live` has the likeliest belief first. `present` is a copy of that one, for running ahead."""

    def __init__(self, log: Log, tuning: Table, blocks: list[list[float]], may_trust: bool) -> None:
        """`blocks` has the deviations of each source's states, before any sample. If it `may_trust`, two directions
        that agree at the start are taken to be calibrated, until a sensor disagrees."""
        self._may_trust, self.trusts = may_trust, False
        self._log, self._tuning = log, tuning
        self._prior = np.square([0.0] * 3 + [_UNKNOWN_RATE] * 3 + [value for block in blocks for value in block])
        places = SENSORS + np.cumsum([0.0, *map(len, blocks)])[:-1]
        self._memory, (*self._all, self.present) = beliefs(_GUESSES + 1, places, len(self._prior))
        self._heads = self._memory[:_GUESSES, : HEAD.itemsize // 8].view(HEAD)[:, 0]
        self.best_and_present = self._memory[0], self._memory[-1]  # their memory
        self.best, self.live, self.starts = self._all[0], self._all[:1], 0
        self.best.state.covariance[...] = np.diag(self._prior)
        kinds = np.repeat(log.sources["kind"], list(map(len, blocks)))
        self._calibration = SENSORS + np.flatnonzero(kinds > ATTITUDE)
        self.ambiguity = 0.0  # rad; how far the others are from the likeliest, each weighed by its likelihood

    def weigh(self) -> None:
        """Bring the others through the oldest cycle too. The likeliest goes on alone once they add little to it."""
        for belief in self.live[1:]:
            absorb(belief, self._log, self._tuning, True)
        costs, attitudes = self._heads["cost"], self._heads["attitude"]
        if likeliest := int(costs.argmin()):
            self._memory[[0, likeliest]] = self._memory[[likeliest, 0]]
        weights = np.exp((costs[0] - costs) / (2 * _TEMPER))
        angles = 2 * np.arccos(np.minimum(1.0, np.abs(attitudes @ attitudes[0])))
        self.ambiguity = math.sqrt(weights @ angles**2 / weights.sum())
        if self.ambiguity**2 < 0.2 * self.best.state.covariance[:SPIN, :SPIN].trace():
            self.live, self.ambiguity = self._all[:1], 0.0

    def partner(self, index: int, time: float) -> int | None:
        """A direction that fixes the attitude together with this one, which has just been seen."""
        tallies, sources = self.best.tallies, self._log.sources
        lately = (time - tallies["heard"] < _LATELY) & (sources["kind"] > ATTITUDE)
        for other in np.flatnonzero(lately).tolist():
            if _spread_of_pair(self.best, index, other) < _MOST_SPREAD and fit_together(tallies[index], tallies[other]):
                return int(other)
        return None

    def start(self, index: int, drift: float) -> None:
        """Start afresh from a sample of the oldest cycle. `drift` is a rate error that may have led it astray."""
        best, sources = self.best, self._log.sources
        time, has_gyro = standing(best, self._log)
        from_attitude = sources[index].kind == ATTITUDE
        partner = None if from_attitude else self.partner(index, time)
        if len(self.live) > 1:
            self._forget(SENSORS)
        elif self.starts and not from_attitude:
            self._forget(int(best.places[np.count_nonzero(sources["kind"] == RATE)]))
        if has_gyro:
            gyro = sources[int(best.heads["lead"][0])]
            drift = math.hypot(drift, gyro.bias * bool(self.starts), gyro.bias_walk * math.sqrt(abs(time)))
        elif self.starts:  # a rate that was far out may be an alias of the true one
            best.state.mean[SPIN:SENSORS] *= drift < _UNKNOWN_RATE
            drift = max(drift, _UNKNOWN_RATE)
        widen_drift(best, drift, has_gyro)
        self.distrust()
        if partner is not None and self._may_trust and fit_together(best.tallies[index], best.tallies[partner], True):
            self._trust()
        for name in ("trend", "run", "count", "news"):
            best.tallies[name] = 0.0
        self.live, self.ambiguity = (
            (self._all[:1], 0.0) if from_attitude or partner is not None else (self._all, math.pi)
        )
        self._memory[1 : len(self.live)], self.starts = self._memory[0], self.starts + 1
        for number, belief in enumerate(self.live):
            _guess(belief, self._log, index, index if partner is None else partner, math.tau * number / _GUESSES)
            absorb(belief, self._log, self._tuning, False)

    def distrust(self) -> None:
        """Give the calibration its full prior back, and the attitude the room that goes with that."""
        if self.trusts:
            variances, own = np.einsum("ii->i", self.best.state.covariance), self._calibration
            variances[own] += self._prior[own]
            variances[:SPIN] += 4 * self._tuning[0].alignment ** 2
            self._may_trust = self.trusts = False

    def _trust(self) -> None:
        """Calibrating sensors that need none only adds noise."""
        np.einsum("ii->i", self.best.state.covariance)[self._calibration] *= _TRUSTED**2
        self.trusts = True

    def _forget(self, first: int) -> None:
        """What was learnt of the sensors from this state on is in doubt too."""
        mean, p, _, _ = self.best.state
        variances: Array = np.maximum(p.diagonal(), self._prior) + mean**2
        p[first:] = p[:, first:] = mean[first:] = 0.0
        p[first:, first:], self.best.tallies["mount"] = np.diag(variances[first:]), (1.0, 0.0, 0.0, 0.0)


@kernel
def _pair_spread(belief: Belief, first: int, second: int) -> float:
    """Twice the deviation of the attitude that two directions give."""
    one, other = belief.tallies[first], belief.tallies[second]
    sine = norm(cross(one.known, other.known))
    return 2 * math.sqrt(one.own_variance + other.own_variance) / sine if sine > 0.0 else math.inf


_spread_of_pair = entry(_pair_spread)


@entry
def _guess(belief: Belief, log: Log, index: int, partner: int, twist: float) -> None:
    """Take the attitude from a sample, vaguely enough that the update which follows can weigh it properly."""
    head, p, sample = belief.heads[0], belief.state.covariance, sample_at(log, 0, index)
    if log.sources[index].kind == ATTITUDE:
        put(head.attitude, multiply(quaternion(sample.value), conjugate(quaternion(belief.tallies[index].mount))))
        across = about = min(1e4 * sample.variance * belief.tallies[index].noisier + 1e-4, 1.0)
        axis = 1.0, 0.0, 0.0
    elif partner != index:  # TRIAD, with the finer taken as exact
        first, second = belief.tallies[min(index, partner)], belief.tallies[max(index, partner)]
        put(head.attitude, align(vector(first.seen), vector(first.known), vector(second.seen), vector(second.known)))
        across = about = max(_START_TILT, _pair_spread(belief, index, partner)) ** 2
        axis = 1.0, 0.0, 0.0
    else:
        axis = vector(sample.inertial)
        level = shortest_arc(vector(sample.value), axis)
        put(head.attitude, multiply(from_rotation_vector(scale(axis, twist)), level))
        across, about = min(4 * sample.variance + _START_TILT**2, 0.1), (math.pi / _GUESSES) ** 2
    for i in range(3):
        for j in range(len(p)):
            p[i, j] = p[j, i] = (about - across) * axis[i] * axis[j] + across * (i == j) if j < 3 else 0.0
    head.started, head.cost = 1.0, 0.0
    head.caution = min(_pair_spread(belief, index, partner) / 2, _FIRST_CAUTION) if partner != index else 0.0
