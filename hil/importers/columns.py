"""A mapping file: which of someone's columns hold which of our signals."""

import fnmatch
import math
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, model_validator

from hil.importers.times import seconds_of
from hil.scenario.loading import read_toml
from protocol.core.layout import Channel
from protocol.core.mapping import Mapping
from protocol.core.settings import Each, Positive, Settings, explain, key, located
from protocol.core.spelling import unknown
from protocol.errors import InputError, too_new

FORMAT = 1
_FRAMES = {"TEME": "TEME", "J2000": "J2000", "EME2000": "J2000"}
Reference = str | int  # a column's name, or its number from 1


def _references(given: Any) -> list[Reference]:
    listed = given if isinstance(given, list) else [given]
    for one in listed:
        if not (isinstance(one, str) or (type(one) is int and one > 0)):
            raise ValueError(
                f"a column is a name or a number from 1, not {one!r:.20}; a fixed value is {{ constant = 0 }}"
            )
    return listed


def _marks(given: Any) -> list[Any]:
    """A list of bare numbers is one mark if it is as long as the reading, which `Entry.marks` decides."""
    listed = given if isinstance(given, list) else [given]
    if not all(
        isinstance(one, str | int | float) for mark in listed for one in (mark if isinstance(mark, list) else [mark])
    ):
        raise ValueError("give a text, a number, or a list of them")
    return listed


def _frame(given: Any) -> str:
    if (name := str(given).strip().upper()) not in _FRAMES:
        raise ValueError(f"should be TEME, or J2000, which is also called EME2000; not {given!r:.30}")
    return _FRAMES[name]


def instant(given: Any) -> float:
    """A date, or else seconds as the file counts them."""
    try:
        if isinstance(given, date) or (isinstance(given, str) and (":" in given or given[1:].count("-") > 1)):
            return seconds_of(datetime.fromisoformat(str(given).strip()))
        return float(given)
    except (ValueError, TypeError):
        raise ValueError(f"should be a date such as 2026-03-20T12:00:00, or seconds, not {given!r:.40}") from None


References = Annotated[list[Reference], BeforeValidator(_references)]
Marks = Annotated[list[Any], BeforeValidator(_marks)]
Instant = Annotated[float, BeforeValidator(instant)]


class Columned(Settings):
    aliases: ClassVar = {"column": "columns"}

    columns: References = key([], "", "One for each element, or one that holds them all.")

    @classmethod
    def given(cls, value: Any) -> Self:
        return cls.model_validate(value if isinstance(value, dict) else {"columns": value})


class Entry(Columned, Mapping):
    missing: Marks = key([], "", "Marks or values that mean no reading.")  # type: ignore[assignment]
    valid: References = key([], "", "Columns that say whether there is a reading.")
    constant: Each | None = key(None, "", "In place of columns.")
    normalise: bool = key(False, "", "A direction or a quaternion may have any length.")

    def marks(self, width: int) -> tuple[list[str | float], list[list[float]]]:
        """The marks for no reading: those that count in any one cell, and those that a whole reading must equal. Zero
        is of the second sort, since one axis may well read zero."""
        is_one = len(self.missing) == width > 1 and all(isinstance(mark, int | float) for mark in self.missing)
        marks = [self.missing] if is_one else [[0] * width if mark == 0 else mark for mark in self.missing]
        wholes: list[Any] = [mark for mark in marks if isinstance(mark, list)]
        if any(len(mark) != width or any(isinstance(value, str) for value in mark) for mark in wholes):
            raise ValueError(f"a list in missing must have {width} numbers")
        return [mark for mark in marks if not isinstance(mark, list)], wholes

    @model_validator(mode="after")
    def _has_a_value(self) -> Self:
        if bool(self.columns) == (self.constant is not None):
            raise ValueError('write a column name, a list of them, or { columns = [...], unit = "deg/s" }')
        return self


