"""Three-vectors for kernels. Arguments are tuples or arrays; results are tuples, which cost no allocation."""

import math
from typing import Any, TypeAlias

from protocol.core.jit import Array, kernel

Vector: TypeAlias = Any
Xyz: TypeAlias = tuple[float, float, float]  # for an entry, which must say what it takes
Matrix: TypeAlias = Any  # three rows

ZERO: Vector = (0.0, 0.0, 0.0)


@kernel
def vector(a: Vector) -> Vector:
    return a[0], a[1], a[2]


@kernel
def put(out: Array, values: Any) -> None:
    for i in range(len(values)):
        out[i] = values[i]


@kernel
def add(a: Vector, b: Vector, times: float = 1.0) -> Vector:
    """a + b * times."""
    return a[0] + b[0] * times, a[1] + b[1] * times, a[2] + b[2] * times


@kernel
def subtract(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@kernel
def scale(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@kernel
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def norm(a: Vector) -> float:
    return math.sqrt(a[0] * a[0] + a[1] * a[1] + a[2] * a[2])


@kernel
def unit(a: Vector) -> Vector:
    """The direction of `a`; zero stays zero."""
    length = norm(a)
    return scale(a, 1.0 / length if length > 0.0 else 0.0)


@kernel
def turn(first: Vector, second: Vector, angle: float) -> tuple[Vector, Vector]:
    """Two perpendicular axes turned in their plane, the first toward the second."""
    c, s = math.cos(angle), math.sin(angle)
    return add(scale(first, c), second, s), add(scale(second, c), first, -s)


@kernel
def rows(m: Array) -> Matrix:
    return (m[0, 0], m[0, 1], m[0, 2]), (m[1, 0], m[1, 1], m[1, 2]), (m[2, 0], m[2, 1], m[2, 2])


@kernel
def diagonal(value: float) -> Matrix:
    return (value, 0.0, 0.0), (0.0, value, 0.0), (0.0, 0.0, value)


@kernel
def add_outer(m: Matrix, a: Vector, times: float) -> Matrix:
    """m + a a' * times."""
    return add(m[0], a, a[0] * times), add(m[1], a, a[1] * times), add(m[2], a, a[2] * times)


@kernel
def product(m: Matrix, a: Vector) -> Vector:
    return dot(m[0], a), dot(m[1], a), dot(m[2], a)


@kernel
def determinant(m: Matrix) -> float:
    return dot(m[0], cross(m[1], m[2]))


@kernel
def adjugate(m: Matrix) -> Matrix:
    """The inverse of a symmetric matrix times its determinant. It exists at a singularity too."""
    return cross(m[1], m[2]), cross(m[2], m[0]), cross(m[0], m[1])


@kernel
def solve(m: Matrix, b: Vector) -> Vector:
    """x in m x = b, for a symmetric m."""
    return scale(product(adjugate(m), b), 1.0 / determinant(m))


@kernel
def clip(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


@kernel
def wrap(angle: float) -> float:
    """The same angle within half a turn of zero."""
    return angle if abs(angle) <= math.pi else (angle + math.pi) % math.tau - math.pi
