"""Several files of telemetry as one recording, joined by time."""

import itertools
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from hil.importers import skips
from hil.importers.columns import read_mapping, window_of
from hil.importers.draft import draft
from hil.importers.parsing import Parsed, UnmappedError
from hil.importers.places import complete
from hil.importers.signals import Signals
from hil.importers.source import Source
from hil.importers.spool import TIME, Keyed, era, joined
from hil.importers.times import EARLIEST_DATE, in_words
from protocol.errors import InputError
from protocol.vehicle import Vehicle

SUFFIXES = ".csv", ".tsv", ".txt", ".dat", ".jsonl", ".ndjson", ".json"


class Recorded:
    """`start` is the time of its first row, and `step` the usual time between rows of the fastest file.

    `frame` is the inertial frame of its attitudes, or empty if nothing states that.
    """

    def __init__(
        self, paths: Sequence[Path], vehicle: Vehicle, mapping: Path | None, start: object = None, end: object = None
    ) -> None:
        self.signals = signals = Signals(vehicle)
        self.name = str(paths[0]) if len(paths) == 1 else f"the recording of {len(paths)} files"
        files = [
            Parsed(path, own, signals)
            for path, own in zip(paths, read_mapping(mapping, list(paths), signals.named), strict=True)
        ]
        self.frame = next((file.mapping.frame for file in files if file.mapping.frame), "")
        try:
            for file in files:
                if not file.is_sparse:
                    self._check_columns(file, files)
                file.read()
            for file in files:
                self._check_columns(file, files, have_been_read=True)
        except UnmappedError as error:
            error.draft = "" if mapping else draft(files, signals)
            raise
        self._sources = sources = [Source(file, signals) for file in files]
        self.given = {place for source in sources for place in source.given | source.constants}
        self._tidy(start, end)
        self.start, self.end = min(one.first for one in sources), max(one.last for one in sources)
        self.step = min((float(np.median(one.steps)) for one in sources if one.steps), default=vehicle.period)
        self.is_dated = self.start > EARLIEST_DATE
        self.unit_is_known = all(one.unit_is_known for one in sources)
        self.absent = self._absent()
        self._between = skips.Skips()
        self._has_counted = False

    @property
    def has_commands(self) -> bool:
        return not self.given.isdisjoint(range(self.signals.command.start, self.signals.command.stop))

    @property
    def lacks_rows(self) -> bool:
        counts = [self._between, *(source.skips for source in self._sources)]
        return any(one.count(skips.BAD, skips.DISORDERED, skips.SHARED, skips.UNSET) for one in counts)

    def blocks(self, period: float, apart: bool = False) -> Iterator[Keyed]:
        """Rows of `signals`, one for each period that has any, with the number of that period. Time is from the start.
        Rows of different files that are kept `apart` keep their own times. The first pass counts what it skips."""
        counting = not self._has_counted
        self._has_counted = True
        streams = [one.blocks(self.start, period, one.skips if counting else skips.Skips()) for one in self._sources]
        if apart:
            streams = [((np.rint(rows[:, TIME] * 1e5), rows) for _, rows in stream) for stream in streams]
        between = self._between if counting else skips.Skips()
        for keys, rows in joined(streams, between.add_losers) if streams[1:] else streams[0]:
            complete(rows, self.signals, self.given, self.is_dated)
            for reading in self.signals.vehicle.readings:
                values = rows[:, self.signals.telemetry][:, reading.span]
                if (partial := np.isnan(values).any(axis=1) & ~np.isnan(values).all(axis=1)).any():
                    what = f"{reading.label} reading(s) that lack a value, which are invalid"
                    between.add(what, rows[partial, 1][0], count=int(partial.sum()))
                    values[partial] = np.nan
            rows[:, TIME] = np.round(rows[:, TIME] - self.start, 9 if abs(self.end) < 4e6 else 6)
            yield keys, rows

    def skipped(self) -> list[str]:
        """What was skipped, in words. It is known once the files have been read through."""
        return [text for one in self._sources for text in one.skips.describe(one.path)] + self._between.describe(
            self.name
        )

    def _check_columns(self, file: Parsed, files: list[Parsed], have_been_read: bool = False) -> None:
        """Refuse a mapping that names a column which no file has, or that has nothing for the vehicle."""
        if have_been_read or not any(other.is_sparse for other in files):
            found = {str(one) for other in files for one in other.found}
            for reference in itertools.chain(*(entry.columns for entry in file.mapping.entries.values())):
                if str(reference) not in found:
                    raise InputError(file.lacks(reference))
        if not file.found:
            example = self.signals.vehicle.telemetry.columns[:1] or ["any"]
            raise UnmappedError(
                f"no column of {file.path} is a signal of this vehicle, such as {example[0]}; map them with --columns"
            )

    def _tidy(self, start: object, end: object) -> None:
        windows = [window_of((start, end), source.parsed.mapping.time) for source in self._sources]
        pairs = list(zip(self._sources, windows, strict=True))
        main = era(times[(a <= times) & (times <= b)] for source, (a, b) in pairs for times in source.times())
        for source, (first, last) in pairs:
            source.tidy((-math.inf, math.inf) if math.isfinite(last - first) else main, first, last)
        if not any(source.kept for source in self._sources):
            raise InputError(f"{self.name} has no row from {in_words(windows[0][0])} to {in_words(windows[0][1])}")

    def _absent(self) -> list[str]:
        """The sensors that have no columns. One that has only some is refused."""
        signals = self.signals
        absent = []
        trial = np.full((2, signals.layout.size), np.nan)
        trial[:, [TIME, *self.given]] = [[1e9], [1e9 + 1]]
        complete(trial, signals, self.given, self.is_dated)
        for reading in signals.vehicle.readings:
            names = signals.vehicle.telemetry.columns[reading.span]
            lacks = np.isnan(trial[0, signals.telemetry][reading.span])
            if lacks.all():
                absent.append(reading.label)
            elif lacks.any():
                raise InputError(
                    f"{self.name}: the {reading.label} also needs {', '.join(np.compress(lacks, names))}. For an axis "
                    f"that the rig lacks, map it as {np.compress(lacks, names)[0]} = {{ constant = 0 }}"
                )
        if len(absent) == len(signals.vehicle.readings):
            raise InputError(f"no column of {self.name} is a sensor of this vehicle; map them with --columns")
        return absent
