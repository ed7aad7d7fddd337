"""One message of an interface, laid out for one vehicle. `binary` and `textual` have the encodings."""

import math
import re
from typing import Any, NamedTuple

import numpy as np

from protocol.core.jit import Array, bind, table
from protocol.core.settings import located
from protocol.core.spelling import unknown
from protocol.vehicle import Reading
from protocol.wire.interface.dates import WEEK
from protocol.wire.interface.elements import CONSTANT, COUNTER, ELEMENT, FLAG, SIGNAL, Numbers, decode, encode
from protocol.wire.interface.signal_table import DATE, TICK, SignalTable
from protocol.wire.interface.spec import MOST_BYTES, Field, Message

MORE = -1  # from `match`: it may be one, once more bytes have come

# The signals that count time, each with the round-off that it may have in its own unit.
_ROUND_OFF = {"mjd": 2e-11, "gps_week": 0.0, "measured_day": 0.0, "measured_utc_day": 0.0}
_ROUND_OFF |= dict.fromkeys(("time", "unix_time", "gps_second", "measured_second", "measured_utc_second"), 5e-7)
_WHOLE = "gps_week", "measured_day", "measured_utc_day"


class Part(NamedTuple):
    """A field with its elements, and in a binary message its bytes."""

    field: Field
    elements: range
    at: int = 0
    size: int = 0


class Packet:
    """One message of an interface, with a table of the numbers that it carries."""

    size = 0  # in bytes; of a text, about the most
    has_lead = False  # whether it starts with something fixed, so that it can be found anywhere in a stream

    def __init__(self, message: Message, place: str, signal_table: SignalTable, is_telemetry: bool) -> None:
        self.message = message
        self.place = place
        self.signal_table = signal_table
        self.is_telemetry = is_telemetry
        self.name = message.name or place
        self.sent_at = -1
        self.parts: list[Part] = []
        self.fixed: dict[int, float] = {}  # signals that have a constant value, by their place in the signal table
        self._date = signal_table.date_for(self._readings())
        rows: list[dict[str, Any]] = []
        for number, field in enumerate(message.fields, 1):
            with located(f"{place}.fields.{number}"):
                own = self._elements(field)
                if own or not field.signal:
                    self.parts.append(self.admit(Part(field, range(len(rows), len(rows) + len(own))), own))
                rows += own
        self.elements = table(ELEMENT, len(rows), width=1, length=1.0, factor=1.0, lasts=1)
        for element, row in zip(self.elements, rows, strict=True):
            for name in row.keys() - {"raw"}:
                element[name] = row[name]
        self.raw = np.array([row.get("raw", 0.0) for row in rows], float)
        self.signals = self.elements[self.elements["role"] == SIGNAL]
        self.has_tick = COUNTER in self.elements["role"]
        for flag in self.elements[self.elements["role"] == FLAG]:
            for element in self.elements:
                element.strict |= flag.index <= signal_table.source_of(element.index) < flag.index + flag.width
        with located(place):
            self.finish()
            if self.size > MOST_BYTES:
                raise ValueError(f"it has {self.size} bytes, and the limit is {MOST_BYTES}")
        self.per_tick = (message.rate_hz or signal_table.vehicle.rate_hz) / signal_table.vehicle.rate_hz
        self.use(np.zeros(self.size, np.uint8))

    def use(self, data: Any) -> None:
        """Work in this memory from now on."""
        signal_table = self.signal_table
        self.data = data
        numbers = Numbers(self.elements, self.raw, data, signal_table.values, signal_table.stamps, signal_table.flags)
        self.fill = bind(encode, numbers)
        self.commit = bind(decode, numbers)

    @property
    def tick_span(self) -> float:
        """How many ticks it can count before it wraps."""
        counters = self.elements[self.elements["role"] == COUNTER]
        return float(np.min(counters["high"] - counters["low"] + 1, initial=math.inf))

    def due(self, tick: int) -> int:
        """How many times it goes in this tick."""
        if self.per_tick == 1.0:
            return 1
        return math.floor(tick * self.per_tick + 1e-6) - math.floor((tick - 1) * self.per_tick + 1e-6) if tick else 1

    def write(self, tick: int, carried: Array, start: int) -> bytes:
        """The message's bytes, from the signal table. What is rounded on the way is also put into `carried`, which is
        that table from `start`."""
        self.fill(tick, self.sent_at, carried, start)
        self.sent_at = tick
        return self.serialise()

    def admit(self, part: Part, elements: list[dict[str, Any]]) -> Part:
        """Refuse a field that this encoding cannot have, or give it its place."""
        raise NotImplementedError

    def finish(self) -> None:
        raise NotImplementedError

    def serialise(self) -> bytes:
        raise NotImplementedError

    def match(self, stream: bytes, at: int, whole: bool) -> int:
        """The length of such a message at this place, which `commit` then puts into the signal table; or else zero, or
        `MORE`. If the stream is `whole`, no more is to come."""
        raise NotImplementedError

    def _readings(self) -> list[Reading]:
        """The readings of which it carries a value or the flag."""
        found = []
        for number, field in enumerate(self.message.fields, 1):
            if field.valid is not None:
                found += self._flagged(field.valid)
            elif field.signal is not None and field.constant is None:
                with located(f"{self.place}.fields.{number}"):
                    _, start = self.signal_table.find(field.signal, self.is_telemetry)
                if reading := self.signal_table.reading_at(start):
                    found.append(reading)
        return found

    def _flagged(self, sensor: str) -> list[Reading]:
        """The readings that a `valid` field stands for."""
        return [
            one for one in self.signal_table.vehicle.readings if sensor in (one.device, f"{one.device} {one.number}")
        ]

    def _elements(self, field: Field) -> list[dict[str, Any]]:
        """A row of the table of elements for each number in a field."""
        form = _number_form(field)
        if field.sort == "constant":
            if not form["low"] <= field.constant <= form["high"] or (form["step"] == 1 and (field.constant or 0) % 1):
                raise ValueError(f"{field.constant:g} does not fit {field.type}")
            return [form | {"role": CONSTANT, "raw": field.constant}]
        if field.valid is not None:
            return [form | self._flag_element(field.valid)]
        if field.signal is None:
            return []
        return self._signal_elements(field, field.signal, form)

    def _flag_element(self, sensor: str) -> dict[str, Any]:
        if not self.is_telemetry:
            raise ValueError("valid is for a sensor, in a telemetry message")
        signal_table = self.signal_table
        own = self._flagged(sensor)
        if not own:
            names = [name for reading in signal_table.vehicle.readings for name in (reading.device, reading.label)]
            raise ValueError(unknown("sensor", sensor, names))
        start, stop = signal_table.span(own[0]).start, signal_table.span(own[-1]).stop
        flag = {"role": FLAG, "index": start, "width": stop - start, "strict": True, "step": 1.0}
        return flag | {"lasts": signal_table.lasts(start)}

    def _signal_elements(self, field: Field, signal: str, form: dict[str, Any]) -> list[dict[str, Any]]:
        signal_table = self.signal_table
        channel, start = signal_table.find(signal, self.is_telemetry)
        if signal_table.is_date(start):
            start += self._date - DATE
        if field.direction and (len(channel.labels) != 3 or field.unit or not self.is_telemetry):
            raise ValueError("direction is for a measured vector, and takes no unit")
        rows = []
        for column, factor, offset in field.conversions(channel):
            if field.constant is not None:
                self.fixed[start + column] = field.constant * factor + offset
                continue
            row = form | {"role": SIGNAL, "index": start + column, "factor": factor, "offset": offset}
            if start == TICK:
                row |= _as_a_counter(field, factor, offset)
            if field.direction:
                row |= {"vector": start, "length": signal_table.field_strength if channel.unit == "T" else 1.0}
            row |= _mark_for_no_reading(field, form)
            reach = (-1.0, 1.0) if field.direction else signal_table.reach(start + column)
            _check_fits(field, row, reach, channel.unit)
            rounds = bool(form["step"] or form["single"]) and not field.direction
            row |= _as_a_clock_counts(field, row)
            rows.append(row | {"lasts": signal_table.lasts(start + column), "rounds": rounds})
        return rows


