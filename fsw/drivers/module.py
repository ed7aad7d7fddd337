"""Cellular modules: three rows each, about the module's own axes."""

import numpy as np

from fsw.drivers.actuator import ActuatorDriver
from fsw.drivers.registry import register
from protocol.core.rotations import rotate
from protocol.devices.module import MODULE


@register(MODULE)
class ModuleDriver(ActuatorDriver):
    def setup(self) -> None:
        self.fill(axis=[rotate(tuple(mount), tuple(axis)) for mount in self.sheet.mounts for axis in np.eye(3)])
