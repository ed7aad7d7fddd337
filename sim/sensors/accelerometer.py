"""The accelerometer: the specific force at its place on the body."""

import numpy as np

from protocol.core.astro.frames import UP
from protocol.core.jit import Array, bind, entry
from protocol.core.rotations import rotate_back
from protocol.core.vectors import add, cross, put, scale, subtract, vector
from protocol.devices.accelerometer import ACCELEROMETER
from sim import models
from sim.sensors.base import Sensor


@models.register(ACCELEROMETER)
class Accelerometer(Sensor):
    def setup(self) -> None:
        lab, wiring, mass = self.scenario.lab, self.wiring, self.vehicle.spacecraft.mass
        gravity, lightness = (lab.gravity, 0.0) if lab else (0.0, 1 / mass if mass else 0.0)
        described = self.mount, np.array(self.sheet.position), gravity, lightness, self.vehicle.period
        wires = wiring["true_attitude"], wiring["true_body_rate"], wiring.thrust, wiring.world["force"][0]
        self.sense = bind(_sense, *described, *wires, np.zeros(3), self.ideal)


@entry
def _sense(
    mount: Array,
    position: Array,
    gravity: float,
    lightness: float,
    period: float,
    attitude: Array,
    rate: Array,
    thrust: Array,
    pressure: Array,
    last_rate: Array,
    out: Array,
    time: float,
) -> None:
    """Thrust and the angular acceleration are the means through the last tick."""
    felt = add(scale(rotate_back(attitude, UP), gravity), add(vector(thrust), vector(pressure)), lightness)
    felt = add(felt, cross(rate, cross(rate, position)))
    felt = add(felt, cross(subtract(rate, last_rate), position), 1 / period if time > 0.0 else 0.0)
    put(last_rate, rate)
    put(out, rotate_back(mount, felt))
