"""Attitude propagated by the gyro and pulled toward the star tracker at a fixed rate (Wu et al. 2019)."""

import math
from typing import Annotated

from fsw.navigation.base import Navigation, predict
from fsw.observations import freshest
from fsw.stage import StageSettings
from fsw.values import Estimate
from protocol.core.arrays import set_plainly
from protocol.core.jit import Array, Table, bind, entry, record, table
from protocol.core.rotations import quaternion, relative, to_rotation_vector, turned
from protocol.core.settings import NonNegative, Positive, key
from protocol.core.vectors import add, put, scale, vector

FILTER = record(gain=float, alignment=float, inertia=(3, 3), samples=int, interval=float)
_SHARE_WITHOUT_GYRO = 0.5  # at least this, since the star tracker must then correct the rate too


class Direct(Navigation):
    """Each reading is taken as it is. Gaps are bridged by the gyro, or else by the dynamics."""

    needs_attitude_sensor, can_get_lost, smooths = True, False, False

    def setup(self) -> None:
        self._filter = table(FILTER, 1, gain=math.inf, inertia=self.vehicle.inertia)
        self._step = bind(_filter, self._filter, self.actuators.delivered)

    def step(self, estimate: Estimate) -> None:
        tracker, gyro = freshest(self.observations.attitudes), self.observations.rate
        known = self._step(
            tracker.value,
            tracker.age,
            tracker.interval,
            gyro.value,
            gyro.age,
            estimate.gyro_lost,
            estimate.elapsed,
            estimate.stored_momentum,
            estimate.attitude,
            estimate.rate,
        )
        set_plainly(estimate, "attitude_known", known)


class GyroFilter(Direct):
    """The star tracker's noise is smoothed by the gyro, which is taken to have no bias."""

    smooths = True

    class Settings(StageSettings):
        gain: Positive = key(0.5, "1/s", "Rate at which the estimate closes on the star tracker.")
        alignment: NonNegative = key(0.5, "s", "How long it first averages the star tracker before it is trusted.")

    def setup(self) -> None:
        super().setup()
        self._filter["gain"], self._filter["alignment"] = self.settings.gain, self.settings.alignment


@entry
def _filter(
    filters: Annotated[Table, FILTER],
    torque: Array,
    tracker: Array,
    tracker_age: float,
    interval: float,
    gyro: Array,
    gyro_age: float,
    gyro_lost: bool,
    elapsed: float,
    stored: Array,
    attitude: Array,
    rate: Array,
) -> bool:
    state = filters[0]
    predict(attitude, rate, vector(gyro), gyro_age, elapsed, state.inertia, stored, torque)
    if math.isfinite(tracker[0]):
        state.samples, state.interval, pull = state.samples + 1, interval, min(1.0, state.gain * interval)
        seen = quaternion(tracker)
        if tracker_age > 0.0:
            seen = turned(seen, scale(vector(rate), tracker_age))
        if state.samples > 1 and (pull < 1.0 or gyro_lost):
            error = to_rotation_vector(relative(quaternion(attitude), seen))
            share = max(pull, 1 / state.samples, _SHARE_WITHOUT_GYRO * gyro_lost)  # a plain mean at first
            seen = turned(quaternion(attitude), scale(error, share))
            if gyro_lost:  # an alpha-beta filter
                put(rate, add(vector(rate), error, share**2 / (2 - share) / interval))
        put(attitude, seen)
    return state.samples * state.interval > state.alignment
