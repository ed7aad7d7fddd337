"""The gyro: the body rate in its own axes, and the slow wander of its bias."""

import math

import numpy as np

from protocol.core.jit import bind
from protocol.core.layout import XYZ, Channel
from protocol.core.settings import Triple, key
from protocol.devices.gyro import GYRO
from protocol.vehicle import Reading
from sim import models
from sim.deviations import Scaled
from sim.sensors.base import Sensor, in_own_axes

# Flicker noise is made of one Gauss-Markov process for each of these times, in seconds.
_MEMORIES = np.logspace(0, 4, 5)[:, None]
_SHARE = math.sqrt(math.log(10) / math.pi)  # of the bias instability, which each has as its deviation


class TrueGyro(Scaled):
    """As it truly is."""

    bias: Triple | None = key(None, "rad/s", "At turn-on, in its own axes; by default drawn as its sheet says.")
    axis_scales: Triple = key([1.0, 1.0, 1.0], "", "A further scale for each of its own axes.")


@models.register(GYRO)
class Gyro(Sensor):
    Deviations = TrueGyro

    @classmethod
    def truth(cls, reading: Reading) -> list[Channel]:
        drifts = any(reading.sheet.drift()) or reading.sheet.bias_instability
        return [Channel(reading.own("true_gyro_bias"), "rad/s", XYZ if drifts else ())]

    def setup(self) -> None:
        self._measure = bind(in_own_axes, self.mount, self.wiring["true_body_rate"], self.ideal)
        self._bias, self._true_bias = (
            self.wiring.bias[self.reading.span],
            self.wiring[self.reading.own("true_gyro_bias")],
        )
        self.sense = self._drift if len(self._true_bias) else self._measure
        deviation, self._keep = _SHARE * self.sheet.bias_instability, np.exp(-self.vehicle.period / _MEMORIES)
        self._flicker = deviation * self.random.standard_normal((len(_MEMORIES), len(XYZ)))
        self._kick, self._flickers = deviation * np.sqrt(1 - self._keep**2), bool(deviation)
        self._bias[...] = (self.truly.bias or self._bias) + self._flicker.sum(axis=0)

    def _drift(self, time: float) -> None:
        self._measure(time)
        if self._flickers:
            change = self._kick * self.random.standard_normal(self._flicker.shape) - (1 - self._keep) * self._flicker
            self._flicker += change
            self._bias += change.sum(axis=0)
        self._true_bias[...] = self._bias
