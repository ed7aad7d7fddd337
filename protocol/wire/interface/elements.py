"""The numbers of a message, each converted from SI in the signal table to a raw value and to bytes, and back."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from protocol.core.jit import Array, Record, Table, entry, kernel, record
from protocol.core.vectors import clip, norm

SIGNAL, FLAG, CONSTANT, COUNTER = range(4)  # the last is the tick, which wraps
UNSIGNED, SIGNED, FLOAT = range(3)
Bytes = Annotated[Table, np.dtype(np.uint8)]

ELEMENT = record(
    role=int,
    index=int,  # in the signal table
    width=int,  # of the readings that a flag stands for
    vector=int,  # where the vector starts of which it is a direction; otherwise zero
    length=float,  # that such a vector is given when it is received
    factor=float,
    offset=float,
    step=float,  # to which the raw value is rounded; zero for none
    truncates=bool,  # whether it is rounded down instead, as a clock's count is
    guard=float,  # by which such a raw value may fall short of a step, through round-off, and still count
    wraps_at=float,  # a raw value that it never reaches; zero for none
    single=bool,  # whether it is then a float32
    low=float,
    high=float,
    lasts=int,  # ticks for which a sample is held
    strict=bool,  # whether a sample goes only once, since the message can say that there is none
    missing=float,
    has_missing=bool,
    rounds=bool,  # whether the log takes the value as it is carried
    at=int,  # its bytes, of which a text has none
    byte_count=int,
    form=int,
    big=bool,
    saturated=int,  # so many times
)


class Numbers(NamedTuple):
    elements: Annotated[Table, ELEMENT]
    raw: Array
    data: Bytes
    signal_table: Array
    stamps: Array
    flags: Array


@entry
def encode(numbers: Numbers, tick: int, sent_at: int, carried: Array, start: int) -> None:
    """Fill a message from the signal table. `sent_at` is the tick at which it last went. `carried` is the part of that
    table from `start`, which takes the rounded values for the log."""
    for i, element in enumerate(numbers.elements):
        if element.role != CONSTANT:
            numbers.raw[i] = _raw(numbers, element, tick, sent_at)
        if element.rounds and numbers.stamps[element.index] == tick and 0 <= element.index - start < len(carried):
            carried[element.index - start] = numbers.raw[i] * element.factor + element.offset
        if element.byte_count:
            _store(numbers.data, element, numbers.raw[i])


@kernel
def _raw(numbers: Numbers, element: Record, tick: int, sent_at: int) -> float:
    """An element's raw value at this tick: a count, a validity flag, the mark for no reading, or its signal."""
    if element.role == COUNTER:
        return element.low + (tick - element.low) % (element.high - element.low + 1) if element.step else float(tick)
    valid = True
    for stamp in numbers.stamps[element.index : element.index + element.width]:
        valid &= tick - stamp < element.lasts and (stamp > sent_at or stamp == tick or not element.strict)
    if element.role == FLAG:
        return 1.0 if valid else 0.0
    if not valid and element.has_missing:
        return element.missing
    value = numbers.signal_table[element.index] if valid else 0.0
    if element.vector and value:
        value /= norm(numbers.signal_table[element.vector :])
    return _quantised(element, value, valid)


@kernel
def _quantised(element: Record, value: float, valid: bool) -> float:
    """The raw value that the field can carry for a value in SI. A valid one that does not fit is counted."""
    raw = (value - element.offset) / element.factor
    if element.truncates:
        raw = np.floor((raw + element.guard) / element.step) * element.step
    elif element.step:
        raw = np.rint(raw / element.step) * element.step
    if valid and not element.low <= raw <= element.high:
        element.saturated += 1
    raw = clip(raw, element.low, element.high) + 0.0  # which clears a negative zero
    if element.has_missing and element.step and raw == element.missing:  # a reading must not pass for none
        raw += element.step if raw < element.high else -element.step
    if not element.single:
        return raw
    single = np.float32(raw)
    if element.wraps_at and single >= element.wraps_at:
        single = np.nextafter(single, np.float32(0.0))
    return np.float64(single)


@kernel
def _store(data: Array, element: Record, raw: float) -> None:
    if element.form == FLOAT:
        bits = (
            np.uint64(np.float32(raw).view(np.uint32)) if element.byte_count == 4 else np.float64(raw).view(np.uint64)
        )
    else:
        bits = np.int64(raw).view(np.uint64) if raw < 0.0 else np.uint64(raw)
    for k in range(element.byte_count):
        data[element.at + (element.byte_count - 1 - k if element.big else k)] = (bits >> np.uint64(8 * k)) & np.uint64(
            255
        )


@kernel
def _fetch(data: Array, element: Record) -> float:
    bits = np.uint64(0)
    for k in range(element.byte_count):
        bits |= np.uint64(data[element.at + (element.byte_count - 1 - k if element.big else k)]) << np.uint64(8 * k)
    if element.form == FLOAT:
        return (
            np.float64(np.uint32(bits).view(np.float32))
            if element.byte_count == 4
            else np.uint64(bits).view(np.float64)
        )
    spare = 64 - 8 * element.byte_count
    signed = np.uint64(bits << np.uint64(spare)).view(np.int64) >> spare
    return np.float64(signed) if element.form == SIGNED else np.float64(bits)


@entry
def decode(numbers: Numbers, tick: int) -> int:
    """Put a message into the signal table, unless it carries an older tick than this. Returns by how many ticks it is
    ahead, or -1. With a tick of -1, any will do."""
    ahead = 0.0
    for i, element in enumerate(numbers.elements):
        if element.byte_count:
            numbers.raw[i] = _fetch(numbers.data, element)
        if element.role == COUNTER and tick >= 0:
            span = element.high - element.low + 1
            ahead = numbers.raw[i] - tick
            ahead = (ahead + span / 2) % span - span / 2 if element.step and span < 2.0**33 else ahead
    if not 0.0 <= ahead < 2.0**53:
        return -1
    for i, element in enumerate(numbers.elements):
        raw = np.float64(np.float32(numbers.raw[i])) if element.single else numbers.raw[i]
        if element.role == FLAG:
            for k in range(element.index, element.index + element.width):
                numbers.flags[k] = raw
        elif element.role == SIGNAL:
            absent = element.has_missing and raw == element.missing
            numbers.signal_table[element.index] = (
                math.nan if absent else (raw * element.factor + element.offset) * element.length
            )
    return int(ahead)
