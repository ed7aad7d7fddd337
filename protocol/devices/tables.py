"""`[spacecraft]` and `[sensors]`: the vehicle as designed, which both the plant and the flight software are told."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from protocol.core.extensible import Extensible, Fields
from protocol.core.jit import Array
from protocol.core.settings import (
    Axis,
    EachPositive,
    EachShare,
    Inertia,
    NonNegative,
    Positive,
    Settings,
    Triple,
    key,
    one_or_several,
)
from protocol.devices.kind import ActuatorKind, SensorKind, kinds
from protocol.devices.sheets import DeviceArray


class _ByKind(Extensible):
    @classmethod
    def built_in(cls, table: dict[str, Any]) -> Self:
        """A resolved table, less what any plug-in has added to it."""
        own = {name for kind in cls.contributors() if kind in kinds.built_in.values() for name in cls.keys_of(kind)}
        return cls.parse({name: value for name, value in table.items() if name in own or name in cls.model_fields})


class FlexibleMode(Settings):
    """One mode, with the hub's rotation held and its translation free, as a finite-element model gives it."""

    frequency_hz: Positive = key(..., "Hz", "")
    damping: float = key(0.0, "", "Share of critical damping.", ge=0, lt=1)
    coupling: Triple = key(
        ..., "kg^0.5 m", "Rotational participation factor of the mass-normalised mode, in body axes."
    )


class Surfaces(DeviceArray):
    """Flat plates for drag and solar pressure, in place of `area`. Each has one side, and casts no shadow."""

    counted_by = "normals"

    normals: list[Axis] = key(..., "", "Outward, in body axes.", min_length=1)
    areas: EachPositive = key(..., "m^2", "")
    centres: list[Triple] = key(..., "m", "From the centre of mass, in body axes.", min_length=1)
    specular: EachShare = key(0.0, "", "Share of the light that is mirrored.")
    diffuse: EachShare = key(0.0, "", "Share of the light that is scattered. The rest is absorbed.")

    @model_validator(mode="after")
    def _no_more_than_all(self) -> Self:
        if np.max(np.add(self.specular, self.diffuse)) > 1 + 1e-9:
            raise ValueError("specular and diffuse must not add up to more than 1")
        return self


class Spacecraft(_ByKind):
    """The body and its actuators."""

    inertia: Inertia = key(..., "kg m^2", "Whole vehicle, rotors locked: a 3 by 3 tensor, or its diagonal.")
    mass: Positive | None = key(
        None, "kg", "For thrust on the orbit, an accelerometer, and the weight on an air bearing."
    )
    residual_dipole: Triple = key([0.0, 0.0, 0.0], "A m^2", "The vehicle's own magnetic moment.")
    area: NonNegative = key(0.0, "m^2", "Cross-section for drag and solar pressure, the same from every side.")
    centre_of_pressure: Triple = key([0.0, 0.0, 0.0], "m", "Measured from the centre of mass.")
    drag_coefficient: NonNegative = key(2.2, "", "Drag over dynamic pressure and area.")
    reflectivity: float = key(0.3, "", "Solar force is (1 + reflectivity) times that on black.", ge=0, le=1)
    surfaces: Surfaces | None = key(None, "", "")
    flexible_modes: list[FlexibleMode] = key([], "", "", max_length=256)

    @classmethod
    def contributors(cls) -> Sequence[ActuatorKind]:
        return kinds.actuators

    @classmethod
    def keys_of(cls, kind: ActuatorKind) -> Fields:
        if kind.absent is None:
            return {kind.table: (kind.sheet | None, key(None, "", ""))}
        return {kind.table: (kind.sheet, key(lambda: kind.sheet.model_validate(kind.absent), "", ""))}

    def modal_inertia(self) -> Array:
        """The part of the inertia that the flexible modes carry."""
        return sum((np.outer(mode.coupling, mode.coupling) for mode in self.flexible_modes), np.zeros((3, 3)))

    def check_fits(self, inertia: Array) -> None:
        """The tensor is of the whole vehicle, so something must be left without its rotors and its modes."""
        rigid = inertia - sum(part.free_inertia() for _, part in self if isinstance(part, DeviceArray))
        if np.linalg.eigvalsh(rigid)[0] <= 0:
            raise ValueError("the wheels' inertia exceeds the vehicle's inertia, which must include it")
        if np.linalg.eigvalsh(rigid - self.modal_inertia())[0] <= 0:
            raise ValueError(
                "the couplings of flexible_modes exceed the vehicle's inertia, which must include the panels"
            )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.check_fits(np.array(self.inertia))
        if self.surfaces and self.area:
            raise ValueError("give surfaces or area, not both")
        return self


class Sensors(_ByKind):
    """A sensor that is left out is ideal if it is a star tracker, a gyro or part of an actuator, and otherwise absent.
    Write `[[sensors.NAME]]` for several of a kind."""

    @classmethod
    def contributors(cls) -> Sequence[SensorKind]:
        return kinds.sensors

    @classmethod
    def keys_of(cls, kind: SensorKind) -> Fields:
        tables = one_or_several(kind.sheet)
        if (kind.standard or kind.carrier) and not kind.is_plugin:
            return {kind.table: (tables, key(kind.sheet, "", kind.about))}
        return {kind.table: (tables | None, key(None, "", kind.about))}
