"""The gyro: the body rate in its own axes, and the slow wander of its bias."""

import math

import numpy as np

from protocol.core.jit import Array, Grid, bind, entry
from protocol.core.layout import XYZ, Channel
from protocol.core.rotations import rotate_back
from protocol.core.settings import Triple, key
from protocol.core.vectors import put
from protocol.devices.gyro import GYRO
from protocol.vehicle import Reading
from sim import models
from sim.config.deviations import Scaled
from sim.sensors.base import Sensor

# Flicker noise is made of one Gauss-Markov process for each of these times, in seconds.
_MEMORIES = np.logspace(0, 4, 5)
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
        self._bias, true_bias = self.wiring.bias[self.reading.span], self.wiring[self.reading.own("true_gyro_bias")]
        deviation, keep = _SHARE * self.sheet.bias_instability, np.exp(-self.vehicle.period / _MEMORIES)
        self._flicker = deviation * self.random.standard_normal((len(_MEMORIES), len(XYZ)))
        kick, self._draws = deviation * np.sqrt(1 - keep**2), np.zeros_like(self._flicker)
        self._bias[...] = (self.true_parameters.bias or self._bias) + self._flicker.sum(axis=0)
        self._wander = bind(_wander, keep, kick, self._draws, self._flicker, self._bias)
        self._measure = bind(_measure, self.mount, self.wiring["true_body_rate"], self.ideal, self._bias, true_bias)
        self.sense = self._drift if deviation else self._measure

    def _drift(self, time: float) -> None:
        self.random.standard_normal(out=self._draws)
        self._wander()
        self._measure(time)


@entry
def _wander(keep: Array, kick: Array, draws: Grid, flicker: Grid, bias: Array) -> None:
    for i in range(len(flicker)):
        for axis in range(len(bias)):
            change = kick[i] * draws[i, axis] - (1 - keep[i]) * flicker[i, axis]
            flicker[i, axis] += change
            bias[axis] += change


@entry
def _measure(mount: Array, rate: Array, out: Array, bias: Array, true_bias: Array, time: float) -> None:
    put(out, rotate_back(mount, rate))
    put(true_bias, bias[: len(true_bias)])
