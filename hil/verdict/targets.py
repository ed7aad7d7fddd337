"""The attitude that each type of target calls for, from the true orbit, Sun and time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fsw.guidance.earth import GroundSite, Nadir
from fsw.guidance.inertial import Hold, RateProfile
from fsw.guidance.sun import Sun
from fsw.stage import StageSettings
from hil.verdict.orders import IN_ORBIT
from protocol.core.astro.frames import Frame, from_teme
from protocol.core.astro.space import DAY, about_pole, ground_position, sidereal_angle
from protocol.core.jit import Array, kernel
from protocol.core.profile import along, knots
from protocol.core.rotations import align, from_rotation_vector, multiply, quaternion, relative, rotate, shortest_arc
from protocol.core.vectors import ZERO, cross, put, scale, subtract, unit, vector


def can_work_out(target: StageSettings, with_truth: bool) -> bool:
    return isinstance(target, Hold.Settings) or (with_truth and isinstance(target, IN_ORBIT))


def ordered_attitude(target: StageSettings, truth: Callable[[str], Array], start_days: float, frame: Frame) -> Array:
    """A row for each row of `truth(channel)`. Where the target fixes one axis only, it is the nearest attitude that
    points that axis."""
    time = truth("time")[:, 0]
    if isinstance(target, RateProfile.Settings):
        return by_row(_turning, 4, target.attitude, target.axis, knots(target.times, target.rates), time)
    if isinstance(target, Hold.Settings):
        return np.repeat([target.attitude], len(time), axis=0)
    if isinstance(target, Sun.Settings):
        return by_row(_pointing, 4, target.axis, truth("true_sun_direction"), truth("true_attitude"))
    assert isinstance(target, Nadir.Settings)
    site = ZERO
    if isinstance(target, GroundSite.Settings):
        site = ground_position(target.latitude, target.longitude, target.altitude)
    days = start_days + time / DAY
    orbit = from_teme(frame, days[0]), truth("true_position"), truth("true_velocity"), days
    facing = by_row(_facing, 4, target.axis, np.cross(target.forward, target.axis), site, *orbit)
    return nearest(target, facing, truth("true_attitude")) if target.free_yaw else facing


def nearest(target: Nadir.Settings, goals: Array, attitudes: Array) -> Array:
    """For each attitude, the nearest that points the target's axis as its goal does."""
    return by_row(_nearest, 4, target.axis, goals, attitudes)


def by_row(formula: Callable[..., None], width: int, *arrays: Any) -> Array:
    """Run a kernel over copies of one memory layout, so that it is compiled once. The last array sets the rows."""
    out = np.empty((len(arrays[-1]), width))
    formula(*(np.array(values, float, order="C") for values in arrays), out)
    return out


def warm_up() -> None:
    """Compile for every type of target, since a live telecommand may bring any."""
    vectors, attitudes = np.ones((1, 3)), np.ones((1, 4))
    by_row(_turning, 4, attitudes[0], ZERO, knots([0.0], [0.0]), [0.0])
    by_row(_pointing, 4, ZERO, vectors, attitudes)
    by_row(_nearest, 4, ZERO, attitudes, attitudes)
    by_row(_facing, 4, ZERO, ZERO, ZERO, attitudes[0], vectors, vectors, [0.0])


@kernel
def _turning(start: Array, axis: Array, profile: Array, times: Array, out: Array) -> None:
    for i, time in enumerate(times):
        angle, _, _ = along(profile, time)
        put(out[i], multiply(quaternion(start), from_rotation_vector(scale(vector(axis), angle))))


@kernel
def _pointing(axis: Array, directions: Array, attitudes: Array, out: Array) -> None:
    for i in range(len(out)):
        put(out[i], multiply(quaternion(attitudes[i]), shortest_arc(vector(axis), unit(vector(directions[i])))))


@kernel
def _nearest(axis: Array, goals: Array, attitudes: Array, out: Array) -> None:
    for i in range(len(out)):
        wanted = rotate(relative(quaternion(attitudes[i]), quaternion(goals[i])), vector(axis))
        put(out[i], multiply(quaternion(attitudes[i]), shortest_arc(vector(axis), wanted)))


@kernel
def _facing(
    axis: Array, side: Array, site: Array, frame: Array, positions: Array, velocities: Array, days: Array, out: Array
) -> None:
    for i in range(len(out)):
        position = vector(positions[i])
        sight = subtract(rotate(frame, about_pole(vector(site), sidereal_angle(days[i]))), position)
        put(out[i], align(vector(axis), sight, vector(side), cross(position, vector(velocities[i]))))
