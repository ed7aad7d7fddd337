"""The linear algebra of a Kalman filter whose measurements have three values. It knows nothing of what they mean."""

import math
from typing import NamedTuple

from fsw.navigation.mekf.tuning import COVARIANCE_FLOOR
from protocol.core.jit import Array, Grid, kernel
from protocol.core.vectors import Matrix, Vector, add, dot, product, scale


class Gaussian(NamedTuple):
    """A state vector with its covariance, and the working memory of one update."""

    mean: Array  # x
    covariance: Grid  # P
    jacobian: Grid  # H, which a measurement model fills
    cross_covariance: Grid  # H P


@kernel
def shear_covariance(p: Grid, target: int, source: int, m: Matrix) -> None:
    """Transform the covariance as by x[target : target + 3] += m x[source : source + 3]."""
    for j in range(len(p)):
        x, y, z = product(m, (p[source, j], p[source + 1, j], p[source + 2, j]))
        p[target, j] += x
        p[target + 1, j] += y
        p[target + 2, j] += z
    for j in range(len(p)):
        x, y, z = product(m, (p[j, source], p[j, source + 1], p[j, source + 2]))
        p[j, target] += x
        p[j, target + 1] += y
        p[j, target + 2] += z


@kernel
def add_variance(covariance: Grid, first: int, variance: float) -> None:
    """Add a variance to each of the three states from `first` on."""
    for i in range(first, first + 3):
        covariance[i, i] += variance


@kernel
def total_variance(covariance: Grid, first: int) -> float:
    """The sum of the variances of the three states from `first` on."""
    return covariance[first, first] + covariance[first + 1, first + 1] + covariance[first + 2, first + 2]


@kernel
def set_jacobian(gaussian: Gaussian, first: int, columns: Matrix) -> None:
    """Set the three columns of H from `first` on."""
    for j in range(3):
        gaussian.jacobian[0, first + j], gaussian.jacobian[1, first + j], gaussian.jacobian[2, first + j] = columns[j]


@kernel
def innovation_covariance(gaussian: Gaussian, noise: Matrix) -> Matrix:
    """S = H P H' + N. It leaves H P in `cross_covariance`, and clears H for the next measurement."""
    p, h, hp = gaussian.covariance, gaussian.jacobian, gaussian.cross_covariance
    for i in range(3):
        for j in range(len(p)):
            hp[i, j] = 0.0
        for k in range(len(p)):
            derivative = h[i, k]
            if derivative != 0.0:
                for j in range(len(p)):
                    hp[i, j] += derivative * p[k, j]
    x, y, z = noise
    for j in range(len(p)):
        column = h[0, j], h[1, j], h[2, j]
        if column[0] != 0.0 or column[1] != 0.0 or column[2] != 0.0:
            x = add(x, column, hp[0, j])
            y = add(y, column, hp[1, j])
            z = add(z, column, hp[2, j])
            h[0, j] = h[1, j] = h[2, j] = 0.0
    floor = COVARIANCE_FLOOR * (x[0] + y[1] + z[2])
    return (x[0] + floor, x[1], x[2]), (x[1], y[1] + floor, y[2]), (x[2], y[2], z[2] + floor)


@kernel
def whitening_matrix(s: Matrix) -> Matrix:
    """The inverse of the lower Cholesky factor L, which turns an error of covariance `s` into one of unit variance."""
    inverse_00 = 1 / math.sqrt(s[0][0])
    l_10 = s[0][1] * inverse_00
    l_20 = s[0][2] * inverse_00
    inverse_11 = 1 / math.sqrt(s[1][1] - l_10**2)
    l_21 = (s[1][2] - l_10 * l_20) * inverse_11
    inverse_22 = 1 / math.sqrt(s[2][2] - l_20**2 - l_21**2)
    first = inverse_00, 0.0, 0.0
    second = -l_10 * inverse_00 * inverse_11, inverse_11, 0.0
    third = scale(add(add((0.0, 0.0, 1.0), first, -l_20), second, -l_21), inverse_22)
    return first, second, third


@kernel
def update(gaussian: Gaussian, whitening: Matrix, whitened_innovation: Vector) -> None:
    """The update with the optimal gain. It follows `innovation_covariance`."""
    p, hp = gaussian.covariance, gaussian.cross_covariance
    for j in range(len(p)):
        column = product(whitening, (hp[0, j], hp[1, j], hp[2, j]))
        hp[0, j], hp[1, j], hp[2, j] = column
        gaussian.mean[j] += dot(column, whitened_innovation)
    for i in range(len(p)):
        a, b, c = hp[0, i], hp[1, i], hp[2, i]
        for j in range(len(p)):
            p[i, j] -= a * hp[0, j] + b * hp[1, j] + c * hp[2, j]


@kernel
def update_with_gain(gaussian: Gaussian, gain: tuple[Vector, ...], s: Matrix, innovation: Vector) -> None:
    """An update in Joseph's form, which is right for any gain. It follows `innovation_covariance`, which gave `s`.

    `gain` has a row for each of the first states, and the gain of the others is zero.
    """
    p, hp = gaussian.covariance, gaussian.cross_covariance
    for i, row in enumerate(gain):
        gaussian.mean[i] += dot(row, innovation)
        for j in range(i, len(p)):
            change = -dot(row, (hp[0, j], hp[1, j], hp[2, j]))
            if j < len(gain):
                change += dot(gain[j], add(product(s, row), (hp[0, i], hp[1, i], hp[2, i]), -1.0))
            p[i, j] = p[j, i] = p[i, j] + change
