"""The linear algebra of a Kalman filter whose measurements have three values. It knows nothing of what they mean."""

import math
from typing import NamedTuple

from protocol.core.jit import Array, Grid, kernel
from protocol.core.vectors import Matrix, Vector, add, dot, product, scale

_FLOOR = 1e-10  # the least noise, as a share of the prediction's variance, that round-off leaves room for


class Gaussian(NamedTuple):
    mean: Array
    covariance: Grid
    slope: Grid  # H, which the caller fills for each measurement
    cross: Grid  # H P


@kernel
def mix(p: Grid, to: int, of: int, m: Matrix) -> None:
    """The covariance after x[to : to + 3] += m x[of : of + 3]."""
    for j in range(len(p)):
        x, y, z = product(m, (p[of, j], p[of + 1, j], p[of + 2, j]))
        p[to, j], p[to + 1, j], p[to + 2, j] = p[to, j] + x, p[to + 1, j] + y, p[to + 2, j] + z
    for j in range(len(p)):
        x, y, z = product(m, (p[j, of], p[j, of + 1], p[j, of + 2]))
        p[j, to], p[j, to + 1], p[j, to + 2] = p[j, to] + x, p[j, to + 1] + y, p[j, to + 2] + z


@kernel
def widen(covariance: Grid, at: int, variance: float) -> None:
    for i in range(at, at + 3):
        covariance[i, i] += variance


@kernel
def total_variance(covariance: Grid, at: int) -> float:
    return covariance[at, at] + covariance[at + 1, at + 1] + covariance[at + 2, at + 2]


@kernel
def set_slope(state: Gaussian, at: int, columns: Matrix) -> None:
    for j in range(3):
        state.slope[0, at + j], state.slope[1, at + j], state.slope[2, at + j] = columns[j]


@kernel
def expect(state: Gaussian, noise: Matrix) -> Matrix:
    """H P H' + R. It leaves H P in `cross`, and clears the slope for the next measurement."""
    p, h, u = state.covariance, state.slope, state.cross
    for i in range(3):
        for j in range(len(p)):
            u[i, j] = 0.0
        for k in range(len(p)):
            slope = h[i, k]
            if slope != 0.0:
                for j in range(len(p)):
                    u[i, j] += slope * p[k, j]
    x, y, z = noise
    for j in range(len(p)):
        column = h[0, j], h[1, j], h[2, j]
        if column[0] != 0.0 or column[1] != 0.0 or column[2] != 0.0:
            x, y, z = add(x, column, u[0, j]), add(y, column, u[1, j]), add(z, column, u[2, j])
            h[0, j] = h[1, j] = h[2, j] = 0.0
    floor = _FLOOR * (x[0] + y[1] + z[2])
    return (x[0] + floor, x[1], x[2]), (x[1], y[1] + floor, y[2]), (x[2], y[2], z[2] + floor)


@kernel
def whitener(s: Matrix) -> Matrix:
    """The inverse of the lower Cholesky factor, which turns an error of this covariance into one of unit variance."""
    a = 1 / math.sqrt(s[0][0])
    first, below, last = (a, 0.0, 0.0), s[0][1] * a, s[0][2] * a
    b = 1 / math.sqrt(s[1][1] - below**2)
    second, middle = (-below * a * b, b, 0.0), (s[1][2] - below * last) * b
    c = 1 / math.sqrt(s[2][2] - last**2 - middle**2)
    return first, second, scale(add(add((0.0, 0.0, 1.0), first, -last), second, -middle), c)


@kernel
def update(state: Gaussian, whiten: Matrix, whitened: Vector) -> None:
    """The optimal update, after `expect`."""
    p, u = state.covariance, state.cross
    for j in range(len(p)):
        u[0, j], u[1, j], u[2, j] = column = product(whiten, (u[0, j], u[1, j], u[2, j]))
        state.mean[j] += dot(column, whitened)
    for i in range(len(p)):
        a, b, c = u[0, i], u[1, i], u[2, i]
        for j in range(len(p)):
            p[i, j] -= a * u[0, j] + b * u[1, j] + c * u[2, j]


@kernel
def impose(state: Gaussian, gain: tuple[Vector, ...], expected: Matrix, innovation: Vector) -> None:
    """An update with a gain of the caller's, for the first states, in Joseph's form so that the covariance is right."""
    p, u = state.covariance, state.cross
    for i, row in enumerate(gain):
        state.mean[i] += dot(row, innovation)
        for j in range(i, len(p)):
            change = -dot(row, (u[0, j], u[1, j], u[2, j]))
            if j < len(gain):
                change += dot(gain[j], add(product(expected, row), (u[0, i], u[1, i], u[2, i]), -1.0))
            p[i, j] = p[j, i] = p[i, j] + change
