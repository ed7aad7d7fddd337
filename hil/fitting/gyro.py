"""A gyro's bias, scale and alignment, from how it propagates what another sensor sees fixed in space."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from hil.fitting.evidence import Evidence, Fit, Overlay, despiked
from hil.fitting.solver import Unknown, Values, solve
from hil.importers.samples import Series
from hil.rows import Mask
from protocol.core.jit import Array, Grid, entry
from protocol.core.layout import XYZ
from protocol.core.rotations import turned
from protocol.core.units import DEGREE
from protocol.core.vectors import add, put, scale, vector
from protocol.devices.accelerometer import ACCELEROMETER
from protocol.devices.gyro import GYRO
from protocol.devices.sun_sensor import SUN_SENSOR
from protocol.vehicle import Reading

_PAIRS, _LONGEST = 40, 60.0  # of samples, and the seconds between the two
_HOPELESS = 10 * DEGREE  # by which they still disagree after the fit


class Rates(NamedTuple):
    """The body rate as corrected, with its noise and the sigmas that are left on the gyro's bias and scale."""

    series: Series
    noise: float
    bias: Array
    scale: Array


def fit_gyros(evidence: Evidence, fields: Series | None, fit: Fit) -> Rates | None:
    found = [_fit(evidence, reading, despiked(series), fields, fit) for reading, series in evidence.samples.each(GYRO)]
    return min(found, key=lambda rates: rates.noise, default=None)


def _fit(evidence: Evidence, reading: Reading, series: Series, fields: Series | None, fit: Fit) -> Rates:
    sheet = reading.sheet
    true_parameters = evidence.scenario.plant.of_sensor(GYRO, reading.number)
    name = reading.label
    before: Values = {
        "bias": np.array(true_parameters.bias or [0.0] * 3),
        "scale": np.multiply(true_parameters.scale, true_parameters.axis_scales),
        "misalignment": np.array(true_parameters.misalignment),
    }

    def corrected(values: Values) -> Array:
        own = (series.values - values["bias"]) / values["scale"]
        return own @ reading.axes @ Rotation.from_rotvec(values["misalignment"]).as_matrix().T

    rates = Rates(
        Series(series.times, corrected(before)),
        evidence.noise(reading, series),
        np.full(3, sheet.bias),
        np.full(3, sheet.scale_error),
    )
    sights = _sights(evidence, fields)
    pairs = [_pairs(sight.times, series) for sight in sights]
    if sum(map(len, pairs)) < 4:
        fit.notes.append(
            f"The {name} is left alone: no attitude or fixed direction was recorded long enough beside it."
        )
        return rates
    sights, pairs = map(list, zip(*((s, p) for s, p in zip(sights, pairs, strict=True) if len(p)), strict=True))
    has_attitude = evidence.attitude is not None  # without one, other sensors' errors would pass for its scale

    def residuals(values: Values) -> Array:
        """The turn that is left over in each pair: all of it for an attitude, and across each direction otherwise."""
        attitudes = Series(series.times, _attitudes(series.times, corrected(values)))
        parts = []
        for sight, pair in zip(sights, pairs, strict=True):
            first, second = (Rotation.from_quat(_between(attitudes, sight.times[i]), scalar_first=True) for i in pair.T)
            seen = sight.values[pair[:, 1]]
            turn = np.cross(seen, (second.inv() * first).apply(sight.values[pair[:, 0]]))
            across = np.argsort(np.abs(seen), axis=1)[:, :2]
            parts.append(turn if has_attitude else np.take_along_axis(turn, across, axis=1))
        return np.sum(parts, axis=0) / 2 if has_attitude else np.concatenate(parts)

    ends = np.concatenate(
        [sight.times[pair] for sight, pair in zip(sights[:1] if has_attitude else sights, pairs, strict=False)]
    )
    unknowns = {
        "bias": Unknown(before["bias"], max(3 * sheet.bias, DEGREE), sheet.bias / 2 or 0.003 * DEGREE),
        "scale": Unknown(before["scale"], max(sheet.scale_error, 0.02), 1e-3 if has_attitude else 0.0),
        "misalignment": Unknown(before["misalignment"], 2 * DEGREE, 0.05 * DEGREE if has_attitude else 0.0),
    }
    solution = solve(unknowns, residuals, evidence.is_held(ends[:, 0]) | evidence.is_held(ends[:, 1]))
    if np.median(np.linalg.norm(residuals(solution.values), axis=1)) > _HOPELESS:
        fit.notes.append(f"The {name} is left alone: no calibration makes it agree with the other sensors.")
        return rates
    keys = {"bias": "rad/s"} | ({"scale": "", "misalignment": "rad"} if has_attitude else {})
    after, trial = (before | {key: values[key] for key in keys} for values in (solution.written, solution.trial))
    held = Series(
        *(part[evidence.is_held(sights[0].times) & series.covers(*[sights[0].times] * 2)] for part in sights[0])
    )
    drifts = [np.cross(held.values, _propagated(series, corrected(values), held)) for values in (before, trial)]
    overlay = Overlay(
        f"{name.capitalize()}: its drift from a fixed direction", "rad", held.times, 0 * held.values, *drifts
    )
    if not fit.holds_up(overlay, f"the {name}"):
        return rates
    for key, unit in keys.items():
        if fit.add(solution, key, unit, before[key], [f"{name} {key} {axis}" for axis in XYZ]):
            spelled, values = (
                ("axis_scales", after[key] / true_parameters.scale) if key == "scale" else (key, after[key])
            )
            fit.changes[f"plant.gyro.{reading.number}.{spelled}"] = values.tolist()
    bias, gain = (
        np.where(after[key] != before[key], solution.deviations[key], np.minimum(own, solution.deviations[key]))
        for key, own in (("bias", sheet.bias), ("scale", sheet.scale_error))
    )
    return Rates(Series(series.times, corrected(after)), rates.noise, bias, gain)


