"""The signals that a file can give, and how one entry of a mapping makes them from its cells."""

import contextlib
import functools

import numpy as np

from hil.files import warn
from hil.importers.cells import Cells, DecimalMark, Flags
from hil.importers.columns import Entry, Reference
from hil.importers.headings import Heading
from protocol.core.jit import Array
from protocol.core.layout import Channel, Layout
from protocol.core.units import unit_size
from protocol.vehicle import Vehicle

PLACE = Channel("latitude", "rad"), Channel("longitude", "rad"), Channel("height", "m"), Channel("radius", "m")


class Signals:
    """The layout of a recorded row: its time, its line, the telemetry, the command, and a position in other terms."""

    def __init__(self, vehicle: Vehicle) -> None:
        self.vehicle = vehicle
        others = PLACE if vehicle.counts["gnss"] else ()
        self.layout = Layout([Channel("time", "s"), Channel("line"), *vehicle.telemetry, *vehicle.command, *others])
        self.telemetry = slice(2, 2 + vehicle.telemetry.size)
        self.command = slice(self.telemetry.stop, self.telemetry.stop + vehicle.command.size)
        self.named = {name: found for name, found in self.layout.named().items() if name not in ("time", "line")}

    def size(self, place: int, si: str, unit: str) -> float:
        """The size of a unit in SI. A wheel's torque may be given as its acceleration."""
        torques = self.layout.spans.get("wheel_torque_command", slice(0, 0))
        if unit and torques.start <= place < torques.stop:
            with contextlib.suppress(ValueError):
                inertias = np.broadcast_to(self.vehicle.spacecraft.wheels.inertia, torques.stop - torques.start)
                return unit_size(unit, "rad/s^2") * float(inertias[place - torques.start])
        return unit_size(unit, si)


class Reader:
    """One entry, bound to one file. `cells` has a reader for each column that the file has, by its reference."""

    def __init__(
        self, name: str, entry: Entry, signals: Signals, headings: dict[Reference, Heading], mark: DecimalMark
    ) -> None:
        channel, start = signals.named[name]
        self.name = name
        self.entry = entry
        width = len(channel.labels)
        columns, factors, offsets = np.transpose(entry.model_copy(update={"unit": ""}).conversions(channel))
        self.places = start + columns.astype(int)
        marks, self._placeholders = entry.marks(width)
        self.cells: list[tuple[Reference, Cells, slice]] = []
        sizes = np.ones(width)
        each = width // max(1, len(entry.columns))
        for number, place in enumerate(self.places):
            size = functools.partial(signals.size, place, channel.unit)
            reference = (entry.columns or [0])[number // each]
            heading = headings.get(reference, Heading(""))
            try:
                unit = _unit(entry, heading, size, channel.unit)
                sizes[number] = size(unit)
            except ValueError as error:
                raise ValueError(f"column {reference}: {error}" if entry.columns else f"{name}: {error}") from None
            if reference in headings and not number % each:
                self.cells.append(
                    (reference, Cells(str(reference), mark, size, unit, marks, each), slice(number, number + each))
                )
        self._factors, self._offsets = factors * sizes, offsets * sizes
        for number, reference in enumerate(entry.valid, width):
            self.cells.append(
                (reference, Flags(str(reference), mark, lambda unit: unit_size(unit, "")), slice(number, number + 1))
            )
        self.width = width + len(entry.valid)  # of its raw values

    def convert(self, raw: Array) -> Array:
        """The raw values in SI, in the order of `places`."""
        values = raw[:, : len(self.places)]
        flags = raw[:, len(self.places) :]
        if self.entry.constant is not None:
            values = np.broadcast_to(self.entry.constant, values.shape)
        absent = np.count_nonzero(np.abs(flags) > 0, axis=1) < flags.shape[1]
        for placeholder in self._placeholders:
            absent |= (values == placeholder).all(axis=1)
        values = np.where(absent[:, None], np.nan, values * self._factors)
        values = values + self._offsets if self._offsets.any() else values
        with np.errstate(invalid="ignore"):
            return values / np.linalg.norm(values, axis=1, keepdims=True) if self.entry.normalise else values


def _unit(entry: Entry, heading: Heading, size: "functools.partial[float]", si: str) -> str:
    if heading.bracket and si and not entry.unit:
        warn(f"'{heading.bracket}' in the heading '{heading.text}' is no unit, so that column is taken to be in {si}")
    both = entry.unit and heading.unit not in ("", "-") and "scale" not in entry.model_fields_set
    if both and not np.isclose(size(entry.unit) / size(heading.unit), 1.0):
        raise ValueError(f"it is in {heading.unit}, but the mapping says {entry.unit}")
    return entry.unit or ("" if heading.unit == "-" else heading.unit)
