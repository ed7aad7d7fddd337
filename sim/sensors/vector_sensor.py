"""The gyro and the magnetometer: each reports a body vector in its own axes."""

import numpy as np

from protocol.core.jit import Array, entry
from protocol.core.rotations import rotate_back
from protocol.core.vectors import put, scale
from protocol.sensors import Mounted
from sim.deviations import Scaled
from sim.wiring import Wiring


class VectorSensor:
    def __init__(self, quantity: str, sheet: Mounted, truly: Scaled, wiring: Wiring) -> None:
        wires = wiring[f"true_{quantity}"], wiring[f"measured_{quantity}"]
        self._arguments = truly.mounts(sheet.mount)[0], float(np.ravel(truly.scale)[0]), *wires

    def sense(self, time: float) -> None:
        _sense(*self._arguments)


@entry
def _sense(mount: Array, factor: float, body_vector: Array, out: Array) -> None:
    put(out, scale(rotate_back(mount, body_vector), factor))
