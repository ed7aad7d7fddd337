"""Element sets for SGP4, as two lines or as an OMM. The library checks little, so all is checked here."""

import math
import re
from datetime import UTC, date, datetime
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, model_validator

from protocol.core.astro.space import DAY, JULIAN_J2000, days_from_j2000
from protocol.core.settings import Positive, Settings, key
from protocol.core.units import DEGREE

_XP = 4  # the ephemeris type of SGP4-XP
_NOT_SGP4 = "this is an SGP4-XP element set, whose terms mean something else to SGP4; get a standard one"
_SGP4_ORIGIN = days_from_j2000(datetime(1949, 12, 31, tzinfo=UTC))
_MINUTES = DAY / 60
_METADATA = {"center_name": "EARTH", "ref_frame": "TEME", "time_system": "UTC"}  # that SGP4 presumes
_LOOKS = 2000  # at the orbit, between the epoch of a set and the run


def _with_month_and_day(text: str) -> str:
    """CCSDS also writes a date as the day of its year, such as 2020-064T10:34:41."""
    if not (found := re.fullmatch(r"(\d{4})-(\d{3})([T ].*)?", text)):
        return text
    day = datetime.strptime(f"{found[1]}-{found[2]}", "%Y-%j")
    if day.year != int(found[1]):
        raise ValueError("that year has no such day")
    return day.date().isoformat() + (found[3] or "")


def _utc(moment: Any) -> Any:
    if isinstance(moment, str | date):
        try:
            moment = datetime.fromisoformat(_with_month_and_day(str(moment).strip()))
        except ValueError:
            raise ValueError(f"should be a date such as 2026-03-20T12:00:00, not {moment!r:.40}") from None
        return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    return moment


def _lines(given: Any) -> Any:
    """A pasted set is one text, with whatever blanks came with it."""
    lines = given.splitlines() if isinstance(given, str) else given
    if isinstance(lines, list) and all(isinstance(line, str) for line in lines):
        return [line.strip() for line in lines if line.strip()]
    return given


def _read(name: str, value: Any) -> Any:
    """A number may come as text, and from a spreadsheet with a decimal comma."""
    kind: Any = Omm.model_fields[name].annotation
    try:
        return kind(float(value.replace(",", "."))) if isinstance(value, str) and kind in (int, float) else value
    except (ValueError, OverflowError):
        raise ValueError(f"{name.upper()} is {value!r:.30}, which is no number") from None


Moment = Annotated[datetime, BeforeValidator(_utc)]
Lines = Annotated[list[str] | str, BeforeValidator(_lines)]


class Omm(Settings):
    """An orbit mean-elements message, with its own names and units. Fields that SGP4 does not use are ignored."""

    epoch: Moment = key(..., "", "In UTC.")
    mean_motion: Positive = key(..., "rev/d", "")
    eccentricity: float = key(..., "", "", ge=0, lt=1)
    inclination: float = key(..., "deg", "", ge=0, le=180)
    ra_of_asc_node: float = key(..., "deg", "")
    arg_of_pericenter: float = key(..., "deg", "")
    mean_anomaly: float = key(..., "deg", "")
    bstar: float = key(..., "1/Earth radii", "")
    ephemeris_type: int = key(0, "", "")

    @model_validator(mode="before")
    @classmethod
    def _elements_alone(cls, given: Any) -> Any:
        """Drop the keys that are not elements, so that a whole message can be pasted."""
        if not isinstance(given, dict):
            return given
        fields = {str(name).lower(): value for name, value in given.items()}
        if (theory := str(fields.get("mean_element_theory") or "SGP4").upper()) not in ("SGP4", "SGP/SGP4"):
            raise ValueError(f"these elements are for {theory}, and mean something else to SGP4")
        for name, needed in _METADATA.items():
            stated = str(fields.get(name) or "").strip().upper().replace("_", " ")
            if stated not in ("", needed, f"{needed} OF DATE"):
                raise ValueError(f"{name.upper()} is {fields[name]!r:.30}, but elements for SGP4 must have {needed}")
        return {
            name: _read(name, value)
            for name, value in fields.items()
            if name in cls.model_fields and value not in ("", None)
        }

    def satellite(self) -> Any:
        from sgp4.api import WGS72, Satrec

        if self.ephemeris_type == _XP:
            raise ValueError(_NOT_SGP4)
        angles = (x * DEGREE for x in (self.arg_of_pericenter, self.inclination, self.mean_anomaly))
        motion = self.mean_motion * math.tau / _MINUTES
        node = self.ra_of_asc_node * DEGREE
        epoch = days_from_j2000(self.epoch) - _SGP4_ORIGIN
        made = Satrec()
        made.sgp4init(WGS72, "i", 0, epoch, self.bstar, 0.0, 0.0, self.eccentricity, *angles, motion, node)
        return made


def from_lines(lines: Any) -> Any:
    from sgp4 import io
    from sgp4.api import Satrec

    if len(lines) not in (2, 3):
        raise ValueError("tle is two lines, or three with a name")
    *_, first, second = lines
    for number, line in enumerate((first, second), 1):
        if len(line) != 69 or not line.startswith(f"{number} "):
            raise ValueError(f"line {number} of the tle must start with '{number} ' and have 69 characters")
        if line[68] != str(io.compute_checksum(line)):
            raise ValueError(f"line {number} of the tle fails its checksum")
    return Satrec.twoline2rv(first, second)


def check_lines(lines: Any) -> None:
    """Refuse an element set with mistakes. Only a flight does this, so the log of one that had them still opens."""
    from sgp4 import earth_gravity, io

    *_, first, second = lines
    one, other = first[2:7], second[2:7]
    if one != other:
        raise ValueError(f"the lines of the tle are of two satellites, {one} and {other}")
    if first[62] == str(_XP):
        raise ValueError(_NOT_SGP4)
    try:
        io.twoline2rv(first, second, earth_gravity.wgs72)  # which is strict, where the compiled reader guesses
    except (ValueError, ArithmeticError):
        raise ValueError("a field of the tle is out of place or is no number; look for a letter O for a zero") from None


def epoch_days(satellite: Any) -> float:
    return float(satellite.jdsatepoch - JULIAN_J2000 + satellite.jdsatepochF)


def check_flies(satellite: Any, start: float, end: float) -> None:
    """SGP4 reports a decay only near it. Far beyond, it gives nonsense and reports no error."""
    from sgp4.api import SGP4_ERRORS

    epoch = epoch_days(satellite)
    for day in (start, end):
        days = np.linspace(epoch, day, _LOOKS)
        errors, _, _ = satellite.sgp4_array(np.full(_LOOKS, JULIAN_J2000), days)
        for first in np.flatnonzero(errors)[:1]:
            raise ValueError(
                f"the element set fails about {days[first] - epoch:.0f} days from its epoch "
                f"({SGP4_ERRORS[errors[first]]}), and the run is at day {day - epoch:.0f}; it has most likely decayed"
            )
