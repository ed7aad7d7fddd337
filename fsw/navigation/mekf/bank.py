"""The multiple-model bank, which owns the filter states and starts them.

One direction leaves the rotation about it unknown, and no single linearised filter can be that uncertain. A start
from one direction therefore runs several filters, spread round it, until the samples leave only one of them likely.
"""

import math

import numpy as np

from fsw.navigation.delay_buffer import ATTITUDE, DIRECTION, RATE, Buffer
from fsw.navigation.mekf.cycle import fuse_oldest, fusion_horizon
from fsw.navigation.mekf.inflation import inflate_rate
from fsw.navigation.mekf.initialisation import (
    agree_within_calibration,
    agree_within_noise,
    initialise_attitude,
    pair_spread,
)
from fsw.navigation.mekf.state import BODY_RATE, CALIBRATION, CORE, allocate_states, attitude_variance, variances_of
from fsw.navigation.mekf.tuning import (
    COLLAPSE_SHARE,
    DISTRUST_ALIGNMENT_VARIANCES,
    HYPOTHESES,
    LARGEST_PAIR_SPREAD,
    LIKELIHOOD_TEMPER,
    PAIR_WITHIN,
    TRUSTED_SHARE,
    UNKNOWN_RATE_SIGMA,
)
from protocol.core.astro.frames import UNTURNED
from protocol.core.jit import Array, Table


