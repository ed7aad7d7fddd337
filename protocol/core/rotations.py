"""Quaternions for kernels: Hamilton, scalar first. An attitude rotates body vectors into the inertial frame."""

import math
from typing import Any, TypeAlias

from protocol.core.jit import kernel
from protocol.core.vectors import Matrix, Vector, add, cross, dot, norm, scale, unit, vector

Quaternion: TypeAlias = Any
Wxyz: TypeAlias = tuple[float, float, float, float]  # for an entry, which must say what it takes


@kernel
def quaternion(q: Quaternion) -> Quaternion:
    return q[0], q[1], q[2], q[3]


@kernel
def imaginary(q: Quaternion) -> Vector:
    return q[1], q[2], q[3]


@kernel
def conjugate(q: Quaternion) -> Quaternion:
    return q[0], -q[1], -q[2], -q[3]


@kernel
def multiply(p: Quaternion, q: Quaternion) -> Quaternion:
    return (
        p[0] * q[0] - p[1] * q[1] - p[2] * q[2] - p[3] * q[3],
        p[0] * q[1] + p[1] * q[0] + p[2] * q[3] - p[3] * q[2],
        p[0] * q[2] - p[1] * q[3] + p[2] * q[0] + p[3] * q[1],
        p[0] * q[3] + p[1] * q[2] - p[2] * q[1] + p[3] * q[0],
    )


@kernel
def normalise(q: Quaternion) -> Quaternion:
    k = 1.0 / math.sqrt(q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3])
    return q[0] * k, q[1] * k, q[2] * k, q[3] * k


@kernel
def canonical(q: Quaternion) -> Quaternion:
    """Of q and -q, the one whose first non-zero part is positive: the short way round."""
    lead = q[0] if q[0] != 0.0 else q[1] if q[1] != 0.0 else q[2] if q[2] != 0.0 else q[3]
    k = -1.0 if lead < 0.0 else 1.0
    return q[0] * k + 0.0, q[1] * k + 0.0, q[2] * k + 0.0, q[3] * k + 0.0  # + 0.0 clears a negative zero


@kernel
def relative(base: Quaternion, q: Quaternion) -> Quaternion:
    """The attitude `q` seen from the frame `base`, the short way round."""
    return canonical(multiply(conjugate(base), q))


@kernel
def rotate(q: Quaternion, v: Vector) -> Vector:
    """Body to inertial."""
    twice = scale(cross(imaginary(q), v), 2.0)
    return add(add(v, twice, q[0]), cross(imaginary(q), twice))


@kernel
def rotate_back(q: Quaternion, v: Vector) -> Vector:
    """Inertial to body."""
    return rotate(conjugate(q), v)


@kernel
def from_rotation_vector(v: Vector) -> Quaternion:
    angle = norm(v)
    k = math.sin(angle / 2) / angle if angle > 0.0 else 0.5
    return math.cos(angle / 2), v[0] * k, v[1] * k, v[2] * k


@kernel
def to_rotation_vector(q: Quaternion) -> Vector:
    return scale(unit(imaginary(q)), 2 * math.atan2(norm(imaginary(q)), q[0]))


@kernel
def turned(q: Quaternion, rotation_body: Vector) -> Quaternion:
    """The attitude after a rotation about body axes."""
    return normalise(multiply(q, from_rotation_vector(rotation_body)))


@kernel
def shortest_arc(a: Vector, b: Vector) -> Quaternion:
    """The smallest rotation that takes the unit vector `a` to the unit vector `b`."""
    axis, scalar = cross(a, b), 1.0 + dot(a, b)
    if scalar < 1e-12:  # opposite: any perpendicular axis will do
        axis = cross(a, (1.0, 0.0, 0.0) if abs(a[0]) < 0.9 else (0.0, 1.0, 0.0))
    return normalise((scalar, axis[0], axis[1], axis[2]))


@kernel
def align(first_body: Vector, first: Vector, second_body: Vector, second: Vector) -> Quaternion:
    """The attitude that puts one body direction on `first` exactly, and another as near `second` as it can."""
    axis = unit(first)
    q = shortest_arc(unit(first_body), axis)
    have, want = cross(axis, rotate(q, second_body)), cross(axis, second)
    twist = math.atan2(dot(axis, cross(have, want)), dot(have, want))
    return multiply(from_rotation_vector(scale(axis, twist)), q)


@kernel
def matrix_of(q: Quaternion, factor: float = 1.0) -> Matrix:
    """The rows of the matrix that does what `rotate` does, times a factor."""
    return rotate_back(q, (factor, 0.0, 0.0)), rotate_back(q, (0.0, factor, 0.0)), rotate_back(q, (0.0, 0.0, factor))


@kernel
def propagated_direction(direction_body: Vector, rate: Vector, seconds: float) -> Vector:
    """A vector that is fixed in space, in body axes after the body has turned for so long."""
    return rotate_back(from_rotation_vector(scale(rate, seconds)), vector(direction_body))
