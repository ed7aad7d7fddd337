"""The Earth and the Sun, as both the plant and the on-board ephemeris model them.

Inertial axes here are TEME, the frame of SGP4: true equator and mean equinox of date. The Earth-fixed
frame follows from it by sidereal time alone, with UTC taken as UT1. A date is in days from J2000.
"""

import math
from datetime import UTC, datetime, timedelta

from protocol.core.jit import kernel
from protocol.core.rotations import Quaternion, rotate, rotate_back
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
FIELD_YEARS = (1900, 2036)  # from the first of January to the first of January
FORECAST_YEARS = (2025, 2030)  # the last stretch of IGRF-14, whose trend is carried on beyond it


def days_from_j2000(moment: datetime) -> float:
    return (moment - J2000) / timedelta(days=1)


FIELD_DAYS = tuple(days_from_j2000(datetime(year, 1, 1, tzinfo=UTC)) for year in FIELD_YEARS)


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
    """From the Earth's centre, by the Astronomical Almanac's low-precision series."""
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
    steps = max(1, math.ceil(abs(seconds)))
    h = seconds / steps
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


def height(position: Vector) -> float:
    """Above the ellipsoid. The flattening is taken to second order, which is good to a metre."""
    radius = math.hypot(*position)
    sine, f = position[2] / radius, EARTH_FLATTENING
    slant = 4 * sine**2 * (1 - sine**2)  # the square of the sine of twice the latitude
    return radius - EARTH_RADIUS * (1 - f * sine**2 - f**2 / 2 * slant * (EARTH_RADIUS / radius - 0.25))


def magnetic_field(position: Vector, days: float, frame: Quaternion = (1.0, 0.0, 0.0, 0.0)) -> Vector:
    """The IGRF-14 field in tesla, in the axes that `frame` turns TEME into. Outside the model's span, its nearest date
    stands in."""
    from pyIGRF14.calculate import igrf12syn  # reads its coefficients on import

    moment = J2000 + timedelta(days=min(max(days, FIELD_DAYS[0]), FIELD_DAYS[1]))
    start, end = (datetime(moment.year + i, 1, 1, tzinfo=UTC) for i in (0, 1))
    year = moment.year + (moment - start) / (end - start)

    x, y, z = rotate_back(frame, position)
    ascension = math.atan2(y, x)
    # The series divides by the cosine of latitude, so stay a few millimetres off the axis.
    latitude = math.copysign(min(math.atan2(abs(z), math.hypot(x, y)), math.pi / 2 - 1e-9), z)
    longitude = math.degrees(ascension - sidereal_angle(days)) % 360
    place, (before, last) = (2, math.hypot(x, y, z) / 1e3, math.degrees(latitude), longitude), FORECAST_YEARS
    north, east, down, _ = igrf12syn(min(year, last), *place)
    if year > last:
        change = subtract((north, east, down), igrf12syn(before, *place)[:3])
        north, east, down = add((north, east, down), change, (year - last) / (last - before))
    c, s = math.cos(latitude), math.sin(latitude)
    local = 1e-9 * (-s * north - c * down), 1e-9 * east, 1e-9 * (c * north - s * down)
    return rotate(frame, about_pole(local, ascension))
