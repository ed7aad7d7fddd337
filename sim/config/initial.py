"""The state at time zero: `[initial]`."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from protocol.core.astro.orbit import Orbit
from protocol.core.astro.propagator import Propagator
from protocol.core.extensible import Extensible, Fields
from protocol.core.rotations import Quaternion, align, multiply, rotate_back, turned
from protocol.core.settings import Attitude, Triple, key, one_each
from protocol.core.vectors import Vector, add, cross, dot
from protocol.devices.kind import ActuatorKind, kinds
from protocol.vehicle import Vehicle
from sim import registry


class Initial(Extensible):
    """By default the vehicle is at rest, aligned with the inertial frame."""

    frame: Literal["inertial", "lvlh"] = key(
        "inertial",
        "",
        "`lvlh` is the orbit frame, with z to the nadir and x along the track, as for the `nadir` target.",
    )
    attitude: Attitude = key([1.0, 0.0, 0.0, 0.0], "", "Quaternion, scalar first, from body axes to `frame`.")
    roll: float = key(0.0, "rad", "Euler angle about x. The three turn the body on from `attitude`.")
    pitch: float = key(0.0, "rad", "About y.")
    yaw: float = key(0.0, "rad", "About z.")
    sequence: Literal["321", "312", "231", "213", "132", "123"] = key(
        "321", "", "The order of those turns, each about the axis as it then lies."
    )
    body_rate: Triple = key([0.0, 0.0, 0.0], "rad/s", "In body axes, relative to `frame`.")

    def motion(self, orbit: Orbit | None) -> tuple[Quaternion, Vector]:
        """The attitude and the rate, relative to inertial axes."""
        attitude = tuple(self.attitude)
        rate = tuple(self.body_rate)
        for axis in (int(digit) - 1 for digit in self.sequence):
            if angle := (self.roll, self.pitch, self.yaw)[axis]:
                attitude = turned(attitude, tuple(angle * np.eye(3)[axis]))
        if self.frame == "lvlh" and orbit:
            position, velocity = Propagator(orbit).at(0.0)
            normal = cross(position, velocity)
            attitude = multiply(align((0.0, 0.0, -1.0), position, (0.0, -1.0, 0.0), normal), attitude)
            rate = add(rate, rotate_back(attitude, normal), 1 / dot(position, position))
        return attitude, rate

    @classmethod
    def contributors(cls) -> Sequence[tuple[ActuatorKind, Any]]:
        return [(kind, table) for kind in kinds.actuators if (table := getattr(registry.of(kind), "Start", None))]

    @classmethod
    def keys_of(cls, contributor: tuple[ActuatorKind, Any]) -> Fields:
        _, table = contributor
        return {name: (field.annotation, field) for name, field in table.model_fields.items()}

    def check(self, vehicle: Vehicle) -> None:
        for kind, table in self.contributors():
            for name in table.model_fields:
                one_each(getattr(self, name), vehicle.counts[kind.name], name)
            if kind.name in vehicle.banks:
                registry.of(kind).check_start(self, vehicle.banks[kind.name])
