"""A bench's own CSV as the cycles of a replay.

The flight software keeps its own rate. Each row goes to the tick nearest its time, with that time; a tick
with no row runs without data, and a second row in one tick is skipped. All of this is reported.
"""

import contextlib
import itertools
import math
import statistics
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from pathlib import Path

import numpy as np

from hil.exchange.columns import Source, sources
from hil.exchange.tables import NumberTable
from hil.files import warn
from hil.record.cycles import Cycle
from protocol.core.jit import Array
from protocol.core.layout import Channel
from protocol.core.settings import UNIT_LENGTH_TOLERANCE
from protocol.core.spelling import unknown
from protocol.core.units import unit_size
from protocol.devices.kind import Form
from protocol.errors import InputError
from protocol.vehicle import Vehicle
from protocol.wire.messages import Telemetry

_LONGEST_GAP = 100_000  # ticks
_SPARSEST = 4  # ticks a row, beyond which the rate or the unit of time must be wrong
_JITTER = 0.05  # of a tick


class _Reader:
    def __init__(self, path: Path, vehicle: Vehicle, mapping: Path | None) -> None:
        channels = [Channel("time", "s"), *vehicle.telemetry, *vehicle.command]
        wanted = sources(channels, mapping)
        time = wanted["time"].name
        need = (
            f"a '{time}' column and sensor columns, such as {vehicle.telemetry.columns[0]}; "
            "map other names with --columns"
        )
        self.table = NumberTable(path, lambda names: time in names and sum(map(bool, names)) > 1, need)
        self._vehicle, self._columns = vehicle, list(wanted)
        self._places = {
            column: place for c in channels for column in c.columns if (place := self._find(wanted[column], c.unit))
        }
        self._check_sensors()
        self._time = self._places.pop("time")
        self._slots = [self._columns.index(column) - 1 for column in self._places]

    def rows(self) -> Iterator[tuple[int, Array]]:
        """Each row's time in nanoseconds, and its telemetry followed by its command."""
        table, last = self.table, -math.inf
        for cells in table.rows():
            time, values = self._nanoseconds(cells[self._time[0]]), np.full(len(self._columns) - 1, np.nan)
            if time <= last:
                raise table.error(f"the time, {cells[self._time[0]].strip()}, is not later than that of the row before")
            for slot, (index, size) in zip(self._slots, self._places.values(), strict=True):
                values[slot] = float(table.decimal(cells[index], table.headings[index][0]) or "nan") * size
            for reading in self._vehicle.readings:
                length = math.hypot(*values[reading.span])
                if reading.form >= Form.DIRECTION and abs(length - 1) > UNIT_LENGTH_TOLERANCE:
                    raise table.error(
                        f"the {reading.label} reading has length {length:.4g}, not 1; "
                        "leave its cells empty if it is invalid"
                    )
            last = time
            yield time, values

    def _find(self, source: Source, si: str) -> tuple[int, float] | None:
        table = self.table
        names = [name for name, _ in table.headings]
        if source.name not in names:
            if source.mapped:
                raise table.error(unknown("column", source.name, names))
            return None
        if names.count(source.name) > 1:
            raise table.error(f"there are two columns named {source.name}")
        index = names.index(source.name)
        try:
            sizes = {unit_size(unit, si) for unit in (source.unit, table.headings[index][1]) if unit} or {1.0}
        except ValueError as error:
            raise table.error(f"column {source.name}: {error}") from None
        if len(sizes) > 1:
            raise table.error(
                f"column {source.name} is in {table.headings[index][1]}, but the mapping says {source.unit}"
            )
        return index, sizes.pop()

    def _check_sensors(self) -> None:
        absent, names = [], self._vehicle.telemetry.columns
        for reading in self._vehicle.readings:
            missing = [column for column in names[reading.span] if column not in self._places]
            if len(missing) == reading.width:
                absent.append(reading.label)
            elif missing:
                raise self.table.error(f"the {reading.label} also needs {', '.join(missing)}")
        if len(absent) == len(self._vehicle.readings):
            raise self.table.error(
                f"no column is a sensor of this vehicle, such as {names[0]}; map other names with --columns"
            )
        if absent:
            warn(f"{self.table.path} has no columns for: {', '.join(absent)}. These are replayed as invalid")

    def _nanoseconds(self, cell: str) -> int:
        if ":" in cell:
            with contextlib.suppress(ValueError):
                moment = datetime.fromisoformat(cell.strip())
                return (
                    (moment.replace(tzinfo=moment.tzinfo or UTC) - datetime.fromtimestamp(0, UTC))
                    // timedelta(microseconds=1)
                    * 1000
                )
        if (number := self.table.decimal(cell, "time")) is None:
            raise self.table.error("the row has no time")
        return round(Decimal(number) * Decimal(repr(self._time[1])) * 10**9)


def csv_cycles(path: Path, vehicle: Vehicle, mapping: Path | None) -> Iterator[Cycle]:
    reader, period = _Reader(path, vehicle, mapping), 1e9 / vehicle.rate_hz
    rows = reader.rows()
    if not (first := list(itertools.islice(rows, 21))):
        raise InputError(f"{path} has no rows below its header")
    step = statistics.median([later[0] - earlier[0] for earlier, later in itertools.pairwise(first)] or [period])
    if step > _SPARSEST * period:
        raise InputError(
            f"{path} has a row every {step / 1e9:g} s, but the scenario runs at {vehicle.rate_hz:g} Hz. "
            f"Pass --set rate_hz={1e9 / step:g}, or give the unit of time with --columns"
        )
    return _cycles(itertools.chain(first, rows), first[0][0], reader, vehicle)


def _cycles(rows: Iterator[tuple[int, Array]], start: int, reader: _Reader, vehicle: Vehicle) -> Iterator[Cycle]:
    size, period = vehicle.telemetry.size, 1e9 / vehicle.rate_hz
    due = gaps = empty = longest = skipped = 0
    jitter = 0.0
    for time, values in rows:
        tick = round((time - start) / period)
        if tick < due:
            skipped += 1
            continue
        if tick - due > _LONGEST_GAP:
            raise reader.table.error(f"the time jumps by {(tick - due) * vehicle.period:g} s; split the file there")
        gaps, empty, longest = gaps + (tick > due), empty + tick - due, max(longest, tick - due)
        for missing in range(due, tick):
            nothing = np.full(len(values), np.nan)
            yield Cycle(Telemetry(missing, vehicle.time_ns(missing), nothing[:size], blind=True), nothing[size:])
        due, jitter = tick + 1, max(jitter, abs(time - start - tick * period) / period)
        loss = "rows that shared a tick were skipped" if skipped else ""
        yield Cycle(Telemetry(tick, time - start, values[:size]), values[size:], loss=loss)

    notes = [f"{gaps} gap(s), the longest {longest * vehicle.period:g} s, so {empty} ticks ran without data"] * bool(
        gaps
    )
    notes += [f"{skipped} row(s) that shared a tick with the row before, which were skipped"] * bool(skipped)
    notes += [f"uneven times, up to {jitter * vehicle.period * 1e3:.3g} ms off the ticks"] * (jitter > _JITTER)
    if notes:
        warn(f"{reader.table.path} has {'; '.join(notes)}")
