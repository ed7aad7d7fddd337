"""One file's rows, put in order and converted to our signals."""

from collections.abc import Iterator

import numpy as np

from hil.files import warn
from hil.importers import skips
from hil.importers.parsing import Parsed, Stream
from hil.importers.signals import Signals
from hil.importers.spool import BLOCK, LINE, LOOK_AHEAD, TIME, Keyed, Spool, in_order, joined
from hil.importers.times import in_words, unix_unit
from protocol.core.jit import Array
from protocol.core.settings import UNIT_LENGTH_TOLERANCE
from protocol.core.units import unit_size
from protocol.devices.kind import Form
from protocol.errors import InputError

_LITTLE = 0.25  # of the rows; a file with less left is refused


class Source:
    def __init__(self, parsed: Parsed, signals: Signals) -> None:
        self.parsed = parsed
        self.path = parsed.path
        self.skips = parsed.skips
        self._signals = signals
        self._streams = [stream for stream in parsed.streams.values() if stream.spool.count]
        self._readers = [
            (reader, span)
            for reader, span in parsed.readers
            if reader.entry.constant is not None
            or {str(one) for one in reader.entry.columns} & set(map(str, parsed.found))
        ]
        self.given = {
            place
            for r, _ in self._readers
            for one, _, span in r.cells
            if str(one) in map(str, parsed.found)
            for place in r.places[span].tolist()
        }
        self.constants = {int(place) for r, _ in self._readers if r.entry.constant is not None for place in r.places}
        time = parsed.mapping.time
        self._size = 1.0
        self.unit_is_known = True
        if not parsed.counts_seconds:
            unit = parsed.time_unit
            if not unit and "scale" not in time.model_fields_set:
                typical = [np.median(block[:, TIME]) for stream in self._streams for block in stream.spool.blocks()]
                if unit := unix_unit(np.percentile(typical, 75) if typical else 0.0):
                    warn(f"the times of {self.path} are too large for seconds, so they are read as Unix time in {unit}")
                self.unit_is_known = bool(unit)
            self._size = unit_size(unit, "s")
        self._shift = time.offset + (time.epoch or 0.0)
        self.first = np.inf
        self.last = -np.inf
        self.steps = list[float]()
        self.kept = 0

    def times(self) -> Iterator[Array]:
        for stream in self._streams:
            for block in stream.spool.blocks():
                yield block[:, TIME] * self._size + self._shift

    def tidy(self, era: tuple[float, float], start: float, end: float) -> None:
        """Keep the rows that are in order, within the era and from `start` to `end`."""
        outside = sum(self._tidy(stream, era, start, end) for stream in self._streams)
        lost = self.skips.count(skips.BAD, skips.DISORDERED)
        if self.kept <= _LITTLE * (self.kept + lost) and not (outside and not self.kept and lost < outside):
            causes = "; ".join(self.skips.describe(self.path)) or f"{self.path} has no rows for this vehicle"
            raise InputError(f"{causes}. Only {self.kept:,} row(s) are left, which is too little to go on")

    def _tidy(self, stream: Stream, era: tuple[float, float], start: float, end: float) -> int:
        """Returns how many rows were before the start or after the end."""
        within = Spool(stream.spool.width)
        ordered = Spool(stream.spool.width)
        outside = 0
        last = -np.inf
        if backward := stream.spool.is_backward():
            warn(f"{self.path} has its newest row first, so it is read from the end")
        for rows in stream.spool.blocks(backward=backward):
            rows[:, TIME] = times = rows[:, TIME] * self._size + self._shift
            asked = (start <= times) & (times <= end)
            is_set = (era[0] <= times) & (times < era[1])
            self._skip(skips.UNSET, rows[asked & ~is_set])
            within.add(rows[asked & is_set])
            outside += int(np.count_nonzero(~asked))
        stream.spool = within
        for rows in within.blocks(LOOK_AHEAD):
            keep = in_order(rows[:, TIME], min(len(rows), BLOCK), last)
            rows = rows[:BLOCK]
            self._skip(skips.DISORDERED, rows[~keep])
            if keep.any():
                rows = rows[keep]
                ordered.add(rows)
                steps = np.diff(rows[:, TIME])
                last = rows[-1, TIME]
                self.first = min(self.first, rows[0, TIME])
                self.last = max(self.last, last)
                self.steps += [float(np.median(steps[steps > 0]))] if steps.any() else []
        stream.spool = ordered
        self.kept = self.kept + ordered.count
        return outside

    def blocks(self, start: float, period: float, counted: skips.Skips) -> Iterator[Keyed]:
        """A row of signals for each period that has any. What is passed over is `counted`."""

        def keyed(stream: Stream) -> Iterator[Keyed]:
            for block in stream.spool.blocks():
                rows = np.full((len(block), self.parsed.width), np.nan)
                rows[:, [TIME, LINE, *stream.places]] = block
                yield np.rint((rows[:, TIME] - start) / period), rows

        for keys, raw in joined(list(map(keyed, self._streams)), counted.add_losers):
            rows = np.full((len(raw), self._signals.layout.size), np.nan)
            rows[:, :2] = raw[:, :2]
            for reader, span in self._readers:
                earlier = rows[:, reader.places]
                values = reader.convert(raw[:, span])
                rows[:, reader.places] = np.where(np.isnan(values), earlier, values)
            self._check_readings(rows, counted)
            yield keys, rows

    def _check_readings(self, rows: Array, counted: skips.Skips) -> None:
        """A constant only fills out a reading that has something else. A quaternion must be one."""
        telemetry, command = self._signals.telemetry, self._signals.command
        spans = [
            slice(telemetry.start + r.start, telemetry.start + r.span.stop) for r in self._signals.vehicle.readings
        ]
        for span in (*spans, command) if self.constants else ():
            if varying := [i for i in range(span.start, span.stop) if i in self.given]:
                rows[np.isnan(rows[:, varying]).all(axis=1), span] = np.nan
        for reading, span in zip(self._signals.vehicle.readings, spans, strict=True):
            if reading.form >= Form.DIRECTION:
                lengths = np.linalg.norm(rows[:, span], axis=1)
                if (wrong := np.abs(lengths - 1) > UNIT_LENGTH_TOLERANCE + reading.sheet.resolution).any():
                    what = f"{reading.label} reading(s) not of unit length, which are invalid"
                    counted.add(what, rows[wrong, LINE][0], f"its length is {lengths[wrong][0]:.4g}", int(wrong.sum()))
                    rows[wrong, span] = np.nan

    def _skip(self, what: str, rows: Array) -> None:
        if len(rows):
            first = rows[rows[:, LINE].argmin()]
            self.skips.add(what, first[LINE], f"its time is {in_words(first[TIME])}", len(rows))