class Time(Columned):
    unit: str = key("", "", "Of a number.")
    scale: Each = key(1.0, "", "Several columns of numbers are each scaled, and added.")
    offset: float = key(0.0, "s", "Added to each time.")
    format: str = key("", "", "Of a date, as for strptime.")
    epoch: Instant | None = key(None, "", "The date from which a number counts.")
    rate_hz: Positive | None = key(None, "Hz", "Of the rows, if they have no time.")
    start: Instant | None = key(None, "", "Earlier rows are left out.")
    end: Instant | None = key(None, "", "Later rows are left out.")

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.columns and self.rate_hz:
            raise ValueError("give a column or rate_hz, not both")
        if isinstance(self.scale, list) and len(self.scale) != len(self.columns):
            raise ValueError(f"scale has {len(self.scale)} values, but there are {len(self.columns)} columns")
        if len(self.columns) not in (0, 1, 2, 6, 7) and not (self.format or isinstance(self.scale, list)):
            raise ValueError("give one column, a date and a time, year to second, or a scale for each column")
        return self


def window_of(given: tuple[object, object], time: Time | None = None) -> tuple[float, float]:
    """A start and an end: those that are given, or else the mapping's."""
    mapped = (time.start, time.end) if time else (None, None)
    try:
        start, end = (own if one is None else instant(one) for one, own in zip(given, mapped, strict=True))
    except ValueError as error:
        raise InputError(f"a start or an end {error}") from None
    return -math.inf if start is None else start, math.inf if end is None else end


class Long(Settings):
    """Each row holds one value, and the name of what it is."""

    name: Reference = key(..., "", "")
    value: Reference = key(..., "", "")
    unit: Reference | None = key(None, "", "")


class Columns:
    """The mapping of one file. `signals` has each channel and each column of one, with its first place in a row."""

    def __init__(self, table: dict[str, Any], signals: dict[str, tuple[Channel, int]]) -> None:
        self.entries: dict[str, Entry] = {}
        self.time = Time()
        self.long = None
        self.missing = []
        self.frame = ""  # the inertial frame of its attitudes, if it states one
        for name, given in table.items():
            with located(name):
                if name == "time":
                    self.time = Time.given(given)
                elif name == "long":
                    self.long = Long.model_validate(given)
                elif name == "missing":
                    self.missing = _marks(given)
                elif name == "frame":
                    self.frame = _frame(given)
                elif name not in signals:
                    raise ValueError(unknown("channel", name, ["time", "frame", *signals]))
                else:
                    self.entries[name] = entry = Entry.given(given)
                    channel = signals[name][0]
                    entry.model_copy(update={"unit": ""}).conversions(channel)
                    entry.marks(len(channel.labels))
                    count = len(entry.constant) if isinstance(entry.constant, list) else len(entry.columns) or 1
                    if count not in (1, len(channel.labels)):
                        raise ValueError(f"{count} columns are given for {', '.join(channel.columns)}")


def read_mapping(path: Path | None, files: list[Path], signals: dict[str, tuple[Channel, int]]) -> list[Columns]:
    """Each file's mapping: the top of the mapping file, and over that any table in `[files]` that matches its name."""
    table = read_toml(path) if path else {}
    version = table.pop("format", FORMAT)
    sections = table.pop("files", {})
    try:
        if version != FORMAT:
            raise ValueError(f"it {too_new('mapping', version, FORMAT)}")
        if not (isinstance(sections, dict) and all(isinstance(section, dict) for section in sections.values())):
            raise ValueError('files: write a table for each, such as [files."rates.csv"]')
        found = []
        for file in files:
            own = dict(table)
            for pattern, section in sections.items():
                own |= section if fnmatch.fnmatch(file.name, pattern) or fnmatch.fnmatch(str(file), pattern) else {}
            found.append(Columns(own, signals))
        if len({own.frame for own in found} - {""}) > 1:
            raise ValueError("frame: the files of one recording must have the same")
        return found
    except ValueError as error:
        raise InputError(f"{path}: {explain(error)}") from None
