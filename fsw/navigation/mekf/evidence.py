"""Turns the filter's records of its sensors into the evidence that sensor voting and covariance inflation take."""

import math
from collections.abc import Iterable

import numpy as np

from fsw.navigation.delay_buffer import ATTITUDE, DIRECTION, RATE, VECTOR, DelayBuffer
from fsw.navigation.mekf.inflation import Disagreement
from fsw.navigation.mekf.initialisation import agree_within_calibration
from fsw.navigation.mekf.state import FilterState, attitude_variance
from fsw.navigation.mekf.tuning import (
    ALONG_FIELD_SHARE,
    DRIFT_MARGIN,
    LEAST_DRIFT_TIME,
    LEAST_SILENCE_INTERVAL,
    SILENT_AFTER,
    STEP_SIGMAS,
    STEP_STEADY_SHARE,
    STEP_STEADY_SIGMAS,
    TREND_DRIFT_MARGIN,
    TREND_SAMPLES,
)
from fsw.navigation.mekf.voting import Suspect, Tracker, Witness
from fsw.sensors.observations import MISSED_SAMPLES
from protocol.core.jit import Array


class Evidence:
    """A view of one filter state at the fusion horizon. It changes nothing. Each `index` is a sensor's number."""

    def __init__(self, state: FilterState, delay_buffer: DelayBuffer, time: float, has_gyro: bool) -> None:
        self.time = time
        self.has_gyro = has_gyro
        self._state = state
        self._sensors = state.sensors
        self._observations = delay_buffer.sources
        self._sources = delay_buffer.buffer.sources

    def tracker(self, index: int, inflations: Iterable[tuple[float, float]]) -> Tracker:
        """About a rejected attitude sensor. `inflations` has the time and the size of each one of the attitude."""
        sensor = self._sensors[index]
        return Tracker(
            error=math.hypot(*sensor.innovation_inertial),
            unchecked_for=sensor.streak_began_at - sensor.accepted_at,
            sudden=bool(sensor.sudden),
            stepped=self._has_stepped(index),
            backed=self._is_backed(index),
            attitude_sigma=math.sqrt(attitude_variance(self._state)),
            inflated_by=sum(angle for time, angle in inflations if time > sensor.accepted_at),
            has_directions=bool((self._sources["kind"] >= DIRECTION).any()),
        )

    def witnesses(self, index: int) -> list[Witness]:
        """The sensors that can speak for or against a rejected attitude sensor."""
        tracker = self._sensors[index]
        voters = self._being_fused(besides=index, since=tracker.streak_began_at)
        witnesses = []
        for other in self._reporting():
            kind = self._sources[other].kind
            if other != index and kind != RATE:
                from_estimate, from_tracker = self._misfits(other, tracker.innovation_inertial)
                label, sigma = self._observations[other].label, self._sensors[other].sigma
                witnesses.append(Witness(label, kind == ATTITUDE, other in voters, sigma, from_estimate, from_tracker))
        return witnesses

    def suspect(self, index: int) -> Suspect:
        """About a rejected gyro or direction sensor."""
        sensor = self._sensors[index]
        others = self._being_fused(besides=index)
        return Suspect(
            kind=self._sources[index].kind,
            error=math.hypot(*sensor.innovation_inertial),
            strength_error=abs(np.dot(sensor.innovation_inertial, sensor.direction_inertial)),
            stepped=self._has_stepped(index),
            backed=self._is_backed(index),
            has_witness=bool(others),
            fits_a_witness=any(agree_within_calibration(sensor, self._sensors[other]) for other in others),
        )

    def drift(self, index: int) -> float:
        """The rate error that could have led to a sensor's streak of rejections."""
        sensor = self._sensors[index]
        change = math.dist(sensor.innovation_inertial, sensor.first_innovation_inertial)
        growth = change / (self.time - sensor.streak_began_at)
        if not self._has_stepped(index):  # then all of the error may have grown since its last fused sample
            growth = max(growth, math.hypot(*sensor.innovation_inertial) / (self.time - sensor.accepted_at))
        return DRIFT_MARGIN * growth

    def rejection(self, index: int) -> Disagreement:
        """The disagreement of a sensor whose samples are being rejected."""
        innovation = self._sensors[index].innovation_inertial
        return self._disagreement(index, math.hypot(*innovation), self.drift(index), innovation)

    def trend(self, index: int) -> Disagreement:
        """The disagreement of a sensor whose samples pass the gate, but whose innovations have a mean."""
        sensor = self._sensors[index]
        error = math.hypot(*sensor.trend) * sensor.sigma
        grew_for = max(TREND_SAMPLES * self._observations[index].interval, LEAST_DRIFT_TIME)
        return self._disagreement(index, error, TREND_DRIFT_MARGIN * error / grew_for, sensor.trend)

    def _disagreement(self, index: int, error: float, drift: float, along_inertial: Array) -> Disagreement:
        sensor, kind = self._sensors[index], self._sources[index].kind
        along_reference = abs(np.dot(along_inertial, sensor.direction_inertial))
        return Disagreement(
            kind=kind,
            error=error,
            drift=drift,
            stepped=sensor.streak < 0 and self._has_stepped(index),
            along_field=kind == VECTOR and along_reference > ALONG_FIELD_SHARE * math.hypot(*along_inertial),
            backed=self._is_backed(index),
            has_witness=bool(self._being_fused(besides=index)),
            strength=sensor.strength,
        )

    def _has_stepped(self, index: int) -> bool:
        """Whether a sensor's readings took one step that the gyro did not see, and have stayed there."""
        sensor = self._sensors[index]
        first, latest = sensor.first_innovation_inertial, sensor.innovation_inertial
        allowed_change = max(STEP_STEADY_SHARE * math.hypot(*latest), STEP_STEADY_SIGMAS * sensor.sigma)
        is_steady = math.dist(latest, first) < allowed_change
        is_large = math.hypot(*first) > STEP_SIGMAS * sensor.sigma
        return bool(sensor.sudden and self.has_gyro and is_steady and is_large)

    def _is_backed(self, index: int) -> bool:
        """Whether an attitude sensor that is finer than this sensor is being fused. Any is finer than a gyro."""
        is_gyro = self._sources[index].kind == RATE
        return any(
            self._sources[other].kind == ATTITUDE and self._sensors[other].streak > 0 and (is_gyro or other < index)
            for other in self._reporting()
        )

    def _reporting(self) -> list[int]:
        """The sensors that have given a sample lately, and are not outvoted."""
        lately = SILENT_AFTER * np.maximum(self._sources["interval"], LEAST_SILENCE_INTERVAL)
        return np.flatnonzero((self.time - self._sensors["heard_at"] < lately) & ~self._sources["outvoted"]).tolist()

    def _being_fused(self, besides: int, since: float = -math.inf) -> list[int]:
        """The attitude and direction sensors whose last few samples were fused, the last of them after `since`."""
        return [
            other
            for other in self._reporting()
            if other != besides
            and self._sources[other].kind != RATE
            and self._sensors[other].streak >= MISSED_SAMPLES
            and self._sensors[other].accepted_at > since
        ]

    def _misfits(self, index: int, rotation_inertial: Array) -> tuple[float, float]:
        """How far a sensor is from the estimate, and how far from the estimate after a rotation."""
        sensor = self._sensors[index]
        innovation = sensor.innovation_inertial
        if self._sources[index].kind == ATTITUDE:
            return math.hypot(*innovation), math.dist(innovation, rotation_inertial)
        reference = sensor.direction_inertial
        across = innovation - reference * np.dot(innovation, reference)
        angle = math.hypot(*rotation_inertial)
        aside = np.cross(reference, rotation_inertial) / angle
        moved = aside * math.sin(angle) + np.cross(aside, rotation_inertial) / angle * (1 - math.cos(angle))
        return math.hypot(*across), math.dist(across, moved)
