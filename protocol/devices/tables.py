"""`[spacecraft]` and `[sensors]`: the vehicle as designed, which both the plant and the flight software are told."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from protocol.core.extensible import Extensible, Fields
from protocol.core.jit import Array
from protocol.core.settings import (
    Inertia,
    NonNegative,
    Triple,
    key,
)
from protocol.devices.kind import ActuatorKind, SensorKind, kinds
from protocol.devices.sheets import DeviceArray


class _ByKind(Extensible):
    @classmethod
    def built_in(cls, table: dict[str, Any]) -> Self:
        """A resolved table, less what any plug-in has added to it."""
        own = {name for kind in cls.contributors() if kind in kinds.built_in.values() for name in cls.keys_of(kind)}
        return cls.parse({name: value for name, value in table.items() if name in own or name in cls.model_fields})


class Spacecraft(_ByKind):
    """The body and its actuators."""

    inertia: Inertia = key(..., "kg m^2", "Whole vehicle, rotors locked: a 3 by 3 tensor, or its diagonal.")
    residual_dipole: Triple = key([0.0, 0.0, 0.0], "A m^2", "The vehicle's own magnetic moment.")
    area: NonNegative = key(0.0, "m^2", "Cross-section for drag and solar pressure, the same from every side.")
    centre_of_pressure: Triple = key([0.0, 0.0, 0.0], "m", "Measured from the centre of mass.")
    drag_coefficient: NonNegative = key(2.2, "", "Drag over dynamic pressure and area.")
    reflectivity: float = key(0.3, "", "Solar force is (1 + reflectivity) times that on black.", ge=0, le=1)

    @classmethod
    def contributors(cls) -> Sequence[ActuatorKind]:
        return kinds.actuators

    @classmethod
    def keys_of(cls, kind: ActuatorKind) -> Fields:
        if kind.absent is None:
            return {kind.table: (kind.sheet | None, key(None, "", ""))}
        return {kind.table: (kind.sheet, key(lambda: kind.sheet.model_validate(kind.absent), "", ""))}

    def check_fits(self, inertia: Array) -> None:
        for _, actuators in self:
            if isinstance(actuators, DeviceArray):
                actuators.check_fits(inertia)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.check_fits(np.array(self.inertia))
        return self


class Sensors(_ByKind):
    """A sensor that is left out is ideal. The Sun sensor and GNSS are absent until their table is given."""

    @classmethod
    def contributors(cls) -> Sequence[SensorKind]:
        return kinds.sensors

    @classmethod
    def keys_of(cls, kind: SensorKind) -> Fields:
        if (kind.standard or kind.carrier) and not kind.is_plugin:
            return {kind.name: (kind.sheet, key(kind.sheet, "", kind.about))}
        return {kind.name: (kind.sheet | None, key(None, "", kind.about))}
