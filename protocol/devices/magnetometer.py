"""The magnetometer."""

from typing import Any

import numpy as np
from pydantic import field_validator

from protocol.core.jit import Array
from protocol.core.layout import XYZ, Channel
from protocol.core.rotations import rotate_back
from protocol.core.settings import Settings, Square, Triple, key
from protocol.devices.kind import SensorKind, kinds
from protocol.devices.sheets import Mounted, measuring

_MU0_BY_4PI = 1e-7  # T m/A
_NEAREST = 5e-3  # m


class Iron(Settings):
    """It reads `soft_iron * field + hard_iron`, and the coils' own field, all in its own axes."""

    hard_iron: Triple | None = key(None, "T", "An offset.")
    soft_iron: Square | None = key(None, "", "A 3 by 3 matrix; by default the identity.")

    @field_validator("soft_iron")
    @classmethod
    def _invertible(cls, matrix: Any) -> Any:
        if matrix and np.linalg.cond(matrix) > 1e3:
            raise ValueError("must be near the identity, and not just the difference from it")
        return matrix


class Magnetometer(Iron, measuring("T"), Mounted):  # type: ignore[misc]
    """Reports the field. A vehicle with magnetorquers has one by default. Our FSW corrects for what is given here."""

    position: Triple = key([0.0, 0.0, 0.0], "m", "In body axes, for the field of coils that have `positions`.")
    coil_field: list[Triple] | None = key(
        None, "T", "As measured: what it reads for 1 A m^2 in each coil, a row a coil. It overrides the positions."
    )

    def coupling(self, coils: Any) -> Array:
        """What it reads for each unit of each coil's dipole. A coil is taken as a point."""
        if self.coil_field is not None:
            if len(self.coil_field) != coils.count:
                raise ValueError(f"coil_field has {len(self.coil_field)} rows, but there are {coils.count} coils")
            return np.reshape(self.coil_field, (-1, 3))
        if coils.positions is None:
            return np.zeros((coils.count, 3))
        away, axes = np.subtract(self.position, coils.positions), np.array(coils.axes)
        distance = np.linalg.norm(away, axis=1, keepdims=True)
        if distance.min() < _NEAREST:
            raise ValueError(f"its position is within {_NEAREST * 1e3:g} mm of coil {distance.argmin() + 1}")
        fields = _MU0_BY_4PI * (3 * away * (away * axes).sum(axis=1, keepdims=True) / distance**2 - axes) / distance**3
        return np.array([rotate_back(np.array(self.mount), field) for field in fields])


MAGNETOMETER = kinds.add(
    SensorKind(
        "magnetometer",
        Magnetometer,
        [Channel("magnetic_field", "T", XYZ)],
        slot=7,
        comes_with="magnetorquer",
        plausible=1.0,
        gross_error=1e-5,
    )
)
