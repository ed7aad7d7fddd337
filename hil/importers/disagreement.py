"""Whether the gyro turns as the other sensors do, and if not, which usual mistake in the mapping explains that."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from hil.importers.samples import Samples, Series
from hil.rows import Mask
from protocol.core.jit import Array
from protocol.core.layout import XYZ
from protocol.core.units import DEGREE, RPM
from protocol.devices.accelerometer import ACCELEROMETER
from protocol.devices.gyro import GYRO
from protocol.devices.kind import Form
from protocol.devices.magnetometer import MAGNETOMETER
from protocol.vehicle import Reading

_PAIRS = 200  # of samples, on which each mistake is tried
_ENOUGH_TURN, _LONGEST = 3 * DEGREE, 20.0  # between the two of a pair, in rad and s
_DISAGREES, _AGREES = 0.3, 0.25  # misfits: over the turn, and over the misfit with no mistake
_BIAS = 0.05 * DEGREE  # rad/s, that any gyro is allowed beyond its data sheet
_MOST_NOISE = 3 * DEGREE  # what looks like more is motion between slow samples
_FIELD_TURNS = 0.2 * DEGREE  # rad/s, at most, along a low orbit


class Mistake(NamedTuple):
    """A mistake in a mapping, with the keys that remedy it and the change that undoes it."""

    words: str
    remedy: str
    weight: float  # how far-fetched it is
    change: Array | float


_NO_MISTAKE = Mistake("", "", 0.0, 1.0)
_UNITS = [
    _NO_MISTAKE,
    Mistake("the gyro is in deg/s, since it reads 57.3 times too much", 'unit = "deg/s"', 1.0, DEGREE),
    Mistake("the gyro is in rpm", 'unit = "rpm"', 1.2, RPM),
    Mistake("the gyro is in mrad/s", 'unit = "mrad/s"', 1.2, 1e-3),
    Mistake("the gyro is in rad/s, and not in deg/s", 'unit = "rad/s"', 1.1, 1 / DEGREE),
]
_INVERT = np.diag([1.0, -1, -1, -1])
_LAST = Mistake("the quaternion has its scalar last", 'order = "xyzw"', 1.0, np.eye(4)[[3, 0, 1, 2]])
_FIRST = Mistake(
    "the quaternion has its scalar first, and is mapped as last", 'order = "wxyz"', 2.4, np.eye(4)[[1, 2, 3, 0]]
)
_QUATERNIONS = [Mistake("", "", 0.0, np.eye(4)), _LAST, _FIRST]
_QUATERNIONS += [
    Mistake(
        f"{one.words} and is inverted" if one.words else "the quaternion is inverted",
        f"{one.remedy}, inverse = true".strip(", "),
        one.weight + 1,
        _INVERT @ one.change,
    )
    for one in _QUATERNIONS
]


def _axis_mistakes(who: str) -> Iterator[Mistake]:
    """Every swap and reversal of a sensor's axes. Each takes the columns as they are mapped to what they should be."""
    for order, signs in itertools.product(itertools.permutations(range(3)), itertools.product((1, -1), repeat=3)):
        moved = [XYZ[i] for i in range(3) if order[i] != i]
        flipped = [XYZ[i] for i in range(3) if signs[i] < 0]
        words = [f"{' and '.join(moved)} swapped" if len(moved) == 2 else "its axes in another order"] if moved else []
        words += [f"{' and '.join(flipped)} reversed"] if flipped else []
        remedy = [f'order = "{"".join(XYZ[i] for i in order)}"'] if moved else []
        remedy += [f"scale = {list(signs)}"] if flipped else []
        weight = 2.0 + 0.1 * (len(moved) + len(flipped)) if words else 0.0
        yield Mistake(
            f"the {who} has {', and '.join(words)}" if words else "",
            ", ".join(remedy),
            weight,
            np.eye(3)[list(order)].T * signs,
        )


def disagreements(samples: Samples) -> Iterator[str]:
    for gyro, rates in samples.each(GYRO):
        others = [(r, samples.of(r)) for r in samples.vehicle.readings if not r.kind.carrier and _is_fixed(r, samples)]
        for reading, series in others:
            series = Series(*(part[series.values.any(axis=1)] for part in series))
            if len(series.times) > 3 and (found := _compare(gyro, rates, reading, series, samples.vehicle.site.in_lab)):
                yield found
                break  # a mistake of the gyro's would show against all the rest


def _is_fixed(reading: Reading, samples: Samples) -> bool:
    """Whether what it sees stands nearly still in inertial space."""
    on_ground = reading.kind is ACCELEROMETER and samples.vehicle.site.in_lab
    return reading.form >= Form.DIRECTION or reading.kind is MAGNETOMETER or on_ground


