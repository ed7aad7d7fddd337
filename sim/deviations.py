"""Where the truth differs from what the flight software is told: `[plant]`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from protocol.core.extensible import Extensible, Fields
from protocol.core.jit import Array
from protocol.core.rotations import from_rotation_vector, multiply, rotate
from protocol.core.settings import Each, EachTriple, Inertia, Positive, Settings, key, one_each
from protocol.devices.kind import Kind, kinds
from protocol.vehicle import Vehicle
from sim import models


class Misaligned(Settings):
    """Devices that do not point quite where the description says."""

    misalignment: EachTriple = key([0.0, 0.0, 0.0], "rad", "Rotation vector of each device, in body axes.")

    def axes(self, nominal: Any) -> Array:
        nominal = np.reshape(nominal, (-1, 3))
        return np.array([rotate(tilt, axis) for tilt, axis in zip(self._tilts(len(nominal)), nominal, strict=True)])

    def mounts(self, nominal: Any) -> Array:
        nominal = np.reshape(nominal, (-1, 4))
        return np.array([multiply(tilt, q) for tilt, q in zip(self._tilts(len(nominal)), nominal, strict=True)])

    def _tilts(self, count: int) -> list[Any]:
        return [from_rotation_vector(tuple(tilt)) for tilt in np.broadcast_to(self.misalignment, (count, 3))]


class Scaled(Misaligned):
    """Devices with an error of alignment and of scale."""

    scale: Each = key(1.0, "", "True output over nominal output.")


class Deviations(Extensible):
    """Whatever is left out is as described."""

    inertia: Inertia | None = key(None, "kg m^2", "The true inertia.")
    inertia_scale: Positive = key(1.0, "", "A factor on the whole tensor.")
    max_step: float = key(0.01, "s", "Longest RK4 step; a longer tick is divided.", ge=1e-4)

    @classmethod
    def contributors(cls) -> Sequence[tuple[Kind, Any]]:
        every: list[Kind] = [*kinds.actuators, *kinds.sensors]
        return [(kind, table) for kind in every if (table := getattr(models.of(kind), "Deviations", None))]

    @classmethod
    def keys_of(cls, contributor: tuple[Kind, Any]) -> Fields:
        kind, table = contributor
        return {
            models.table_name(kind): (table | None, key(None, "", ""))
            if kind.is_plugin
            else (table, key(table, "", ""))
        }

    def of(self, kind: Kind) -> Any:
        return getattr(self, models.table_name(kind), None)

    def true_inertia(self, vehicle: Vehicle) -> Array:
        return np.array(self.inertia or vehicle.inertia) * self.inertia_scale

    def check(self, vehicle: Vehicle) -> None:
        vehicle.spacecraft.check_fits(self.true_inertia(vehicle))
        for kind, table in self.contributors():
            name, given = models.table_name(kind), self.of(kind)
            if given is None or given == table():
                continue
            if not vehicle.counts[kind.name]:
                raise ValueError(f"{name}: the vehicle has none")
            for field, value in given:
                one_each(value, vehicle.counts[kind.name], f"{name}.{field}", depth=int(is_vector(table, field)))


def is_vector(table: type[Settings], field: str) -> bool:
    """Whether each device has a vector there, and not a number."""
    return isinstance(table.model_fields[field].default, list)