class MultipleModelBank:
    """The filters that are running, of which there is usually one.

    `prior_sigmas` has those of each sensor's block of states. If it `may_trust`, two directions that agree at the start
    are taken to be calibrated, until a sensor disagrees.
    """

    def __init__(self, buffer: Buffer, settings: Table, prior_sigmas: list[list[float]], may_trust: bool) -> None:
        self._buffer = buffer
        self._settings = settings
        self._may_trust = may_trust
        sizes = [len(block) for block in prior_sigmas]
        calibration_sigmas = [sigma for block in prior_sigmas for sigma in block]
        self._prior_variances = np.square([0.0] * 3 + [UNKNOWN_RATE_SIGMA] * 3 + calibration_sigmas)
        self._direction_states = CALIBRATION + np.flatnonzero(np.repeat(buffer.sources["kind"], sizes) >= DIRECTION)

        blocks = CALIBRATION + np.cumsum([0.0, *sizes])[:-1]
        self._memory, states = allocate_states(HYPOTHESES + 1, blocks, len(self._prior_variances))
        self._hypotheses = states[:HYPOTHESES]
        self._cores = self._memory[:HYPOTHESES, : CORE.itemsize // 8].view(CORE)[:, 0]

        self.best, self.best_memory = states[0], self._memory[0]  # the likeliest filter, at the fusion horizon
        self.output, self.output_memory = states[-1], self._memory[-1]  # the output predictor's copy of it
        self.running = [self.best]
        self.starts = 0
        self.trusts_calibration = False
        self.ambiguity = 0.0  # rad; how far the others are from the best, each weighted by its likelihood
        self.best.gaussian.covariance[...] = np.diag(self._prior_variances)

    def advance_others(self) -> None:
        """Fuse the oldest cycle in the other filters, put the likeliest first, and stop them once they add little."""
        for state in self.running[1:]:
            fuse_oldest(state, self._buffer, self._settings, True)
        costs, attitudes = self._cores["cost"], self._cores["attitude"]
        likeliest = int(costs.argmin())
        if likeliest != 0:
            self._memory[[0, likeliest]] = self._memory[[likeliest, 0]]
        weights = np.exp((costs[0] - costs) / (2 * LIKELIHOOD_TEMPER))
        angles = 2 * np.arccos(np.minimum(1.0, np.abs(attitudes @ attitudes[0])))
        self.ambiguity = math.sqrt(weights @ angles**2 / weights.sum())
        if self.ambiguity**2 < COLLAPSE_SHARE * attitude_variance(self.best):
            self._run_best_alone()

    def partner(self, index: int, time: float) -> int | None:
        """A direction sensor that fixes the attitude together with this one, which has just reported."""
        sensors = self.best.sensors
        is_candidate = (time - sensors["heard_at"] < PAIR_WITHIN) & (self._buffer.sources["kind"] >= DIRECTION)
        for other in np.flatnonzero(is_candidate).tolist():
            is_far_enough = pair_spread(self.best, index, other) < LARGEST_PAIR_SPREAD
            if is_far_enough and agree_within_calibration(sensors[index], sensors[other]):
                return int(other)
        return None

    def start(self, index: int, drift: float) -> None:
        """Start afresh from a sample of the oldest cycle. `drift` is a rate error that may have led it astray."""
        sensors = self.best.sensors
        time, has_gyro = fusion_horizon(self.best, self._buffer)
        from_attitude = self._buffer.sources[index].kind == ATTITUDE
        partner = None if from_attitude else self.partner(index, time)

        self._forget_doubtful_calibration(from_attitude)
        self._doubt_rate(drift, time, has_gyro)
        self.distrust_calibration()
        if partner is not None and self._may_trust and agree_within_noise(sensors[index], sensors[partner]):
            self._trust_calibration()
        for name in ("trend", "streak", "sample_count", "alert"):
            sensors[name] = 0.0

        if from_attitude or partner is not None:
            self._run_best_alone()
        else:
            self._run_all()
        self.starts += 1
        for number, state in enumerate(self.running):
            twist = math.tau * number / HYPOTHESES
            initialise_attitude(state, self._buffer, index, index if partner is None else partner, twist)
            fuse_oldest(state, self._buffer, self._settings, False)

    def distrust_calibration(self) -> None:
        """Give trusted direction sensors their full prior back, and inflate the attitude's variance to match."""
        if self.trusts_calibration:
            variances = variances_of(self.best)
            variances[self._direction_states] += self._prior_variances[self._direction_states]
            variances[:BODY_RATE] += DISTRUST_ALIGNMENT_VARIANCES * self._settings[0].alignment ** 2
            self._may_trust = self.trusts_calibration = False

    def _trust_calibration(self) -> None:
        """Shrink the prior of the direction sensors, since calibrating sensors that need none only adds noise."""
        variances_of(self.best)[self._direction_states] *= TRUSTED_SHARE**2
        self.trusts_calibration = True

    def _run_best_alone(self) -> None:
        self.running = [self.best]
        self.ambiguity = 0.0

    def _run_all(self) -> None:
        self._memory[1:HYPOTHESES] = self.best_memory
        self.running = self._hypotheses
        self.ambiguity = math.pi

    def _doubt_rate(self, drift: float, time: float, has_gyro: bool) -> None:
        """Inflate the rate's variance for a start. After the first, the rate or the gyro's bias may be to blame."""
        if has_gyro:
            gyro = self._buffer.sources[int(self.best.core["lead_gyro"][0])]
            turn_on_bias = gyro.bias if self.starts else 0.0  # at the first start, the prior still holds it
            drift = math.hypot(drift, turn_on_bias, gyro.bias_walk * math.sqrt(abs(time)))
        elif self.starts:
            if not drift < UNKNOWN_RATE_SIGMA:  # a rate that was far out may be an alias of the true one
                self.best.gaussian.mean[BODY_RATE:CALIBRATION] = 0.0
            drift = max(drift, UNKNOWN_RATE_SIGMA)
        inflate_rate(self.best, drift, has_gyro)

    def _forget_doubtful_calibration(self, from_attitude: bool) -> None:
        """Forget all calibration that an undecided bank has learnt, or all but the gyros' if directions restart it."""
        if len(self.running) > 1:
            self._forget_states(CALIBRATION)
        elif self.starts and not from_attitude:
            gyros = np.count_nonzero(self._buffer.sources["kind"] == RATE)
            self._forget_states(int(self.best.blocks[gyros]))

    def _forget_states(self, first: int) -> None:
        """Zero the states from `first` on, with a variance that covers both their prior and their last value."""
        mean, p = self.best.gaussian.mean, self.best.gaussian.covariance
        variances: Array = np.maximum(p.diagonal(), self._prior_variances) + mean**2
        mean[first:] = 0.0
        p[first:] = 0.0
        p[:, first:] = 0.0
        p[first:, first:] = np.diag(variances[first:])
        self.best.sensors["alignment"] = UNTURNED
