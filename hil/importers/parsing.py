"""One file, read once: from its cells to rows of raw numbers on disk."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hil.files import warn
from hil.importers import skips
from hil.importers.cells import AmbiguityError, Cells, DecimalMark
from hil.importers.columns import Columns, Entry, Long, Reference
from hil.importers.headings import Heading, places, plain
from hil.importers.signals import Reader, Signals
from hil.importers.spool import BLOCK, Spool
from hil.importers.tables import JsonLines, Row, Separated, open_table
from hil.importers.times import Times, from_parts
from protocol.core.jit import Array
from protocol.core.spelling import unknown
from protocol.core.units import unit_size
from protocol.errors import InputError

TIME_NAMES = "time", "timestamp", "time_stamp", "datetime", "date_time", "utc", "t"
_LONG_NAMES = "name", "parameter", "mnemonic", "channel", "signal"
_MOST_NAMES = 2000  # of a long file, that are remembered for a suggestion


class UnmappedError(InputError):
    """Nothing says what a file's columns are. `draft` is a mapping to start from."""

    draft = ""


class Stream:
    """Rows that go together in time: a wide file's, or those of one name in a long one. Each has a time, a line and
    the raw values for `places`."""

    def __init__(self) -> None:
        self.cells: list[tuple[int, Cells]] = []  # each with the index of its cell in a row
        self.places: list[int] = []
        self._spool: Spool | None = None

    @property
    def spool(self) -> Spool:
        self._spool = self._spool or Spool(2 + len(self.places))
        return self._spool

    @spool.setter
    def spool(self, other: Spool) -> None:
        self.spool.close()
        self._spool = other


