"""A turn about a fixed axis, at the rates of a profile."""

from protocol.core.jit import Array, kernel
from protocol.core.profile import along
from protocol.core.rotations import from_rotation_vector, multiply, quaternion, rotate_back
from protocol.core.vectors import Vector, add, cross, put, scale, vector


@kernel
def add_turn(
    profile: Array, axis: Vector, start_angle: float, time: float, attitude: Array, rate: Array, acceleration: Array
) -> None:
    """Lay a profile's turn about one of the reference's own axes on top of the reference's motion."""
    angle, speed, spin_up = along(profile, time)
    turn = from_rotation_vector(scale(axis, start_angle + angle))
    carried = rotate_back(turn, vector(rate))
    put(attitude, multiply(quaternion(attitude), turn))
    put(acceleration, add(add(rotate_back(turn, vector(acceleration)), axis, spin_up), cross(carried, axis), speed))
    put(rate, add(carried, axis, speed))