def _sights(evidence: Evidence, fields: Series | None) -> list[Series]:
    """Unit vectors in body axes that stand still in inertial space."""
    if evidence.attitude:
        times, attitudes = evidence.attitude
        return [Series(times, attitudes.inv().apply(axis)) for axis in np.eye(3)[::-1]]
    in_lab = evidence.vehicle.site.in_lab
    found = []
    for reading in evidence.vehicle.readings:
        if reading.kind is SUN_SENSOR or (reading.kind is ACCELEROMETER and in_lab):
            times, values = evidence.samples.of(reading)
            found.append(Series(times, values @ reading.axes))
    found += [fields] if fields and in_lab else []
    return [
        Series(times, values / np.linalg.norm(values, axis=1, keepdims=True)) for times, values in found if len(times)
    ]


def _pairs(times: Array, rates: Series) -> Mask:
    """Pairs of samples between which the gyro is integrated. No two share a sample or a stretch of the gyro's."""
    step = Series(times, times[:, None]).step
    lag = max(1, int(min(len(times) / _PAIRS - 1, _LONGEST / step)))
    first = np.arange(0, len(times) - lag, lag + 1)
    first = first[:: math.ceil(len(first) / 2000) or 1]
    starts, ends = times[first], times[first + lag]
    return np.column_stack([first, first + lag])[rates.covers(starts, ends) & (ends - starts < 3 * lag * step)]


def _between(attitudes: Series, times: Array) -> Array:
    return np.column_stack([np.interp(times, attitudes.times, column) for column in attitudes.values.T])


def _propagated(series: Series, rates: Array, sight: Series) -> Array:
    """A direction as the gyro propagates it from its first sample, and afresh after each gap in the gyro's."""
    if not len(sight.times):
        return sight.values
    attitudes = Rotation.from_quat(
        _between(Series(series.times, _attitudes(series.times, rates)), sight.times), scalar_first=True
    )
    broken = np.append(True, ~series.covers(sight.times[:-1], sight.times[1:]))
    origins = np.flatnonzero(broken)[np.cumsum(broken) - 1]
    return (attitudes.inv() * attitudes[origins]).apply(sight.values[origins])


def _attitudes(times: Array, rates: Array) -> Array:
    out = np.empty((len(times), 4))
    _integrate(np.ascontiguousarray(times), np.ascontiguousarray(rates), out)
    return out


@entry
def _integrate(times: Array, rates: Grid, out: Grid) -> None:
    put(out[0], (1.0, 0.0, 0.0, 0.0))
    for i in range(1, len(times)):
        put(
            out[i],
            turned(out[i - 1], scale(add(vector(rates[i - 1]), vector(rates[i])), (times[i] - times[i - 1]) / 2)),
        )
