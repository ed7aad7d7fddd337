"""Readings that no such sensor would give, each with the unit or the mark that would explain them."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from hil.importers.samples import Samples
from protocol.core.astro.geomagnetism import mean_field
from protocol.core.astro.space import EARTH_RADIUS, STANDARD_GRAVITY
from protocol.core.jit import Array
from protocol.core.units import unit_size
from protocol.devices.accelerometer import ACCELEROMETER
from protocol.devices.cmg import GIMBAL_ENCODER, ROTOR_TACHOMETER
from protocol.devices.gnss import GNSS
from protocol.devices.gyro import GYRO
from protocol.devices.kind import Form
from protocol.devices.magnetometer import MAGNETOMETER
from protocol.devices.wheel import WHEEL_TACHOMETER
from protocol.vehicle import Reading, Vehicle

_UNITS = {  # that a value is often in
    "T": ("uT", "nT", "gauss", "mG", "mT"),
    "rad/s": ("rpm", "deg/s", "mrad/s"),
    "rad": ("deg", "mrad"),
    "m": ("km",),
    "m/s^2": ("g", "mg"),
    "N m": ("mNm", "uNm"),
    "A m^2": ("mAm^2",),
}
_FASTEST = 1.5  # rad/s, which a vehicle's gyro seldom reads for long


def implausible(samples: Samples, gyro_is_explained: bool) -> Iterator[str]:
    vehicle = samples.vehicle
    for reading in vehicle.readings:
        values = samples.of(reading).values[:, : len(reading.kind.channels[0].labels)]
        yield from _placeholders(reading, values)
        if (values := values[values.any(axis=1)]).size and not (reading.kind is GYRO and gyro_is_explained):
            yield from _size(reading, np.linalg.norm(values, axis=1), vehicle)
    for device, bank in vehicle.banks.items():
        for name, values, most in zip(bank.command.columns, samples.commands(device).T, bank.most, strict=True):
            sizes = np.abs(values[np.abs(values) > 0])
            size = np.percentile(sizes, 90) if sizes.size else 0.0
            if size > 1.5 * most:
                yield f"{name} is {size / most:.3g} times its limit{_suggestion(size, 0.0, most, bank.command.unit)}"


def _size(reading: Reading, sizes: Array, vehicle: Vehicle) -> Iterator[str]:
    kind = reading.kind
    site = vehicle.site
    unit = reading.kind.channels[0].unit
    usual, high = np.percentile(sizes, [50, 90])
    field = math.hypot(*site.field) or mean_field(site.radius)
    least_acceleration = STANDARD_GRAVITY / 2 if site.in_lab else 0.0
    expected = {  # the least and the most, and what that is
        MAGNETOMETER: (field / 4, field * 4, "geomagnetic field"),
        ACCELEROMETER: (least_acceleration, STANDARD_GRAVITY * 3, "acceleration of this vehicle"),
        GNSS: (EARTH_RADIUS * 0.99, 100 * EARTH_RADIUS, "position in orbit"),
    }
    if kind in expected and not (bounds := expected[kind])[0] <= usual <= bounds[1]:
        yield f"the {reading.label} reads {usual:.3g} {unit}, which is no {bounds[2]}" + _suggestion(
            usual, *bounds[:2], unit
        )
    elif kind is GYRO and high > (most := 1.8 * (reading.sheet.range or 0.0) or _FASTEST):
        yield f"the {reading.label} reads {high:.3g} rad/s, which is very fast" + _suggestion(
            high, 0.0, most, unit, "deg/s"
        )
    elif kind is GIMBAL_ENCODER and high > 2 * math.tau:
        yield f"{reading.label} reads {high:.3g} rad{_suggestion(high, 0.0, math.tau, unit)}"
    elif kind in (WHEEL_TACHOMETER, ROTOR_TACHOMETER) and kind.carrier:
        bank = vehicle.banks[kind.carrier.name]
        tops = bank.sheet.max_speed if kind is WHEEL_TACHOMETER else bank.sheet.rotor_speed
        if tops and high > 1.15 * (top := np.broadcast_to(tops, bank.count)[reading.number - 1]):
            name = reading.label.replace("_tachometer", "")
            yield f"{name} reads {high / top:.2g} times its top speed{_suggestion(high, 0.0, 1.15 * top, unit)}"


def _suggestion(size: float, least: float, most: float, si: str, first: str = "") -> str:
    fitting = [unit for unit in (first, *_UNITS.get(si, ())) if unit and least <= size * unit_size(unit, si) <= most]
    return (
        f'; if it is in {fitting[0]}, add unit = "{fitting[0]}" to the mapping'
        if fitting
        else "; check its unit and scale"
    )


def _placeholders(reading: Reading, values: Array) -> Iterator[str]:
    """Warn of a value that a logger writes for no reading, which shows in the jumps to it and from it."""
    is_attitude = reading.form == Form.QUATERNION
    if len(values) < 3 or not (is_attitude or reading.kind in (MAGNETOMETER, GNSS)):
        return
    exact: Any = np.abs(values).max(axis=1) == np.abs(values).sum(axis=1) if is_attitude else ~values.any(axis=1)
    edges = np.flatnonzero(np.diff(exact))
    by_chance = 1 if is_attitude else 0  # a run may well start at exactly the identity
    if len(edges) and np.count_nonzero(exact) > by_chance:
        steps = 1 - np.abs(np.vecdot(values[1:], values[:-1])) if is_attitude else np.ones(len(values))
        if not is_attitude or np.median(steps[edges]) > max(25 * np.median(steps[~exact[1:]].tolist() or [0]), 1e-3):
            mark = "that value as missing = [...]" if is_attitude else "missing = 0"
            shown = ", ".join(f"{value + 0:g}" for value in values[exact][0])
            yield (
                f"the {reading.label} jumps to exactly ({shown}) in {exact.mean():.0%} of its samples; "
                f"if that stands for no reading, add {mark}, or a valid column, to the mapping"
            )