class Parsed:
    """`readers` have the entries that it has columns for, each with its stretch of a row of raw values."""

    def __init__(self, path: Path, mapping: Columns, signals: Signals) -> None:
        self.path = path
        self.mapping = mapping
        self.skips = skips.Skips()
        self._mark = DecimalMark()
        entries = {name: Entry.given(name) for name in _unmapped(mapping, signals)} | mapping.entries
        references = [one for entry in entries.values() for one in (*entry.columns, *entry.valid)]
        long = [one for one in dict(mapping.long or {}).values() if one] or [*_LONG_NAMES, "value"]
        every = [*references, *long, *(mapping.time.columns or TIME_NAMES)]
        self.table = table = open_table(path, {plain(one) for one in every if isinstance(one, str)})
        if isinstance(table, Separated) and table.lacks_a_heading and mapping.time.columns == [1]:
            table.head_the_first_column()
            warn(f"{path} has one heading fewer than it has columns, so the first column is taken to have none")
        self.names: dict[str, None] = dict.fromkeys(getattr(table, "seen", [h.text for h in table.headings if h.text]))
        self.found: set[Reference] = set()  # the references that it has proved to have
        self.readers: list[tuple[Reader, slice]] = []
        self.streams: dict[str, Stream] = defaultdict(Stream)
        self.long = mapping.long or self._long_by_its_headings()
        self.width = 2
        self.rows = 0
        try:
            self._bind(entries, signals)
        except ValueError as error:
            raise InputError(f"{path}: {error}") from None

    @property
    def is_sparse(self) -> bool:
        """Whether it takes reading all of it to know what it has."""
        return bool(self.long) or isinstance(self.table, JsonLines)

    def index(self, reference: Reference) -> int | None:
        headings = self.table.headings
        if isinstance(reference, str):
            found = places(headings, reference)
        else:
            found = [reference - 1] if reference <= len(headings) else []
        if len(found) > 1:
            raise InputError(f"{self.path}: there are two columns named {reference}; give its number, from 1")
        return next(iter(found), None)

    def lacks(self, reference: Reference) -> str:
        if isinstance(reference, int):
            return f"{self.path} has no column {reference}, only {len(self.table.headings)}"
        return f"{self.path}: {unknown('column', reference, self.names)}"[:600]

    def read(self) -> None:
        self._clock = self._find_clock()
        rows = self.table.rows()
        while block := list(itertools.islice(rows, BLOCK)):
            self._read_block(block)
            self.rows += len(block)

    def _needed(self, reference: Reference) -> int:
        if (index := self.index(reference)) is None:
            raise InputError(self.lacks(reference))
        return index

    def _long_by_its_headings(self) -> Long | None:
        has = {name for text in self.names for name in Heading.of(text).names}
        name = next((name for name in _LONG_NAMES if name in has), None)
        return (
            Long(name=name, value="value", unit="unit" if "unit" in has else None) if name and "value" in has else None
        )

    def _bind(self, entries: dict[str, Entry], signals: Signals) -> None:
        for name, entry in entries.items():
            if entry.columns and not entry.missing:
                entry = entry.model_copy(update={"missing": self.mapping.missing})
            references = [*entry.columns, *entry.valid]
            if self.long:
                indices = dict.fromkeys(references, self._needed(self.long.value))
            else:
                indices = {one: index for one in references if (index := self.index(one)) is not None}
            if entry.columns and not indices.keys() & set(entry.columns):
                continue
            reader = Reader(
                name, entry, signals, {one: self.table.headings[i] for one, i in indices.items()}, self._mark
            )
            for reference, cells, span in reader.cells:
                stream = self.streams[plain(str(reference)) if self.long else ""]
                stream.cells.append((indices[reference] if reference in indices else self._needed(reference), cells))
                stream.places += range(self.width + span.start, self.width + span.stop)
            self.readers.append((reader, slice(self.width, self.width + reader.width)))
            self.width += reader.width
            self.found |= set() if self.is_sparse else set(indices)

    def _find_clock(self) -> list[tuple[int, Times]]:
        time = self.mapping.time
        has = {name for text in self.names for name in Heading.of(text).names}
        if isinstance(self.table, Separated):  # below a row of group names, a heading answers to its own name too
            has |= {name for heading in self.table.headings for name in heading.names}
        references = [] if time.rate_hz else time.columns or [name for name in TIME_NAMES if name in has][:1]
        if not (references or time.rate_hz):
            raise UnmappedError(f"{self.path} has no column of time; name one, or give time = {{ rate_hz = ... }}")
        clock = []
        self.time_unit = time.unit
        for reference in references:
            index = self._needed(reference)
            if len(references) == 1 and not self.time_unit:
                self.time_unit = self.table.headings[index].unit
            clock.append((index, Times(str(reference), self._mark, lambda unit: unit_size(unit, "s"), self.time_unit)))
            clock[-1][1].spelling = time.format
        try:
            unit_size(self.time_unit, "s")
        except ValueError as error:
            raise InputError(f"{self.path}: time: {error}") from None
        return clock

    @property
    def counts_seconds(self) -> bool:
        """Whether its times were read as seconds, and not as numbers in `time_unit`."""
        own = any(times.has_dates or (times.has_units and not self.time_unit) for _, times in self._clock)
        return own or len(self._clock) in (0, 6, 7)

    def _read_block(self, block: list[Row]) -> None:
        blank = [""] * len(self.table.headings)
        faults = {i: cells for i, (_, cells) in enumerate(block) if isinstance(cells, str)}
        lines = np.array([line for line, _ in block], float)
        rows = [blank if i in faults else row for i, (_, row) in enumerate(block)]
        columns = list(zip(*rows, strict=False))
        chosen: Sequence[int] = range(len(block))
        try:
            times = self._times(columns, faults)
            for row in np.flatnonzero(np.isnan(times)).tolist():
                faults.setdefault(row, "it has no time")
            for stream, chosen, own in self._by_stream(columns):
                bad = {i: faults[row] for i, row in enumerate(chosen) if row in faults} if self.long else faults
                parts = [cells.read(own[index], bad) for index, cells in stream.cells]
                if self.is_sparse:
                    self.found |= {
                        c.name for (_, c), part in zip(stream.cells, parts, strict=True) if np.isfinite(part).any()
                    }
                stream.spool.add(np.delete(np.column_stack([times[chosen], lines[chosen], *parts]), list(bad), axis=0))
                faults |= {chosen[i]: reason for i, reason in bad.items()}
        except AmbiguityError as error:
            raise InputError(f"{self.path}, line {lines[chosen[error.row]]:.0f}: {error}") from None
        if faults:
            self.skips.add(skips.BAD, lines[min(faults)], faults[min(faults)], len(faults))

    def _by_stream(
        self, columns: Sequence[Sequence[str]]
    ) -> list[tuple[Stream, Sequence[int], dict[int, Sequence[str]]]]:
        """Each stream's rows of a block, and their cells."""
        if not self.long:
            return [(stream, range(len(columns[0])), dict(enumerate(columns))) for stream in self.streams.values()]
        rows = defaultdict(list)
        at = self._needed(self.long.value)
        for row, name in enumerate(columns[self._needed(self.long.name)]):
            rows[name].append(row)
        if not self.rows:
            self.names = {}
        self.names |= dict.fromkeys(itertools.islice(filter(None, rows), max(0, _MOST_NAMES - len(self.names))))
        units = columns[self._needed(self.long.unit)] if self.long.unit else [""] * len(columns[at])
        return [
            (self.streams[plain(name)], own, {at: [_with_unit(columns[at][row], units[row]) for row in own]})
            for name, own in rows.items()
            if plain(name) in self.streams
        ]

    def _times(self, columns: Sequence[Sequence[str]], faults: dict[int, str]) -> Array:
        time = self.mapping.time
        clock = self._clock
        if time.rate_hz:
            return (self.rows + np.arange(len(columns[0]))) / time.rate_hz
        if len(clock) > 1 and (time.format or (len(clock) == 2 and not isinstance(time.scale, list))):
            texts = [" ".join(map(str.strip, parts)) for parts in zip(*(columns[i] for i, _ in clock), strict=True)]
            return clock[0][1].read(texts, faults)[:, 0]
        parts = np.hstack([times.read(columns[index], faults) for index, times in clock])
        return (
            from_parts(parts, faults)
            if len(clock) > 2 and not isinstance(time.scale, list)
            else (parts * time.scale).sum(axis=1)
        )


def _with_unit(cell: str, unit: str) -> str:
    return (
        f"{cell} {unit}"
        if cell.rstrip()[-1:] in tuple("0123456789.])}") and plain(unit) not in ("_", "n/a") and unit
        else cell
    )


def _unmapped(mapping: Columns, signals: Signals) -> list[str]:
    """The signals that are looked for under their own names."""
    taken = {column for name in mapping.entries for column in signals.named[name][0].columns}
    return [
        name
        for name, (channel, _) in signals.named.items()
        if taken.isdisjoint(channel.columns) and name.startswith("measured_") | ("_command" in name)
    ]
