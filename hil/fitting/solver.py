"""Robust least squares that knows what the data cannot determine, and says how sure it is of the rest."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from hil.rows import Mask
from protocol.core.jit import Array

Values = dict[str, Array]
Residuals = Callable[[Values], Array]  # a row for each sample or window, in order of time, all alike in their noise
_BEND, _WILD = 1.345, 15.0  # deviations: at which a residual starts to lose weight (Huber's choice), and has none
_SEEN = 1 / 3  # of its prior sigma; a value that is less sure than this is not fitted
_DIFFERS = 4.0  # deviations of white noise from the description, at which even a rough value is worth having
_STRETCHES = 20  # within each of which errors may go together
_NUDGE = 1e-5


class Unknown(NamedTuple):
    """A value to fit. `prior_sigma` is how far it may be from `described`, and `useful` is the largest deviation that
    is worth writing."""

    described: Any
    prior_sigma: Any
    useful: Any = 0.0
    guess: Any = None


class Solution(NamedTuple):
    """The result of a fit. `written` has the values that are `determined`, and the described ones in place of the rest.
    `trial` has the same from a fit that did not see the held-out rows."""

    values: Values
    deviations: Values
    determined: Values
    written: Values
    trial: Values


def solve(
    unknowns: Mapping[str, Unknown], residuals: Residuals, held: Mask, shaken: Residuals | None = None
) -> Solution:
    """Fit the unknowns to the residuals. `shaken` gives the residuals with the sensors' noise added to the data once
    more. Noise looks like motion to a fit, and this shows how much of what seems to be known is only that."""
    shapes = {name: np.shape(one.described) for name, one in unknowns.items()}
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes.values()])

    def flat(pick: Callable[[Unknown], Any]) -> Array:
        return np.concatenate([np.broadcast_to(pick(one), shapes[name]).ravel() for name, one in unknowns.items()])

    def named(values: Array) -> Values:
        return {
            name: part.reshape(shape)
            for (name, shape), part in zip(shapes.items(), np.split(values, ends), strict=False)
        }

    described = flat(lambda one: one.described)
    prior_sigmas = np.maximum(flat(lambda one: one.prior_sigma), 1e-30)
    guess = (flat(lambda one: one.described if one.guess is None else one.guess) - described) / prior_sigmas

    def misfit(z: Array, of: Residuals = residuals) -> Array:
        """`z` is each value's departure from its description, over its prior sigma."""
        return of(named(described + z * prior_sigmas)).ravel()

    everything = np.ones(len(described), bool)
    z, noise = _descend(misfit, guess, everything, 0.0, "soft_l1", "soft_l1", "cauchy")
    sound = np.abs(misfit(z)) < _WILD * noise
    jacobian = _jacobian(misfit, z, noise)[sound]
    noise_jacobian = _jacobian(lambda z: misfit(z, shaken), z, noise)[sound] - jacobian if shaken else 0 * jacobian
    sizes, directions = np.linalg.eigh(jacobian.T @ jacobian - 2 * noise_jacobian.T @ noise_jacobian)
    rough = np.sqrt(directions**2 @ (1 / (1 + sizes.clip(0))))
    free = (rough < _SEEN) | (np.abs(z) > _DIFFERS * rough)

    def final(rows: Mask) -> tuple[Array, Array]:
        found, spread = _descend(lambda z: misfit(z)[rows], np.where(free, z, 0.0), free, noise, "soft_l1")
        own = _deviations(_jacobian(misfit, found, spread)[rows], _weighed(misfit(found)[rows] / spread), free)
        return found, np.maximum(rough, own)

    rest = sound & ~np.repeat(held, len(sound) // len(held))
    while True:
        (whole, deviations), (trial, wider) = final(sound), final(rest if rest.sum() > free.sum() else sound)
        # What the held-out rows change, beyond what their noise would, is an error that lasts.
        deviations = np.sqrt(deviations**2 + ((whole - trial) ** 2 - 4 * (wider**2 - deviations**2).clip(0)).clip(0))
        unsure = free & (deviations > 2 * _SEEN) & (np.abs(whole) < 2 * _DIFFERS * deviations)
        if not unsure.any():
            break
        free = free & ~unsure
    determined = free & (
        (deviations * prior_sigmas < flat(lambda one: one.useful)) | (np.abs(whole) > _DIFFERS * rough)
    )
    taken = (described + np.where(determined, one * prior_sigmas, 0.0) for one in (whole, trial))
    return Solution(*map(named, (described + whole * prior_sigmas, deviations * prior_sigmas, determined, *taken)))


def _descend(misfit: Callable[[Array], Array], z: Array, free: Mask, noise: float, *losses: str) -> tuple[Array, float]:
    """Minimise with each loss in turn. A round starts from the noise that the last left, so outliers are decided
    late."""
    z = z.copy()
    floor = 1e-9 * np.abs(misfit(z + 0.1)).mean() + 1e-300

    def spread(values: Array) -> float:
        usual, high = np.percentile(np.abs(values), [68.3, 95])
        return float(max(usual, high / 4, floor) * np.sqrt(len(values) / max(len(values) - free.sum(), 1)))

    def scaled(own: Array) -> Array:
        z[free] = own
        return np.append(misfit(z) / noise, own)

    noise = noise or spread(misfit(z))
    for loss in losses if free.any() else ():
        z[free] = least_squares(scaled, z[free], loss=loss, f_scale=_BEND, ftol=1e-5, x_scale="jac", max_nfev=40).x
        noise = spread(misfit(z))
    return z, noise


def _weighed(residuals: Array) -> Array:
    return residuals / np.hypot(1, residuals / _BEND) ** 0.5


def _jacobian(misfit: Callable[[Array], Array], z: Array, noise: float) -> Array:
    here = misfit(z)
    columns = [(misfit(z + nudge) - here) / _NUDGE for nudge in _NUDGE * np.eye(len(z))]
    return np.transpose(columns) / noise / np.hypot(1, here / noise / _BEND)[:, None] ** 0.5


def _deviations(jacobian: Array, residuals: Array, free: Mask) -> Array:
    """Each free value's standard deviation: from white noise or from errors that last, whichever is more, and from the
    prior sigmas of what was not fitted."""
    own = jacobian[:, free]
    found = np.zeros(len(free))
    inverse = np.linalg.inv(own.T @ own + np.eye(free.sum()))
    pulls = np.array([part.sum(axis=0) for part in np.array_split(own * residuals[:, None], _STRETCHES)]) @ inverse
    correlated = np.sum(pulls**2, axis=0) * _STRETCHES / max(_STRETCHES - free.sum() / 2, _STRETCHES / 2)
    borrowed = np.sum((inverse @ own.T @ jacobian[:, ~free]) ** 2, axis=1)
    white = 1.3 * np.diag(inverse)  # the factor allows for the weights, and for the error of the noise's estimate
    found[free] = np.sqrt(np.maximum(white, correlated) + borrowed)
    return found
