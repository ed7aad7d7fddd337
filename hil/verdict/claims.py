"""What the flight software says of its pointing, held against the truth."""

import math

import numpy as np

from fsw.guidance.earth import Nadir
from fsw.guidance.sun import Sun
from hil.rows import Mask
from hil.verdict.result import quantity
from hil.verdict.signals import Block, Signals
from protocol.core.astro.space import EARTH_RADIUS
from protocol.core.jit import Array
from protocol.core.units import DEGREE
from protocol.devices.gnss import GNSS
from protocol.devices.photodiode import PHOTODIODE
from protocol.devices.sun_sensor import SUN_SENSOR
from protocol.wire.messages import MODES

# The two errors have parted when they differ by more than this angle, this share, and what the sensors explain.
_LEAST, _SHARE = 0.01 * DEGREE, 0.1
_BRIEF = 2.0  # s of disagreement, as before a first fix or while an order is on its way, that is not worth a note
_DEVIATIONS = 5.0  # of a sensor's noise, which it is not expected to exceed
_ALBEDO = 30 * DEGREE  # by which the Earth's light may turn the Sun that photodiodes see


class Claims:
    """Only a mode that follows the ordered target is held to it. In any other the flight software says openly, by its
    mode, that it is not there yet."""

    def __init__(self, signals: Signals) -> None:
        self.housekeeping = False  # whether any came
        self._signals = signals
        self._had_target = False
        self._apart, self._aimless = _Spell(), _Spell()

    def add(self, block: Block) -> None:
        true, reported = block["pointing_error"][:, 0], block["reported_pointing_error"][:, 0]
        mode = block["mode"][:, 0]
        spoke, aimed = np.isfinite(mode), np.isfinite(reported)
        self.housekeeping |= bool(spoke.any())
        self._had_target |= bool(aimed.any())

        stretches = self._signals.orders.stretches()
        in_force = np.searchsorted([stretch.start for stretch in stretches], block.time, side="right") - 1
        ordered_mode = np.array([MODES.index(stretch.mode) for stretch in stretches])[in_force]
        at_sun = np.array([isinstance(stretch.target, Sun.Settings) for stretch in stretches])[in_force]
        at_earth = np.array([isinstance(stretch.target, Nadir.Settings) for stretch in stretches])[in_force]
        following = ~spoke | (mode == ordered_mode) | (mode == MODES.index("pointing"))

        tolerance = np.maximum(_LEAST, _SHARE * true)
        if at_sun.any():
            tolerance += np.where(at_sun & (~spoke | (mode == ordered_mode)), self._sun_sensing_error(block), 0.0)
        if at_earth.any():
            tolerance += np.where(at_earth, self._orbit_sensing_error(block), 0.0)
        difference = np.abs(true - reported)
        self._apart.add(block, difference, spoke | aimed, following & (difference > tolerance))
        # A search for the Sun has no target, and is a normal part of pointing at it.
        self._aimless.add(block, true, spoke, following & ~at_sun & ~aimed & (true > _LEAST))

    @property
    def parted(self) -> bool:
        return bool(self._apart.worst)

    def notes(self) -> list[str]:
        apart, aimless, notes = self._apart, self._aimless, []
        if self.parted:
            notes.append(
                f"The FSW reported another target than the one ordered {apart.when()}. At {apart.worst_at:.10g} s "
                f"pointing_error is {quantity(apart.true, 'rad')}, but reported_pointing_error is "
                f"{quantity(apart.reported, 'rad')}."
            )
        if aimless.worst and self._had_target:
            notes.append(
                f"The FSW reported no target {aimless.when()}, so reported_pointing_error has no value there, "
                f"while pointing_error reached {quantity(aimless.true, 'rad')}."
            )
        return notes

    def _sun_sensing_error(self, block: Block) -> Array:
        """How far an honest Sun target may be off. It is a measured direction, placed by the estimated attitude."""
        sensing = 0.0
        for reading in self._signals.vehicle.readings:
            if reading.kind is SUN_SENSOR:
                sensing = max(sensing, _stated_error(reading.sheet.noise, reading.sheet.bias, reading.sheet.resolution))
            elif reading.kind is PHOTODIODE:
                sensing = max(sensing, _ALBEDO)
        error = np.full(len(block.time), sensing)
        if "attitude_estimate_error" in self._signals:
            error += np.nan_to_num(block["attitude_estimate_error"][:, 0], nan=math.pi)
        if "true_sunlit" in self._signals:  # in eclipse the Sun is only remembered
            error[block["true_sunlit"][:, 0] < 0.5] = math.pi
        return error

    def _orbit_sensing_error(self, block: Block) -> Array:
        """How far the errors on a GNSS receiver's data sheet may turn a target on the Earth."""
        sheets = [reading.sheet for reading in self._signals.vehicle.readings if reading.kind is GNSS]
        if not sheets or "true_position" not in self._signals:
            return np.zeros(len(block.time))
        position_error = max(_stated_error(sheet.noise, sheet.bias, sheet.resolution) for sheet in sheets)
        velocity_error = max(_DEVIATIONS * sheet.velocity_noise for sheet in sheets)
        altitude = np.linalg.norm(block["true_position"], axis=1) - EARTH_RADIUS
        speed = np.linalg.norm(block["true_velocity"], axis=1)
        return np.arctan2(position_error, altitude) + np.arctan2(velocity_error, speed)


def _stated_error(noise: float, bias: float, resolution: float) -> float:
    """The most that a healthy sensor with this data sheet is off."""
    return _DEVIATIONS * (noise + bias) + resolution


class _Spell:
    """The first, the last and the worst of the ticks at which something had been amiss for more than a moment."""

    def __init__(self) -> None:
        self.first, self.last = math.inf, -math.inf
        self.worst = self.worst_at = self.true = self.reported = 0.0
        self._amiss_since = math.nan  # if it still was at the latest tick that could tell

    def add(self, block: Block, sizes: Array, telling: Mask, amiss: Mask) -> None:
        """Ticks that are not `telling`, such as those between sparse housekeeping, neither start nor end a spell."""
        ticks = np.flatnonzero(telling)
        if not len(ticks):
            return
        time, amiss = block.time[ticks], amiss[ticks]
        was_amiss = np.append(not math.isnan(self._amiss_since), amiss[:-1])
        starts = np.where(amiss & ~was_amiss, time, np.nan)
        since = np.fmax.accumulate(np.append(self._amiss_since, starts))[1:]
        self._amiss_since = float(since[-1]) if amiss[-1] else math.nan
        lasting = amiss & (time - since > _BRIEF)
        if not lasting.any():
            return
        self.first, self.last = min(self.first, since[lasting][0]), time[lasting][-1]
        worst = ticks[lasting][sizes[ticks[lasting]].argmax()]
        if sizes[worst] > self.worst:
            self.worst, self.worst_at = sizes[worst], block.time[worst]
            self.true, self.reported = block["pointing_error"][worst, 0], block["reported_pointing_error"][worst, 0]

    def when(self) -> str:
        return f"between {self.first:.10g} s and {self.last:.10g} s"
