"""An orbit, for `[orbit]` and `[fsw.orbit]`: from elements, a state vector or an element set for SGP4."""

import contextlib
import datetime as dt
import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from protocol.core.astro.element_sets import Lines, Moment, Omm, check_flies, check_lines, epoch_days, from_lines
from protocol.core.astro.frames import Frame, Site, from_teme
from protocol.core.astro.geomagnetism import FIELD_DAYS, FIELD_YEARS
from protocol.core.astro.space import (
    DAY,
    EARTH_RADIUS,
    J2,
    J2000,
    MU,
    about_pole,
    days_from_j2000,
    sidereal_angle,
)
from protocol.core.rotations import from_rotation_vector, rotate, rotate_back
from protocol.core.settings import Positive, Settings, Triple, key
from protocol.core.vectors import Vector

DEFAULT_EPOCH = dt.datetime(2025, 1, 1, tzinfo=dt.UTC)
_YEAR = 365.2422 * DAY
_WAYS = "altitude", "semi_major_axis", "position", "tle", "omm"
State = tuple[Vector, Vector]  # position and velocity


def _clock_time(given: Any) -> str:
    with contextlib.suppress(ValueError):
        if ":" in str(given):
            return dt.time.fromisoformat(":".join(part.zfill(2) for part in str(given).split(":"))).isoformat()
    raise ValueError(f'should be a time of day such as "10:30", not {given!r:.20}')


LocalTime = Annotated[str, BeforeValidator(_clock_time)]


