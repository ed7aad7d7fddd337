"""Where the truth differs from what the flight software is told: `[plant]`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from protocol.core.extensible import Extensible, Fields
from protocol.core.jit import Array
from protocol.core.rotations import from_rotation_vector, multiply, rotate
from protocol.core.settings import Axis, Each, EachTriple, Inertia, Positive, Settings, key, one_each, one_or_several
from protocol.devices.kind import ActuatorKind, Form, Kind, SensorKind, kinds
from protocol.vehicle import Vehicle
from sim import registry

EACH_ONE = {"scale": 0, "misalignment": 1}  # the keys that may list several sensors, and the depth of one's value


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


class Gain(Settings):
    """Devices with an error of scale."""

    scale: Each = key(1.0, "", "True output over nominal output.")


class Scaled(Gain, Misaligned):
    """Devices with an error of alignment and of scale."""


class Remounted(Scaled):
    """Actuators that may also have been put in the wrong way."""

    mounted_axes: list[Axis] | None = key(None, "", "In place of `axes`, where one is reversed or swapped.")

    def axes(self, nominal: Any) -> Array:
        return super().axes(self.mounted_axes or nominal)


class Deviations(Extensible):
    """Whatever is left out is as described. Several sensors of a kind may each have a table, as `[[plant.NAME]]`."""

    inertia: Inertia | None = key(None, "kg m^2", "The true inertia.")
    inertia_scale: Positive = key(1.0, "", "A factor on the whole tensor.")
    max_step: float = key(0.01, "s", "Longest RK4 step; a longer tick is divided.", ge=1e-4)
    command_delay: float = key(0.0, "s", "Until a command reaches the actuators, rounded to whole ticks.", ge=0, le=600)
    command_loss: float = key(0.0, "", "Chance that a command is lost, so that the one before holds.", ge=0, le=1)

    @classmethod
    def contributors(cls) -> Sequence[tuple[Kind, Any]]:
        every: list[Kind] = [*kinds.actuators, *kinds.sensors]
        return [(kind, table) for kind in every if (table := _table_of(kind))]

    @classmethod
    def keys_of(cls, contributor: tuple[Kind, Any]) -> Fields:
        kind, table = contributor
        tables = one_or_several(table) if isinstance(kind, SensorKind) else table
        return {kind.table: (tables | None, key(None, "", "")) if kind.is_plugin else (tables, key(table, "", ""))}

    def of(self, kind: Kind) -> Any:
        return getattr(self, kind.table, None)

    def of_sensor(self, kind: SensorKind, number: int) -> Any:
        """One sensor's table of true parameters, or None if its kind has no such table."""
        table = _table_of(kind)
        given = self.of(kind)
        if isinstance(given, list):
            return given[number - 1]
        if given is None:
            return table and table()
        lists = [name for name in EACH_ONE if np.ndim(getattr(given, name, 0.0)) > EACH_ONE[name]]
        return given.model_copy(update={name: getattr(given, name)[number - 1] for name in lists})

    def true_inertia(self, vehicle: Vehicle) -> Array:
        return np.array(self.inertia or vehicle.inertia) * self.inertia_scale

    def check(self, vehicle: Vehicle) -> None:
        vehicle.spacecraft.check_fits(self.true_inertia(vehicle))
        for kind, table in self.contributors():
            name = kind.table
            given = self.of(kind)
            count = vehicle.counts[kind.name]
            if given is None or given == table():
                continue
            if not count:
                raise ValueError(f"{name}: the vehicle has none")
            one_each(given, count, name)
            for each, among in [(one, 1) for one in given] if isinstance(given, list) else [(given, count)]:
                for field, value in each:
                    if field in EACH_ONE or isinstance(kind, ActuatorKind):
                        one_each(value, among, f"{name}.{field}", depth=int(is_vector(table, field)))


def _table_of(kind: Kind) -> Any:
    if isinstance(kind, SensorKind) and kind.carrier:
        return Gain if kind.form == Form.PLAIN else None
    table = getattr(registry.of(kind), "Deviations", None)
    return Misaligned if table is Scaled and isinstance(kind, SensorKind) and kind.form != Form.PLAIN else table


def is_vector(table: type[Settings], field: str) -> bool:
    """Whether each device has a vector there, and not a number."""
    return isinstance(table.model_fields[field].default, list)
