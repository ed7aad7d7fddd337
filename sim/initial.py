"""The state at time zero: `[initial]`."""

from collections.abc import Sequence
from typing import Any

from protocol.core.extensible import Extensible, Fields
from protocol.core.settings import Attitude, Triple, key, one_each
from protocol.devices.kind import ActuatorKind, kinds
from protocol.vehicle import Vehicle
from sim import models


class Initial(Extensible):
    """By default the vehicle is at rest, aligned with the inertial frame."""

    attitude: Attitude = key([1.0, 0.0, 0.0, 0.0], "", "Quaternion, scalar first, from body to inertial axes.")
    body_rate: Triple = key([0.0, 0.0, 0.0], "rad/s", "In body axes.")

    @classmethod
    def contributors(cls) -> Sequence[tuple[ActuatorKind, Any]]:
        return [(kind, table) for kind in kinds.actuators if (table := getattr(models.of(kind), "Start", None))]

    @classmethod
    def keys_of(cls, contributor: tuple[ActuatorKind, Any]) -> Fields:
        _, table = contributor
        return {name: (field.annotation, field) for name, field in table.model_fields.items()}

    def check(self, vehicle: Vehicle) -> None:
        for kind, table in self.contributors():
            for name in table.model_fields:
                one_each(getattr(self, name), vehicle.counts[kind.name], name)
            if kind.name in vehicle.banks:
                models.of(kind).check_start(self, vehicle.banks[kind.name])
