"""The way from the flight software to the actuators, which may delay commands or lose them, in simulated time."""

import zlib
from collections import deque

import numpy as np

from protocol.core.jit import Array
from protocol.vehicle import Vehicle
from sim.config.setup import PlantSetup


class CommandPath:
    def __init__(self, vehicle: Vehicle, setup: PlantSetup) -> None:
        self._loss, self._latest = setup.plant.command_loss, vehicle.idle_command()
        self._on_the_way = deque([self._latest] * round(setup.plant.command_delay / vehicle.period))
        self._random = np.random.default_rng([setup.seed, zlib.crc32(b"command path")])
        self.is_perfect = not (self._loss or self._on_the_way)

    def carry(self, sent: Array) -> Array:
        """Returns what the actuators get at this tick."""
        if self._random.random() >= self._loss:
            self._latest = sent.copy()
        self._on_the_way.append(self._latest)
        return self._on_the_way.popleft()
