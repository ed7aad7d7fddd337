"""Targets on the Earth: straight down, or a site on the ground."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import model_validator

from fsw.guidance.base import Target
from fsw.sensors.driver import require_position
from fsw.stage import StageSettings
from fsw.values import Estimate, Reference, References, put_reference
from protocol.core.astro.space import DAY, J2, about_pole, coast, ground_position, sidereal_angle
from protocol.core.jit import Array, Record, Table, entry, kernel, record, table
from protocol.core.rotations import (
    Quaternion,
    Wxyz,
    align,
    from_rotation_vector,
    imaginary,
    multiply,
    quaternion,
    relative,
    rotate,
    rotate_back,
    to_rotation_vector,
)
from protocol.core.settings import Axis, key
from protocol.core.vectors import Vector, add, cross, dot, scale, subtract, vector
from protocol.vehicle import Vehicle

GEOMETRY = record(axis=3, side=3, site=3, yaw=float)
_STEP = 0.25  # s, of the central differences that give rate and acceleration


class Nadir(Target):
    """Points `axis` at the Earth's centre, with `forward` along the track."""

    shaped = needs_position = True

    class Settings(StageSettings):
        axis: Axis = key([0.0, 0.0, 1.0], "", "The body axis to point.")
        forward: Axis = key([1.0, 0.0, 0.0], "", "The body axis to keep in the orbit's plane, facing ahead.")
        free_yaw: bool = key(False, "", "Leave the turn about `axis` free, and judge by that axis alone.")

        def check(self, vehicle: Vehicle) -> None:
            require_position(vehicle, f"the '{self.type}' target")

        @model_validator(mode="after")
        def _apart(self) -> Self:
            if abs(np.dot(self.axis, self.forward)) > 0.99:
                raise ValueError("axis and forward must not be parallel")
            return self

    def setup(self) -> None:
        side, self._axis = np.cross(self.settings.forward, self.settings.axis), np.array(self.settings.axis)
        self._geometry = table(GEOMETRY, 1, axis=self.settings.axis, side=side, site=self._site())
        self._yaw_is_free = self.settings.free_yaw

    def step(self, estimate: Estimate, reference: Reference) -> bool:
        if math.isnan(estimate.position_inertial.item(0)):
            return False
        _track(
            self._geometry,
            estimate.position_inertial,
            estimate.velocity_inertial,
            estimate.days,
            estimate.frame,
            reference.table,
        )
        reference.axis[...] = self._axis
        if self._yaw_is_free:
            _free_yaw(self._geometry, estimate.attitude, reference.slewing, reference.table)
        return True

    def _site(self) -> Vector:
        return 0.0, 0.0, 0.0


class GroundSite(Nadir):
    """Points `axis` at a place on the ground, whether or not it is above the horizon."""

    class Settings(Nadir.Settings):
        latitude: float = key(..., "rad", "Geodetic, north positive.", ge=-math.pi / 2, le=math.pi / 2)
        longitude: float = key(..., "rad", "East positive.")
        altitude: float = key(0.0, "m", "Above the WGS 84 ellipsoid.")

    def _site(self) -> Vector:
        return ground_position(self.settings.latitude, self.settings.longitude, self.settings.altitude)


@kernel
def _facing(
    geometry: Record, position: Array, velocity: Array, days: float, frame: Quaternion, ahead: float
) -> Quaternion:
    r, v = coast(vector(position), vector(velocity), ahead, J2)
    site = rotate(frame, about_pole(vector(geometry.site), sidereal_angle(days + ahead / DAY)))
    return align(vector(geometry.axis), subtract(site, r), vector(geometry.side), cross(r, v))


@entry
def _track(
    geometries: Annotated[Table, GEOMETRY],
    position: Array,
    velocity: Array,
    days: float,
    frame: Wxyz,
    reference: References,
) -> None:
    geometry = geometries[0]
    now = _facing(geometry, position, velocity, days, frame, 0.0)
    before = to_rotation_vector(relative(now, _facing(geometry, position, velocity, days, frame, -_STEP)))
    after = to_rotation_vector(relative(now, _facing(geometry, position, velocity, days, frame, _STEP)))
    put_reference(
        reference, now, scale(subtract(after, before), 0.5 / _STEP), scale(add(after, before), 1 / _STEP**2), now
    )


@entry
def _free_yaw(geometries: Annotated[Table, GEOMETRY], attitude: Array, slewing: bool, reference: References) -> None:
    """Turn the reference about the axis to where the vehicle is. A slew needs it to stay where it was planned."""
    geometry, goal = geometries[0], reference[0]
    if not slewing:
        error = relative(quaternion(goal.attitude), quaternion(attitude))
        geometry.yaw = 2 * math.atan2(dot(imaginary(error), geometry.axis), error[0])
    yaw = from_rotation_vector(scale(geometry.axis, geometry.yaw))
    nearest = multiply(quaternion(goal.attitude), yaw)
    put_reference(
        reference, nearest, rotate_back(yaw, vector(goal.rate)), rotate_back(yaw, vector(goal.acceleration)), nearest
    )
