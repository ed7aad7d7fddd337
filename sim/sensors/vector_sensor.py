"""The gyro and the magnetometer: each reports a body vector in its own axes."""

import numpy as np

from protocol.core.jit import Array, bind, entry
from protocol.core.layout import XYZ, Channel
from protocol.core.rotations import rotate_back
from protocol.core.vectors import put, scale
from protocol.devices.gyro import GYRO
from protocol.devices.magnetometer import MAGNETOMETER
from protocol.vehicle import Reading
from sim import models
from sim.deviations import Scaled
from sim.sensors.base import Sensor


class VectorSensor(Sensor):
    """It reports the truth's channel of the same name as its own."""

    Deviations = Scaled

    def setup(self) -> None:
        (channel,) = self.reading.kind.channels
        factor = float(np.ravel(self.truly.scale)[0])
        self.sense = bind(_sense, self.mount, factor, self.wiring[f"true_{channel.name}"], self.ideal)


@models.register(GYRO)
class Gyro(VectorSensor):
    @classmethod
    def truth(cls, reading: Reading) -> list[Channel]:
        return [Channel("true_gyro_bias", "rad/s", XYZ if any(reading.sheet.drift()) else ())]

    def setup(self) -> None:
        super().setup()
        self._bias, self._true_bias = self.wiring.bias[self.reading.span], self.wiring["true_gyro_bias"]
        if len(self._true_bias):
            self._measure, self.sense = self.sense, self._sense_and_tell_bias

    def _sense_and_tell_bias(self, time: float) -> None:
        self._measure(time)
        self._true_bias[...] = self._bias


@models.register(MAGNETOMETER)
class Magnetometer(VectorSensor):
    needs_field = True


@entry
def _sense(mount: Array, factor: float, body_vector: Array, out: Array, time: float) -> None:
    put(out, scale(rotate_back(mount, body_vector), factor))
