"""Attitude propagated by the gyro and pulled toward the star tracker at a fixed rate (Wu et al. 2019)."""

import math

from fsw.navigation.base import Navigation, predict
from fsw.stage import StageSettings
from fsw.values import Estimate
from protocol.core.jit import Array, Table, entry, record, table
from protocol.core.rotations import quaternion, relative, to_rotation_vector, turned
from protocol.core.settings import NonNegative, Positive, key
from protocol.core.vectors import add, put, scale, vector

FILTER = record(
    share=float, interval=float, tracker_latency=float, gyro_latency=float, inertia=(3, 3), alignment=float, samples=int
)
_SHARE_WITHOUT_GYRO = 0.5  # at least this, since the star tracker must then correct the rate too


class Direct(Navigation):
    """Each reading is taken as it is. Gaps are bridged by the gyro, or else by the dynamics."""

    def setup(self) -> None:
        sensors, period = self.vehicle.sensors, self.period
        interval = sensors.star_tracker.ticks_between_samples(period) * period
        self._filter = table(
            FILTER,
            1,
            share=min(1.0, getattr(self.settings, "gain", math.inf) * interval),
            interval=interval,
            alignment=getattr(self.settings, "alignment", 0.0),
            tracker_latency=sensors.star_tracker.ticks_late(period) * period,
            gyro_latency=sensors.gyro.ticks_late(period) * period,
            inertia=self.vehicle.inertia,
        )

    def step(self, estimate: Estimate) -> None:
        estimate.attitude_known = _filter(
            self._filter,
            estimate.readings["measured_attitude"],
            estimate.readings["measured_body_rate"],
            estimate.gyro_lost,
            estimate.elapsed,
            estimate.stored_momentum,
            self.actuators.delivered,
            estimate.attitude,
            estimate.rate,
        )


class GyroFilter(Direct):
    """The star tracker's noise is smoothed by the gyro, which is taken to have no bias."""

    class Settings(StageSettings):
        gain: Positive = key(0.5, "1/s", "Rate at which the estimate closes on the star tracker.")
        alignment: NonNegative = key(0.5, "s", "How long it first averages the star tracker before it is trusted.")


@entry
def _filter(
    filters: Table,
    tracker: Array,
    gyro: Array,
    gyro_lost: bool,
    elapsed: float,
    stored: Array,
    torque: Array,
    attitude: Array,
    rate: Array,
) -> bool:
    state = filters[0]
    predict(attitude, rate, vector(gyro), state.gyro_latency, elapsed, state.inertia, stored, torque)
    if math.isfinite(tracker[0]):
        state.samples += 1
        seen = quaternion(tracker)
        if state.tracker_latency > 0.0:
            seen = turned(seen, scale(vector(rate), state.tracker_latency))
        if state.samples > 1 and (state.share < 1.0 or gyro_lost):
            error = to_rotation_vector(relative(quaternion(attitude), seen))
            share = max(state.share, 1 / state.samples, _SHARE_WITHOUT_GYRO * gyro_lost)  # a plain mean at first
            seen = turned(quaternion(attitude), scale(error, share))
            if gyro_lost:  # an alpha-beta filter
                put(rate, add(vector(rate), error, share**2 / (2 - share) / state.interval))
        put(attitude, seen)
    return state.samples * state.interval > state.alignment
