"""The time of a row, in seconds. A date counts from 1970, in UTC unless it says otherwise."""

import contextlib
import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

import numpy as np

from hil.importers.cells import AmbiguityError, Cells
from protocol.core.astro.space import DAY
from protocol.core.jit import Array

DATED = re.compile(r"\d+([-/.]\w+[-/.]\d+|-\d{3}T|:\d\d)|\d{8}T\d")
UNIX = datetime.fromtimestamp(0, UTC)
EARLIEST_DATE = 3e8  # s, in 1979; a smaller time counts from some start of its own
_OF_DAY = re.compile(r"(\d+):(\d\d):(\d\d(?:\.\d*)?)")
_DAY_OR_MONTH_FIRST = re.compile(r"\d\d?[-/]\d\d?[-/]\d{2,4}\b")
_SPELLINGS = [
    f"{day}{between}%H:%M{seconds}"
    for day, between in (("%Y-%m-%d", " "), ("%Y/%m/%d", " "), ("%d.%m.%Y", " "), ("%Y-%j", "T"), ("%d-%b-%Y", " "))
    for seconds in (":%S", ":%S.%f", "")
]


def seconds_of(moment: datetime) -> float:
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - UNIX).total_seconds()


def moment_of(seconds: float) -> datetime:
    return UNIX + timedelta(seconds=seconds)


def in_words(seconds: float) -> str:
    return f"{moment_of(seconds):%Y-%m-%d %H:%M:%S}" if EARLIEST_DATE < seconds < 1e11 else f"{seconds:g} s"


class Times(Cells):
    """Reads a column of times. A cell has a number, a date and time, or a time of day, which may pass midnight."""

    spelling = ""  # for `strptime`, if the mapping gives one
    has_dates = False
    _last = 0.0
    _days = 0

    def read(self, cells: Sequence[str], faults: dict[int, str]) -> Array:
        self._takes_plain &= not self.spelling
        return super().read(cells, faults)

    def one(self, cell: str) -> float | list[float]:
        text = cell.strip().removesuffix("UTC").strip()
        if not (self.spelling or DATED.match(text)):
            return super().one(cell)
        self.has_dates = True
        if not self.spelling and (found := _OF_DAY.fullmatch(text.replace(",", "."))):
            seconds = 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3])
            self._days += (
                round((self._last - seconds) / DAY) if self._last and abs(self._last - seconds) > 0.9 * DAY else 0
            )
            self._last = seconds
            return seconds + self._days * DAY
        with contextlib.suppress(ValueError):
            return seconds_of(datetime.strptime(text, self.spelling) if self.spelling else datetime.fromisoformat(text))
        if not self.spelling and _DAY_OR_MONTH_FIRST.match(text):
            raise AmbiguityError(
                f"'{text[:40]}' may have the day or the month first. Say which in the mapping, as in "
                f'time = {{ column = "{self.name}", format = "%d/%m/%Y %H:%M:%S" }}'
            )
        for spelling in () if self.spelling else _SPELLINGS:
            with contextlib.suppress(ValueError):
                return seconds_of(datetime.strptime(text.removesuffix("Z"), spelling))
        raise ValueError(f"does not have the format {self.spelling}" if self.spelling else "is not a date")


def from_parts(parts: Array, faults: dict[int, str]) -> Array:
    """The times of rows that each have a year, month, day, hour, minute and second, and perhaps milliseconds."""
    times = np.full(len(parts), np.nan)
    for row, (year, month, day, hour, minute, second, *rest) in enumerate(parts.tolist()):
        try:
            full_year = int(year) + 2000 if year < 100 else int(year)
            moment = datetime(full_year, int(month), int(day), int(hour), int(minute))
            times[row] = seconds_of(moment) + second + sum(rest) / 1e3
        except (ValueError, OverflowError):
            faults.setdefault(row, "its columns of time make no date")
    return times


def unix_unit(typical: float) -> str:
    """A time too large for seconds is Unix time in a smaller unit, which its size shows."""
    return {4: "ms", 5: "us", 6: "ns"}.get(round(math.log10(typical) / 3), "") if typical > 1e11 else ""
