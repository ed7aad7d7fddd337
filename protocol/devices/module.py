"""Cellular modules, with the gyro and the attitude sensor on each."""

from typing import Any

import numpy as np

from protocol.core.layout import WXYZ, XYZ, Channel
from protocol.core.settings import Attitude, EachPositive, key
from protocol.core.units import DEGREE
from protocol.devices.kind import ActuatorKind, Form, SensorKind, kinds
from protocol.devices.sheets import DeviceArray, RateSensor, Sensor


class Modules(DeviceArray):
    """Cellular modules. Each has a gyro, an attitude sensor and three-axis torque, all in its own axes."""

    counted_by = "mounts"

    mounts: list[Attitude] = key(..., "", "Quaternion of each module, from module axes to body axes.")
    max_torque: EachPositive = key(..., "N m", "Torque limit on each module axis.")

    def limits(self) -> tuple[Any, Any]:
        return np.negative(self.max_torque), self.max_torque


MODULE = kinds.add(
    ActuatorKind(
        "module", Modules, Channel("module_torque", "N m", XYZ), slot=4, absent={"mounts": [], "max_torque": 1.0}
    )
)
MODULE_GYRO = kinds.add(
    SensorKind(
        "module_gyro",
        RateSensor,
        [Channel("module_rate", "rad/s", XYZ)],
        carrier=MODULE,
        place=9,
        plausible=100.0,
        gross_error=0.5 * DEGREE,
        about="One on each module.",
    )
)
MODULE_TRACKER = kinds.add(
    SensorKind(
        "module_tracker",
        Sensor,
        [Channel("module_attitude", "", WXYZ)],
        carrier=MODULE,
        place=9,
        form=Form.QUATERNION,
        gross_error=2 * DEGREE,
        about="The attitude sensor on each module.",
    )
)
