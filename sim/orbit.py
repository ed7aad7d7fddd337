"""The orbit: `[orbit]`, from elements, a state vector or a two-line element set."""

import math
from datetime import UTC, date, datetime, timedelta
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from protocol.core.rotations import from_rotation_vector, rotate
from protocol.core.settings import Positive, Settings, Triple, key
from protocol.core.space import (
    DAY,
    EARTH_RADIUS,
    FIELD_DAYS,
    FIELD_YEARS,
    J2,
    J2000,
    MU,
    about_pole,
    coast,
    days_from_j2000,
)
from protocol.core.vectors import Vector
from protocol.errors import InputError

DEFAULT_EPOCH = datetime(2025, 1, 1, tzinfo=UTC)
_JULIAN_J2000 = 2451545.0


def _utc(moment: Any) -> Any:
    if isinstance(moment, str | date):
        moment = datetime.fromisoformat(str(moment))
        return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    return moment


class Orbit(Settings):
    """Give one of: `altitude` or `semi_major_axis` with the other elements, `position` and `velocity`, or `tle`."""

    epoch: Annotated[datetime, BeforeValidator(_utc)] | None = key(
        None, "", "Date and time at the start, in UTC. By default a TLE's own, or else 2025-01-01."
    )
    altitude: Positive | None = key(None, "m", "Semi-major axis less the Earth's equatorial radius.")
    semi_major_axis: Positive | None = key(None, "m", "")
    eccentricity: float = key(0.0, "", "", ge=0, lt=1)
    inclination: float = key(0.0, "rad", "")
    raan: float = key(0.0, "rad", "Right ascension of the ascending node.")
    argument_of_perigee: float = key(0.0, "rad", "")
    true_anomaly: float = key(0.0, "rad", "")
    position: Triple | None = key(None, "m", "In the inertial frame.")
    velocity: Triple | None = key(None, "m/s", "In the inertial frame.")
    tle: list[str] | None = key(None, "", "The two lines of an element set, propagated by SGP4.")
    j2: bool = key(False, "", "Add the Earth's oblateness to two-body gravity. SGP4 always has it.")

    @property
    def start_days(self) -> float:
        if self.epoch is None and self.tle:
            satellite = self.satellite()
            return float(satellite.jdsatepoch - _JULIAN_J2000 + satellite.jdsatepochF)
        return days_from_j2000(self.epoch or DEFAULT_EPOCH)

    def satellite(self) -> Any:
        from sgp4.api import Satrec

        return Satrec.twoline2rv(*(self.tle or [])[-2:])

    def start_state(self) -> tuple[Vector, Vector]:
        """Position and velocity from the state vector or the elements."""
        if self.position and self.velocity:
            return tuple(self.position), tuple(self.velocity)
        e, c, s = self.eccentricity, math.cos(self.true_anomaly), math.sin(self.true_anomaly)
        semi_latus = (self.semi_major_axis or EARTH_RADIUS + (self.altitude or 0.0)) * (1 - e * e)
        radius, speed = semi_latus / (1 + e * c), math.sqrt(MU / semi_latus)
        tilt = from_rotation_vector((self.inclination, 0.0, 0.0))
        position, velocity = (
            about_pole(rotate(tilt, about_pole(perifocal, self.argument_of_perigee)), self.raan)
            for perifocal in ((radius * c, radius * s, 0.0), (-speed * s, speed * (e + c), 0.0))
        )
        return position, velocity

    def check_field_model_covers(self, duration: float) -> None:
        start = self.start_days
        if not FIELD_DAYS[0] <= start <= FIELD_DAYS[1] - duration / DAY:
            raise ValueError(
                f"the run starts on {J2000 + timedelta(days=start):%Y-%m-%d}, but the geomagnetic field model, "
                f"IGRF-14, covers {FIELD_YEARS[0]}-01-01 to {FIELD_YEARS[1]}-01-01; choose another epoch"
            )

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        ways = [name for name in ("altitude", "semi_major_axis", "position", "tle") if getattr(self, name) is not None]
        if len(ways) != 1 or (self.position is None) != (self.velocity is None):
            raise ValueError("give exactly one of: altitude, semi_major_axis, position with velocity, or tle")
        angles = self.eccentricity, self.inclination, self.raan, self.argument_of_perigee, self.true_anomaly
        if ways[0] in ("position", "tle") and any(angles):
            raise ValueError(f"orbital elements cannot be combined with {ways[0]}")
        if self.tle is not None:
            _check_tle(self.tle)
        elif (perigee := self._perigee()) < EARTH_RADIUS:
            raise ValueError(f"the orbit passes {perigee / 1e3:.0f} km from the Earth's centre, below the surface")
        return self

    def _perigee(self) -> float:
        if not (self.position and self.velocity):
            return (self.semi_major_axis or EARTH_RADIUS + (self.altitude or 0.0)) * (1 - self.eccentricity)
        r, v = math.hypot(*self.position), math.hypot(*self.velocity)
        semi_latus = (
            max(0.0, (r * v) ** 2 - sum(map(math.prod, zip(self.position, self.velocity, strict=True))) ** 2) / MU
        )
        return semi_latus / (1 + math.sqrt(max(0.0, 1 + semi_latus * (v * v / MU - 2 / r)))) if r else 0.0


def _check_tle(lines: list[str]) -> None:
    from sgp4.io import compute_checksum

    if len(lines) not in (2, 3):
        raise ValueError("tle is a list of two lines, or three with a name")
    for number, line in enumerate(lines[-2:], 1):
        if len(line.rstrip()) != 69 or not line.startswith(f"{number} "):
            raise ValueError(f"line {number} of the tle must start with '{number} ' and have 69 characters")
        if line[68] != str(compute_checksum(line)):
            raise ValueError(f"line {number} of the tle fails its checksum")


class Propagator:
    """Position and velocity in the inertial frame, at times that never go back."""

    def __init__(self, orbit: Orbit) -> None:
        self.start_days = orbit.start_days
        self._j2 = J2 * orbit.j2
        self._satellite = orbit.satellite() if orbit.tle else None
        self._time, self._state = 0.0, None if orbit.tle else orbit.start_state()

    def at(self, time: float) -> tuple[Vector, Vector]:
        if self._state is not None:
            self._time, self._state = time, coast(*self._state, time - self._time, self._j2)
            return self._state
        from sgp4.api import SGP4_ERRORS

        error, *state = self._satellite.sgp4(_JULIAN_J2000, self.start_days + time / DAY)  # type: ignore[union-attr]
        if error:
            raise InputError(f"SGP4 cannot propagate the tle to {time:g} s after the epoch: {SGP4_ERRORS[error]}")
        position, velocity = (tuple(1e3 * km for km in part) for part in state)
        return position, velocity