class Orbit(Settings):
    """Give `altitude` or `semi_major_axis` with the other elements, `position` and `velocity`, or an element set."""

    epoch: Moment | None = key(
        None, "", "Date and time at the start, in UTC. By default an element set's own, or else 2025-01-01."
    )
    frame: Frame = key("TEME", "", "The inertial frame of the whole run: of attitudes, targets and state vectors.")
    altitude: Positive | None = key(None, "m", "Semi-major axis less the Earth's equatorial radius.")
    semi_major_axis: Positive | None = key(None, "m", "")
    eccentricity: float = key(0.0, "", "", ge=0, lt=1)
    inclination: float = key(0.0, "rad", "With a local time, by default that of a Sun-synchronous orbit.")
    raan: float = key(0.0, "rad", "Right ascension of the ascending node.")
    ltan: LocalTime | None = key(None, "", 'Mean local time of the ascending node, such as "10:30". It implies `j2`.')
    ltdn: LocalTime | None = key(None, "", "The same, of the descending node.")
    argument_of_perigee: float = key(0.0, "rad", "")
    true_anomaly: float = key(0.0, "rad", "")
    position: Triple | None = key(None, "m", "In the inertial frame.")
    velocity: Triple | None = key(None, "m/s", "In the inertial frame.")
    tle: Lines | None = key(None, "", "The two lines of an element set, as a list or pasted as one text.")
    tle_file: str | None = key(None, "", "A file of element sets, beside the scenario. It is read into `tle`.")
    omm_file: str | None = key(None, "", "A file of OMMs in KVN, XML, JSON or CSV. It is read into `omm`.")
    satellite: str | int | None = key(None, "", "A name or a catalogue number, if the file has several.")
    omm: Omm | None = key(None, "", "")
    j2: bool = key(False, "", "Add the Earth's oblateness to two-body gravity. SGP4 always has it.")

    @property
    def is_empty(self) -> bool:
        return False

    @property
    def start_days(self) -> float:
        if self.epoch is None and (elements := self.element_set()):
            return epoch_days(elements)
        return days_from_j2000(self.epoch or DEFAULT_EPOCH)

    @property
    def local_time(self) -> float | None:
        """The local time of the ascending node, as a share of a day."""
        if not (given := self.ltan or self.ltdn):
            return None
        time = dt.time.fromisoformat(given)
        share = (3600 * time.hour + 60 * time.minute + time.second) / DAY
        return share + 0.5 if self.ltdn else share

    def element_set(self) -> Any:
        return from_lines(self.tle) if self.tle is not None else self.omm and self.omm.satellite()

    def synchronous_inclination(self) -> float:
        """The inclination at which the node keeps pace with the mean Sun, or NaN if there is none."""
        axis = self._axis()
        regression = 1.5 * J2 * math.sqrt(MU / axis**3) * (EARTH_RADIUS / axis / (1 - self.eccentricity**2)) ** 2
        return math.acos(-math.tau / _YEAR / regression) if regression > math.tau / _YEAR else math.nan

    def start_state(self) -> State:
        """The position and velocity at the start, in TEME, from the state vector or the elements."""
        days = self.start_days
        inclination = self.inclination
        node = self.raan
        frame = from_teme(self.frame, days)
        if self.position and self.velocity:
            return rotate_back(frame, tuple(self.position)), rotate_back(frame, tuple(self.velocity))
        if self.local_time is not None:  # which is a matter of the Earth's equator, whatever the frame
            inclination = inclination or self.synchronous_inclination()
            frame = from_teme("TEME", days)
            node = sidereal_angle(days) + math.tau * (self.local_time - (days + 0.5) % 1)
        e = self.eccentricity
        c = math.cos(self.true_anomaly)
        s = math.sin(self.true_anomaly)
        semi_latus = self._axis() * (1 - e * e)
        radius = semi_latus / (1 + e * c)
        speed = math.sqrt(MU / semi_latus)
        tilt = from_rotation_vector((inclination, 0.0, 0.0))
        position, velocity = (
            rotate_back(frame, about_pole(rotate(tilt, about_pole(perifocal, self.argument_of_perigee)), node))
            for perifocal in ((radius * c, radius * s, 0.0), (-speed * s, speed * (e + c), 0.0))
        )
        return position, velocity

    def site(self) -> Site:
        """The site, with the size and tilt of the orbit, which the designer of any control law knows."""
        if elements := self.element_set():
            motion = max(elements.no_kozai / 60, 1e-8)  # a doubtful set is refused later, with its reason
            return Site(self.frame, radius=(MU / motion**2) ** (1 / 3), inclination=elements.inclo)
        position, velocity = self.start_state()
        normal = np.cross(position, velocity)
        axis = 1 / max(2 / math.hypot(*position) - np.dot(velocity, velocity) / MU, 1e-10)
        return Site(self.frame, radius=float(axis), inclination=math.atan2(math.hypot(*normal[:2]), normal[2]))

    def check_lasts(self, duration: float) -> None:
        if self.tle:
            check_lines(self.tle)
        if elements := self.element_set():
            check_flies(elements, self.start_days, self.start_days + duration / DAY)

    def check_field_model_covers(self, duration: float) -> None:
        start = self.start_days
        if not FIELD_DAYS[0] <= start <= FIELD_DAYS[1] - duration / DAY:
            raise ValueError(
                f"the run starts on {J2000 + dt.timedelta(days=start):%Y-%m-%d}, but the geomagnetic field model, "
                f"IGRF-14, serves from {FIELD_YEARS[0]} to {FIELD_YEARS[1] - 1}; choose another epoch"
            )

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        if self.is_empty:
            return self
        if self.satellite is not None:
            raise ValueError("satellite needs a tle_file or an omm_file to choose from")
        ways = [name for name in _WAYS if getattr(self, name) is not None]
        if len(ways) != 1 or (self.position is None) != (self.velocity is None):
            raise ValueError("give exactly one of: altitude, semi_major_axis, position with velocity, tle, or omm")
        angles = self.eccentricity, self.inclination, self.raan, self.argument_of_perigee, self.true_anomaly
        if not (self.altitude or self.semi_major_axis) and (any(angles) or self.local_time is not None):
            raise ValueError(f"orbital elements cannot be combined with {ways[0]}")
        if sum(map(bool, (self.raan, self.ltan, self.ltdn))) > 1:
            raise ValueError("give only one of raan, ltan and ltdn")
        if not self.element_set() and (perigee := self.perigee()) < EARTH_RADIUS:
            in_km = "; a bare length is in metres" if perigee < EARTH_RADIUS / 100 else ""
            raise ValueError(
                f"the orbit passes {perigee / 1e3:.0f} km from the Earth's centre, below the surface{in_km}"
            )
        if self.local_time is not None and not self.inclination and math.isnan(self.synchronous_inclination()):
            raise ValueError("no orbit this high is Sun-synchronous; give its inclination")
        return self

    def _axis(self) -> float:
        return self.semi_major_axis or EARTH_RADIUS + (self.altitude or 0.0)

    def perigee(self) -> float:
        """The distance of the perigee from the Earth's centre. It does not apply to an element set."""
        if not (self.position and self.velocity):
            return self._axis() * (1 - self.eccentricity)
        r, v = math.hypot(*self.position), math.hypot(*self.velocity)
        semi_latus = (
            max(0.0, (r * v) ** 2 - sum(map(math.prod, zip(self.position, self.velocity, strict=True))) ** 2) / MU
        )
        return semi_latus / (1 + math.sqrt(max(0.0, 1 + semi_latus * (v * v / MU - 2 / r)))) if r else 0.0


class Uplink(Orbit):
    """The orbit that the flight software is sent, with the keys of `[orbit]`. Empty, it is the scenario's own."""

    epoch: Moment | None = key(None, "", "The date and time on board at the start; by default the true one.")
    frame: Frame | None = key(None, "", "Of its elements or state vector; by default that of the run.")  # type: ignore[assignment]

    @property
    def is_empty(self) -> bool:
        return not self.model_dump(exclude_defaults=True, exclude={"epoch"})

    def completed(self, true: Orbit | None) -> Orbit:
        """This uplinked orbit, with whatever it leaves out taken from the true one."""
        if true is None and self.is_empty:
            raise ValueError("it is empty, which stands for the scenario's own [orbit], but there is none")
        start = true and J2000 + dt.timedelta(days=true.start_days)
        given = true if true and self.is_empty else self
        frame = self.frame or (true.frame if true else "TEME")
        keys: dict[str, Any] = dict(given) | {"epoch": self.epoch or start, "frame": frame}
        return Orbit.model_construct(**keys)
