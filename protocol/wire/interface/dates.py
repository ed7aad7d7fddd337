"""A date as Unix time, MJD, and GPS week and second, and as the day from J2000 and the second of it that we use."""

import math
from datetime import UTC, datetime, timedelta

import numpy as np

from protocol.core.astro.space import DAY, J2000, days_from_j2000
from protocol.core.jit import Array, entry, kernel

UNITS = {"unix_time": "s", "mjd": "d", "gps_week": "", "gps_second": "s"}  # the forms, in the order of their array
UNIX, MJD, GPS_WEEK, GPS_SECOND = range(len(UNITS))
WEEK = 7 * DAY

_UNIX_DAYS = days_from_j2000(datetime(1970, 1, 1, tzinfo=UTC))
_GPS_DAYS = days_from_j2000(datetime(1980, 1, 6, tzinfo=UTC))
_MJD_AT_J2000 = 51544.5
_TAI_LESS_GPS = 19.0  # s


def leap_seconds(days: float) -> float:
    """By how much GPS time is ahead of UTC at a date."""
    import erfa

    date = J2000 + timedelta(days=days)
    known = [step for year, month, step in erfa.leap_seconds.get() if (year, month) <= (date.year, date.month)]
    return max(0.0, float(known[-1]) - _TAI_LESS_GPS) if known else 0.0


@kernel
def put_date(forms: Array, day: float, second: float, gps_ahead: float) -> None:
    """Write a date in each form. It is rounded to a microsecond first, so that all forms step at the same moment."""
    whole, microseconds = divmod(np.rint(second * 1e6), 1e6)
    week, second_of_week = divmod((day - _GPS_DAYS) * DAY + gps_ahead + whole, WEEK)
    fraction = microseconds / 1e6
    forms[UNIX] = (day - _UNIX_DAYS) * DAY + whole + fraction
    forms[MJD] = day + _MJD_AT_J2000 + (whole + fraction) / DAY
    forms[GPS_WEEK] = week
    forms[GPS_SECOND] = second_of_week + fraction


@entry
def post_sensor_date(
    signal_table: Array, stamps: Array, at: int, day: int, second: int, gps_ahead: float, tick: int
) -> None:
    """If a sensor has told the date in this tick, put its forms in the signal table. `at`, `day` and `second` are
    places in that table."""
    if stamps[day] == tick and stamps[second] == tick:
        put_date(signal_table[at:], signal_table[day], signal_table[second], gps_ahead)
        for i in range(at, at + GPS_SECOND + 1):
            stamps[i] = tick


def days_of(forms: Array, gps_ahead: float) -> float:
    """Days from J2000, by the first form that has a value. NaN if none has."""
    unix, mjd, week, second = forms.tolist()
    if math.isfinite(unix):
        return unix / DAY + _UNIX_DAYS
    if math.isfinite(week + second):
        return (week * WEEK + second - gps_ahead) / DAY + _GPS_DAYS
    return mjd - _MJD_AT_J2000 if math.isfinite(mjd) else math.nan


def reach(form: int, start_days: float, duration: float) -> tuple[float, float]:
    """The least and the most that a form is sure to need in a run."""
    last = start_days + duration / DAY
    if form == UNIX:
        return (start_days - _UNIX_DAYS) * DAY, (last - _UNIX_DAYS) * DAY
    if form == MJD:
        return start_days + _MJD_AT_J2000, last + _MJD_AT_J2000
    if form == GPS_WEEK:
        week = (last - _GPS_DAYS) // 7
        return week, week
    return 0.0, WEEK - 1
