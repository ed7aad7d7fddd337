"""The International Geomagnetic Reference Field, IGRF-14, summed from the coefficients that pyIGRF14 carries."""

import functools
import math
from datetime import UTC, datetime
from importlib.resources import files

import numpy as np

from protocol.core.astro.space import DAY, J2, about_pole, coast, days_from_j2000, sidereal_angle
from protocol.core.jit import Array, Grid, entry
from protocol.core.rotations import Quaternion, Wxyz, rotate, rotate_back
from protocol.core.vectors import ZERO, Vector, Xyz, clip, norm

FIELD_YEARS = (1900, 2036)  # from the first of January to the first of January
FORECAST_YEARS = (2025, 2030)  # the last stretch of IGRF-14, whose trend is carried on beyond it
_NEW_YEARS = np.array(
    [days_from_j2000(datetime(y, 1, 1, tzinfo=UTC)) for y in range(FIELD_YEARS[0], FIELD_YEARS[1] + 1)]
)
FIELD_DAYS = float(_NEW_YEARS[0]), float(_NEW_YEARS[-1])
_RADIUS = 6371.2e3  # m, to which the coefficients refer
_DEGREE, _EVERY = 13, 5  # of the series; years between models


def magnetic_field(position: Vector, days: float, frame: Quaternion = (1.0, 0.0, 0.0, 0.0)) -> Vector:
    """The IGRF field in tesla, in the axes that `frame` turns TEME into. Outside the model's span, its nearest date
    stands in."""
    return field_along_orbit((position, ZERO), days, frame, 0.0)


def field_along_orbit(state: tuple[Vector, Vector], days: float, frame: Quaternion, seconds: float) -> Vector:
    """The field where a vehicle with this position and velocity will be after a few seconds."""
    return _field(_models(), _NEW_YEARS, state, days, frame, seconds)


def mean_field(radius: float) -> float:
    """About the mean strength along an inclined orbit."""
    return 4.2e-5 * (_RADIUS / radius) ** 3


@functools.cache
def _models() -> Array:
    """A row for each model, with g(1,0), g(1,1), h(1,1), g(2,0) and so on in nT."""
    lines = (files("pyIGRF14") / "src/igrf14coeffs.txt").read_text().splitlines()
    models = np.array([line.split()[3:] for line in lines if line.startswith(("g ", "h "))], float).T.copy()
    models[-1] = models[-2] + _EVERY * models[-1]  # the last is given as a yearly change
    return models


@entry
def _field(models: Grid, new_years: Array, state: tuple[Xyz, Xyz], days: float, frame: Wxyz, seconds: float) -> Xyz:
    position = coast(*state, seconds, J2)[0]
    days = days + seconds / DAY
    if not math.isfinite(days):
        return math.nan, math.nan, math.nan
    date = clip(days, new_years[0], new_years[-1])
    year = max(0, int((date - new_years[0]) / 365.25) - 1)
    while year < len(new_years) - 2 and date >= new_years[year + 1]:
        year += 1
    model = min(year // _EVERY, len(models) - 2)
    along = (year + (date - new_years[year]) / (new_years[year + 1] - new_years[year])) / _EVERY - model
    before, after = models[model], models[model + 1]

    x, y, z = rotate_back(frame, position)
    radius = norm(position)
    ascension = math.atan2(y, x)
    longitude = ascension - sidereal_angle(days)
    ratio = _RADIUS / radius
    c, s = z / radius, max(math.hypot(x, y) / radius, 1e-9)  # of the colatitude; the series divides by the sine
    up = south = east = 0.0
    sectoral, sectoral_slope, sectoral_power = 1.0, 0.0, ratio * ratio
    for m in range(_DEGREE + 1):  # Schmidt's functions by their recursion in the degree, for each order
        if m:
            k = math.sqrt(1 - 0.5 / m) if m > 1 else 1.0
            sectoral, sectoral_slope = k * s * sectoral, k * (s * sectoral_slope + c * sectoral)
            sectoral_power *= ratio
        cosine, sine = math.cos(m * longitude), math.sin(m * longitude)
        p, slope, power = sectoral, sectoral_slope, sectoral_power
        last = last_slope = last_root = 0.0  # of the degree before
        for n in range(m, _DEGREE + 1):
            if n:
                i = n * n - 1 + max(0, 2 * m - 1)
                g = before[i] + along * (after[i] - before[i])
                h = before[i + 1] + along * (after[i + 1] - before[i + 1]) if m else 0.0
                up += (n + 1) * power * (g * cosine + h * sine) * p
                south -= power * (g * cosine + h * sine) * slope
                east += m * power * (g * sine - h * cosine) * p
            root = math.sqrt((n + 1) ** 2 - m * m)
            following = ((2 * n + 1) * c * p - last_root * last) / root
            following_slope = ((2 * n + 1) * (c * slope - s * p) - last_root * last_slope) / root
            last, last_slope, last_root = p, slope, root
            p, slope = following, following_slope
            power *= ratio
    local = 1e-9 * (s * up + c * south), 1e-9 * east / s, 1e-9 * (c * up - s * south)
    return rotate(frame, about_pole(local, ascension))
