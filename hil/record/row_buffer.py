"""The rows that a recorder has yet to evaluate. Each is written once, in place, as the record that a log holds."""

import struct
from typing import Any

import msgpack
import numpy as np

from hil.record import log
from hil.rows import HEAD
from protocol.core.jit import Array
from protocol.core.layout import Layout
from protocol.vehicle import Vehicle

_LEAD = struct.Struct(f"8s{HEAD.format}")  # the start of a record, padded in front, and then the head of its row


class RowBuffer:
    def __init__(self, layout: Layout, vehicle: Vehicle, capacity: int) -> None:
        blank = bytes(8 * layout.size)
        prefix = msgpack.packb((log.ROW, blank)).removesuffix(blank)
        self._prefix, self._padding = prefix.rjust(8, b"\0"), 8 - len(prefix)
        self._width, self._capacity = 1 + layout.size, capacity  # in numbers, and in rows
        self._telemetry_at = _LEAD.size // 8
        self._command_at = self._telemetry_at + vehicle.telemetry.size
        self._housekeeping_at = self._command_at + vehicle.command.size
        self._truth_at = self._housekeeping_at + vehicle.housekeeping.size
        self._cycle_time_at = 1 + layout.spans["cycle_time"].start
        self._no_housekeeping = np.full(vehicle.housekeeping.size, np.nan)
        self.count = 0
        self._allocate()

    def put_truth(self, truth: Array) -> None:
        """Of the next row. It is put there before the plant moves on."""
        start = self.count * self._width + self._truth_at
        self._numbers[start : start + len(truth)] = truth

    def append(
        self,
        head: tuple[Any, ...],
        telemetry: Array,
        command: Array,
        housekeeping: Array | None,
        response: Array | None,
    ) -> None:
        numbers, start = self._numbers, self.count * self._width
        _LEAD.pack_into(self._bytes, 8 * start, self._prefix, *head)
        numbers[start + self._telemetry_at : start + self._command_at] = telemetry
        numbers[start + self._command_at : start + self._housekeeping_at] = command
        numbers[start + self._housekeeping_at : start + self._truth_at] = (
            self._no_housekeeping if housekeeping is None else housekeeping
        )
        if response is not None:
            numbers[start + self._width - len(response) : start + self._width] = response
        self.count += 1

    def amend(self, index: int, housekeeping: Array | None, cycle_time: float) -> None:
        row = self._table[index]
        row[self._cycle_time_at] = cycle_time
        if housekeeping is not None:
            row[self._housekeeping_at : self._truth_at] = housekeeping

    def records(self, first: int, stop: int) -> list[bytes]:
        size = 8 * self._width
        return [self._bytes[at + self._padding : at + size].tobytes() for at in range(first * size, stop * size, size)]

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
        self._numbers: Any = self._table.reshape(-1).data  # which takes an array sooner than an array does
        self._bytes = self._numbers.cast("B")