def _compare(gyro: Reading, rates: Series, reading: Reading, series: Series, in_lab: bool) -> str:
    values = series.values / np.linalg.norm(series.values, axis=1, keepdims=True)
    is_attitude = reading.form == Form.QUATERNION
    if not len(pairs := _pairs(series.times, values, rates, is_attitude)):
        return ""
    times, (before, after) = series.times[pairs.T], values[pairs.T]
    turns = rates.integral(*times)
    span = float(np.median(times[1] - times[0]))
    to_own = gyro.axes @ reading.axes.T

    def misfit(unit: Mistake, axes: Mistake, own: Mistake) -> float:
        first, second = before @ np.transpose(own.change), after @ np.transpose(own.change)
        turn = Rotation.from_rotvec(turns @ np.transpose(axes.change) @ to_own * unit.change)
        if is_attitude:
            first, second = (Rotation.from_quat(q, scalar_first=True) for q in (first, second))
            return float(np.median((second.inv() * first * turn).magnitude()))
        return float(np.median(np.linalg.norm(turn.apply(second) - first, axis=1)))

    gyro_axes = list(_axis_mistakes(gyro.label))
    own_mistakes = _QUATERNIONS if is_attitude else list(_axis_mistakes(reading.label))
    seen = float(np.median(_apart(before, after, is_attitude)))
    plain = misfit(_NO_MISTAKE, gyro_axes[0], own_mistakes[0])
    moves = _FIELD_TURNS if reading.kind is MAGNETOMETER and not in_lab else 0.0
    signs = (
        np.cumprod(np.append(1, np.where(np.vecdot(values[1:], values[:-1]) < 0, -1, 1)))
        if is_attitude
        else np.ones(len(values))
    )
    noise = float(np.linalg.norm(Series(series.times, values * signs[:, None]).noise()))
    if is_attitude:  # an angle is twice the change of its quaternion
        noise *= 2
    if plain < max(_DISAGREES * seen, (3 * gyro.sheet.bias + _BIAS + moves) * span + 4 * min(noise, _MOST_NOISE), 1e-4):
        return ""
    tries = itertools.product(_UNITS, gyro_axes if is_attitude else gyro_axes[:1], own_mistakes)
    stated = f"the {gyro.label} and the {reading.label} disagree, by {math.degrees(plain):.3g} deg in {span:.3g} s"
    return f"{stated}. {_explanation(list(tries), misfit, _AGREES * min(plain, 2 * seen), is_attitude)}"


def _apart(before: Array, after: Array, is_attitude: bool) -> Array:
    cosines = np.vecdot(before, after).clip(-1, 1)
    return 2 * np.arccos(np.abs(cosines)) if is_attitude else np.arccos(cosines)


def _pairs(times: Array, values: Array, rates: Series, is_attitude: bool) -> Mask:
    """Samples far enough apart to show a turn, from the livelier part of the recording."""
    found = np.zeros((0, 2), int)
    for lag in (4**power for power in range(7) if 3 * 4**power < len(times)):
        first = np.unique(np.linspace(0, len(times) - lag - 1, 20 * _PAIRS).astype(int))
        first = first[rates.covers(times[first], times[first + lag])]
        if len(first) < 3 or (lag > 1 and np.median(times[first + lag] - times[first]) > _LONGEST):
            break
        speeds = np.linalg.norm(rates.integral(times[first], times[first + lag]), axis=1)
        first = first[speeds >= np.percentile(speeds, 75) * 0.9]
        first = first[:: math.ceil(len(first) / _PAIRS)]
        found = np.column_stack([first, first + lag])
        if np.median(_apart(values[first], values[first + lag], is_attitude)) > _ENOUGH_TURN:
            break
    return found


def _explanation(tries: list[tuple[Mistake, ...]], misfit: Callable[..., float], most: float, is_attitude: bool) -> str:
    """The simplest mistakes that fit about as well as any, with the next if those are hardly less simple."""
    misfits = [misfit(*mistakes) for mistakes in tries]
    fitting = sorted(
        (
            (sum(mistake.weight for mistake in mistakes), mistakes)
            for mistakes, found in zip(tries, misfits, strict=True)
            if found < min(most, 2 * min(misfits) + most / 10)
        ),
        key=lambda pair: pair[0],
    )
    if not fitting:
        others = "a bias, a mount, a latency" if is_attitude else "a bias, an offset, a mount"
        return f"None of the usual slips explains it; look for {others}, or a wrong unit of time"
    told = [
        f"{' and '.join(s.words for s in mistakes if s.words)} ({'; '.join(s.remedy for s in mistakes if s.remedy)})"
        for weight, mistakes in fitting[:2]
        if weight < fitting[0][0] + 1.35
    ]
    return f"They agree if {', or else if '.join(told)}. This was not applied; say so in the mapping"
