"""The rows that a recorder has yet to evaluate. Each is written once, in place, as the record that a log holds."""

from typing import Any

import msgpack
import numpy as np

from hil.record import log
from hil.rows import HEAD
from protocol.core.jit import Array
from protocol.core.layout import Layout
from protocol.vehicle import Vehicle


class RowBuffer:
    def __init__(self, layout: Layout, vehicle: Vehicle, capacity: int) -> None:
        blank = bytes(8 * layout.size)
        prefix = msgpack.packb((log.ROW, blank)).removesuffix(blank)
        self._prefix, self._padding = prefix.rjust(8, b"\0"), 8 - len(prefix)
        self._width, self._capacity = 1 + layout.size, capacity  # in numbers, and in rows
        self._housekeeping_at = 1 + HEAD.size // 8 + vehicle.telemetry.size + vehicle.command.size
        self._truth_at = self._housekeeping_at + vehicle.housekeeping.size
        self._record_size = 8 * self._width  # in bytes
        self._cycle_time_at = 1 + layout.spans["cycle_time"].start
        self._no_housekeeping = np.full(vehicle.housekeeping.size, np.nan)
        self.count = 0
        self._allocate()

    def append(
        self, head: bytes, telemetry: Array, command: Array, housekeeping: Array | None, truth: bytes, response: Array
    ) -> None:
        if housekeeping is None:
            housekeeping = self._no_housekeeping
        start = self.count * self._record_size
        parts: Any = (self._prefix, head, telemetry, command, housekeeping, truth, response)
        self._bytes[start : start + self._record_size] = b"".join(parts)  # which is quicker than a copy of each
        self.count += 1

    def amend(self, index: int, housekeeping: Array | None, cycle_time: float) -> None:
        row = self._table[index]
        row[self._cycle_time_at] = np.fmax(row[self._cycle_time_at], cycle_time)
        if housekeeping is not None:
            row[self._housekeeping_at : self._truth_at] = housekeeping

    def records(self, first: int, stop: int) -> list[bytes]:
        size = self._record_size
        rows = self._bytes[first * size : stop * size].tobytes()
        return [rows[start + self._padding : start + size] for start in range(0, len(rows), size)]

    def last(self) -> Array:
        """A copy of the latest row, as a block of one."""
        return self._table[self.count - 1 : self.count, 1:].copy()

    def take(self, count: int) -> Array:
        """Remove the first rows. They are not copied, and stay as they are."""
        table, left = self._table, self.count - count
        self._allocate()
        self._table[:left] = table[count : self.count]
        self.count = left
        return table[:count, 1:]

    def _allocate(self) -> None:
        self._table = np.empty((self._capacity, self._width))
        self._bytes = self._table.reshape(-1).data.cast("B")
