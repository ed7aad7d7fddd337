"""Cellular modules: three rows each, about the module's own axes."""

import numpy as np

from fsw.actuators.driver import ActuatorDriver
from fsw.driver_registry import register
from protocol.devices.module import MODULE
from protocol.devices.sheets import axes_of


@register(MODULE)
class ModuleDriver(ActuatorDriver):
    def setup(self) -> None:
        self.fill(axis=np.vstack([axes_of(mount) for mount in self.sheet.mounts]))
