"""The Earth and the Sun, as both the plant and the on-board ephemeris model them.

Inertial axes here are TEME, the frame of SGP4: true equator and mean equinox of date. The Earth-fixed
frame follows from it by sidereal time alone, with UTC taken as UT1. A date is in days from J2000.
"""

import math
from datetime import UTC, datetime, timedelta

import numpy as np

from protocol.core.jit import kernel
from protocol.core.vectors import Vector, add, cross, dot, norm, scale, subtract

MU = 3.986004418e14  # m^3/s^2
EARTH_RADIUS = 6378137.0  # m, WGS 84
EARTH_FLATTENING = 1 / 298.257223563
EARTH_SPIN: Vector = (0.0, 0.0, 7.2921158553e-5)  # rad/s
STANDARD_GRAVITY = 9.80665  # m/s^2
J2 = 1.08262668e-3
DAY = 86400.0
J2000 = datetime(2000, 1, 1, 12, tzinfo=UTC)
JULIAN_J2000 = 2451545.0

# The exponential atmosphere of Vallado's Fundamentals of Astrodynamics: altitude in km, density in kg/m^3.
_ALTITUDES = np.array([100, 150, 200, 250, 300, 350, 400, 450, 500, 600, 700, 800, 900, 1000])
_LOG_DENSITIES = np.log(
    [5.297e-7, 2.070e-9, 2.789e-10, 7.248e-11, 2.418e-11, 9.518e-12, 3.725e-12]
    + [1.585e-12, 6.967e-13, 1.454e-13, 3.614e-14, 1.170e-14, 5.245e-15, 3.019e-15]
)
_TOP_SCALE_HEIGHT = 268.0  # km


def days_from_j2000(moment: datetime) -> float:
    return (moment - J2000) / timedelta(days=1)


@kernel
def sidereal_angle(days: float) -> float:
    """Greenwich mean sidereal time (IAU 1982)."""
    return math.radians((280.46061837 + 360.98564736629 * days + 0.000387933 * (days / 36525) ** 2) % 360)


@kernel
def about_pole(v: Vector, angle: float) -> Vector:
    c, s = math.cos(angle), math.sin(angle)
    return c * v[0] - s * v[1], s * v[0] + c * v[1], v[2]


@kernel
def to_earth_fixed(position: Vector, velocity: Vector, days: float) -> tuple[Vector, Vector]:
    angle = -sidereal_angle(days)
    return about_pole(position, angle), about_pole(subtract(velocity, cross(EARTH_SPIN, position)), angle)


@kernel
def to_inertial(position: Vector, velocity: Vector, days: float) -> tuple[Vector, Vector]:
    angle = sidereal_angle(days)
    return about_pole(position, angle), about_pole(add(velocity, cross(EARTH_SPIN, position)), angle)


@kernel
def sun_direction(days: float) -> Vector:
    """The Sun's direction from the Earth's centre, by the Astronomical Almanac's low-precision series."""
    anomaly = math.radians(357.528 + 0.9856003 * days)
    longitude = math.radians(280.460 + 0.9856474 * days + 1.915 * math.sin(anomaly) + 0.020 * math.sin(2 * anomaly))
    obliquity = math.radians(23.439 - 4e-7 * days)
    return math.cos(longitude), math.cos(obliquity) * math.sin(longitude), math.sin(obliquity) * math.sin(longitude)


@kernel
def sunlit(position: Vector, sun: Vector) -> bool:
    """Whether a point is outside the Earth's cylindrical shadow."""
    return dot(position, sun) > 0.0 or norm(cross(position, sun)) > EARTH_RADIUS


@kernel
def gravity(position: Vector, j2: float) -> Vector:
    r = norm(position)
    oblate = 1.5 * j2 * (EARTH_RADIUS / r) ** 2
    central = scale(position, 1 + oblate * (1 - 5 * (position[2] / r) ** 2))
    return scale(add(central, (0.0, 0.0, position[2]), 2 * oblate), -MU / r**3)


@kernel
def coast(position: Vector, velocity: Vector, seconds: float, j2: float) -> tuple[Vector, Vector]:
    """Position and velocity after a time in free fall, by RK4 in steps of at most a second."""
    steps = math.ceil(abs(seconds))
    h = seconds / max(1, steps)
    for _ in range(steps):
        a1 = gravity(position, j2)
        halfway = add(position, velocity, h / 2)
        a2 = gravity(halfway, j2)
        a3 = gravity(add(halfway, a1, h * h / 4), j2)
        ahead = add(position, velocity, h)
        a4 = gravity(add(ahead, a2, h * h / 2), j2)
        position = add(ahead, add(add(a1, a2), a3), h * h / 6)
        velocity = add(velocity, add(add(a1, a4), add(a2, a3), 2.0), h / 6)
    return position, velocity


def ground_position(latitude: float, longitude: float, altitude: float) -> Vector:
    """The Earth-fixed position of a geodetic site."""
    squashed = (1 - EARTH_FLATTENING) ** 2
    normal = EARTH_RADIUS / math.sqrt(1 - (1 - squashed) * math.sin(latitude) ** 2)
    out = (normal + altitude) * math.cos(latitude)
    return out * math.cos(longitude), out * math.sin(longitude), (normal * squashed + altitude) * math.sin(latitude)


@kernel
def height(position: Vector) -> float:
    """Above the ellipsoid. The flattening is taken to second order, which is good to a metre."""
    radius = norm(position)
    sine = position[2] / radius
    f = EARTH_FLATTENING
    slant = 4 * sine**2 * (1 - sine**2)  # the square of the sine of twice the latitude
    return radius - EARTH_RADIUS * (1 - f * sine**2 - f**2 / 2 * slant * (EARTH_RADIUS / radius - 0.25))


@kernel
def density(altitude: float) -> float:
    """The density of the air, in kg/m^3."""
    km = max(altitude / 1e3, _ALTITUDES[0])
    i = 0
    while i + 1 < len(_ALTITUDES) and km >= _ALTITUDES[i + 1]:
        i += 1
    slope = -1 / _TOP_SCALE_HEIGHT
    if i + 1 < len(_ALTITUDES):
        slope = (_LOG_DENSITIES[i + 1] - _LOG_DENSITIES[i]) / (_ALTITUDES[i + 1] - _ALTITUDES[i])
    return math.exp(_LOG_DENSITIES[i] + slope * (km - _ALTITUDES[i]))
