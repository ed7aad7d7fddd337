"""Magnetorquers."""

from typing import Any

import numpy as np

from protocol.core.layout import Channel
from protocol.core.settings import Axis, EachPositive, key
from protocol.devices.kind import ActuatorKind, kinds
from protocol.devices.sheets import DeviceArray


class Magnetorquers(DeviceArray):
    """Coils. A command is the dipole along the coil's axis."""

    counted_by = "axes"

    axes: list[Axis] = key(..., "", "Axis of each coil, in body axes.")
    max_dipole: EachPositive = key(..., "A m^2", "Dipole limit.")
    one_way: bool = key(False, "", "Whether the coils carry current in one direction only.")

    def limits(self) -> tuple[Any, Any]:
        return 0.0 if self.one_way else np.negative(self.max_dipole), self.max_dipole


MAGNETORQUER = kinds.add(
    ActuatorKind(
        "magnetorquer",
        Magnetorquers,
        Channel("dipole", "A m^2"),
        slot=2,
        absent={"axes": [], "max_dipole": 1.0},
        unloads=True,
    )
)