def _as_a_counter(field: Field, factor: float, offset: float) -> dict[str, Any]:
    """The columns of an element that carries the tick."""
    if (factor, offset) != (1, 0):
        raise ValueError("tick takes no scale and no offset")
    if field.type:
        return {"role": COUNTER}
    return {"role": COUNTER, "step": 1.0, "low": 0.0, "high": 2.0**53}


def _mark_for_no_reading(field: Field, form: dict[str, Any]) -> dict[str, Any]:
    """The columns of an element whose field has a `missing` value."""
    if field.missing is None:
        return {}
    if field.type and form["step"] and not form["low"] <= field.missing <= form["high"]:
        raise ValueError(f"missing = {field.missing:g} does not fit {field.type}")
    missing = float(np.float32(field.missing)) if form["single"] else field.missing
    return {"missing": missing, "has_missing": True, "strict": True}


def _number_form(field: Field) -> dict[str, Any]:
    kind, bits = (field.type[0], int(field.type[1:])) if field.type else ("f", 64)
    if kind == "f":
        most = float(np.finfo(f"f{bits // 8}").max)
        step = 0.0 if field.decimals is None else 10.0**-field.decimals
        return {"low": -most, "high": most, "step": step, "single": bits == 32 and not step}
    if field.decimals is not None:
        raise ValueError(f"{field.type} is a whole number, so it takes no decimals")
    top = 2.0 ** (bits - 1) if kind == "i" else 2.0**bits
    return {
        "low": -top if kind == "i" else 0.0,
        "high": min(top - 1, math.nextafter(top, 0)),
        "step": 1.0,
        "single": False,
    }


def _as_a_clock_counts(field: Field, row: dict[str, Any]) -> dict[str, Any]:
    """The columns of an element that make a time step when it is due, and not half a step early."""
    signal = re.sub(r"_\d+$", "", field.signal or "")  # without the number of a second receiver or clock
    factor = row["factor"]
    offset = row["offset"]
    step = row["step"]
    if signal not in _ROUND_OFF or factor < 0:
        return {}
    if signal in _WHOLE and not (field.type or step) and factor == 1 and offset % 1 == 0:
        step = 1.0
    found = {"step": step, "truncates": step > 0, "guard": min(_ROUND_OFF[signal] / factor, step / 2)}
    if signal == "gps_second":
        found["wraps_at"] = (WEEK - offset) / factor
    return found


def _check_fits(field: Field, row: dict[str, Any], reach: tuple[float, float], unit: str) -> None:
    """One step is allowed for, as 1.0 is to a 16-bit fraction."""
    raws = sorted((value - row["offset"]) / row["factor"] for value in reach)
    if any(reach) and (raws[0] < row["low"] - 1 or raws[1] > row["high"] + 1):
        low, high = sorted(row[end] * row["factor"] + row["offset"] for end in ("low", "high"))
        holds, needs = f"{low:.4g} to {high:.4g} {unit}".rstrip(), f"{reach[0]:.4g} to {reach[1]:.4g}"
        raise ValueError(f"{field.type} is too narrow for {field.signal}: it holds {holds}, but that reaches {needs}")
