"""Every signal that a message can carry, side by side in one array."""

import math
from collections.abc import Callable, Collection, Iterable

import numpy as np

from protocol.core.astro.geomagnetism import mean_field
from protocol.core.astro.space import DAY, EARTH_RADIUS, ground_position
from protocol.core.jit import Array, bind, entry
from protocol.core.layout import Channel, Layout
from protocol.core.spelling import unknown
from protocol.devices.clock import CLOCK
from protocol.devices.gnss import GNSS
from protocol.devices.kind import Form
from protocol.devices.magnetometer import MAGNETOMETER
from protocol.devices.photodiode import PHOTODIODE
from protocol.devices.wheel import WHEEL_TACHOMETER
from protocol.vehicle import Reading, Vehicle
from protocol.wire.interface import dates
from protocol.wire.interface.dates import put_date

_UNITS = {"tick": "", "time": "s", "latitude": "rad", "longitude": "rad", "height": "m"} | dates.UNITS
TICK, TIME, LATITUDE, LONGITUDE, HEIGHT, DATE = range(6)  # the last is where the forms of the true date start
_FORMS = len(dates.UNITS)


class SignalTable:
    """`values` has what was last received or is to be sent, and `stamps` the tick at which each was last valid.

    The forms of the true date are followed by those of the date that each GNSS receiver and each clock tells.
    """

    def __init__(self, vehicle: Vehicle, start_days: float, duration: float) -> None:
        self.vehicle = vehicle
        self._start_days = start_days
        self._duration = duration
        self._time_sources = [reading for reading in vehicle.readings if reading.kind in (GNSS, CLOCK)]
        own = [Channel(name, unit) for name, unit in _UNITS.items()]
        own += [Channel(f"{name} of {r.label}", unit) for r in self._time_sources for name, unit in dates.UNITS.items()]
        self.layout = Layout([*own, *vehicle.telemetry, *vehicle.command, *vehicle.housekeeping])
        ends = np.cumsum([len(own), vehicle.telemetry.size, vehicle.command.size, vehicle.housekeeping.size]).tolist()
        self.telemetry, self.command, self.housekeeping = map(slice, ends, ends[1:])
        self.values = np.full(self.layout.size, np.nan)
        self.stamps = np.full(self.layout.size, -np.inf)
        self.flags = np.ones(self.layout.size)  # zero where a `valid` field has said so
        self._fix = next((self.span(reading) for reading in vehicle.readings if reading.kind is GNSS), None)
        self._gps_ahead = dates.leap_seconds(start_days)
        self.last_fix_days = math.nan  # the date of the last fix that stood in for a clock's reading
        self.post = bind(_post, self.values, self.stamps, start_days, self._gps_ahead)

    def span(self, reading: Reading) -> slice:
        return slice(self.telemetry.start + reading.start, self.telemetry.start + reading.span.stop)

    def find(self, name: str, in_telemetry: bool) -> tuple[Channel, int]:
        """A channel or one column of it, and where that starts."""
        known = {n: found for n, found in self.layout.named().items() if not self._time_source_at(found[1])}
        ours = {
            n: found
            for n, found in known.items()
            if found[1] <= TIME or (found[1] < self.command.start) == in_telemetry
        }
        if name in known and name not in ours:
            raise ValueError(f"{name} goes the other way, in a {'command' if in_telemetry else 'telemetry'} message")
        if name not in ours:
            raise ValueError(unknown("signal", name, ours))
        if LATITUDE <= ours[name][1] <= HEIGHT and not self._fix:
            raise ValueError(f"{name} comes from GNSS, which the vehicle does not have")
        return ours[name]

    def name_of(self, index: int) -> str:
        """The signal that an interface file calls this value by."""
        return self.layout.columns[DATE + (index - DATE) % _FORMS if self.is_date(index) else index]

    def is_date(self, index: int) -> bool:
        return DATE <= index < self.telemetry.start

    def date_for(self, carried: Iterable[Reading]) -> int:
        """Where the forms of the date start for a message that carries these readings.

        It is the date of the message's GNSS fix, or else that of a clock, or else the true one.
        """
        own = [reading for reading in carried if reading.kind in (GNSS, CLOCK)]
        fixes = [reading for reading in own if reading.kind is GNSS]
        clocks = [reading for reading in self._time_sources if reading.kind is CLOCK]
        sources = fixes or own or clocks
        return self._date_of(sources[0]) if sources else DATE

    def source_of(self, index: int) -> int:
        """The reading that a value is worked out from, or else the value itself."""
        if reading := self._time_source_at(index):
            return self.span(reading).start
        return self._fix.start if self._fix and LATITUDE <= index <= HEIGHT else index

    def inputs_of(self, index: int) -> list[int]:
        """The measured values that a date or a place is worked out from."""
        if reading := self._time_source_at(index):
            return list(self._day_and_second(reading))
        if self._fix and LATITUDE <= index <= HEIGHT:
            return list(range(self._fix.start, self._fix.start + 3))
        return []

    def derivations(self, carried: Collection[int]) -> list[Callable[[int], None]]:
        """What to call with each tick, so that the dates and places among these values follow their sensors."""
        derived = {self.source_of(index) for index in carried if self.is_date(index)}
        found = [
            bind(
                dates.post_sensor_date,
                self.values,
                self.stamps,
                self._date_of(reading),
                *self._day_and_second(reading),
                self._gps_ahead,
            )
            for reading in self._time_sources
            if self.span(reading).start in derived
        ]
        if any(LATITUDE <= index <= HEIGHT for index in carried):
            found.append(self.locate)
        return found

    def lasts(self, index: int) -> int:
        """The ticks for which a value stands, as in a sensor's register, until its next sample is due."""
        reading = self.reading_at(index)
        return math.ceil(1 / reading.sheet.samples_a_tick(self.vehicle.period) - 1e-6) if reading else 1

    def reading_at(self, index: int) -> Reading | None:
        index = self.source_of(index)
        return next((r for r in self.vehicle.readings if self.span(r).start <= index < self.span(r).stop), None)

    def reach(self, index: int) -> tuple[float, float]:
        """The least and the most that a value is sure to need. Both are zero where nothing is known."""
        site = self.vehicle.site
        if self.command.start <= index < self.command.stop:
            least, most = (float(limits[index - self.command.start]) for limits in self.vehicle.command_limits())
            return (least, most) if math.isfinite(most - least) else (0.0, 0.0)
        if self.is_date(index):
            return dates.reach((index - DATE) % _FORMS, self._start_days, self._duration)
        if index < self.telemetry.start:
            return {
                TIME: (0.0, self._duration),
                LATITUDE: (-(tilt := min(site.inclination, math.pi - site.inclination)), tilt),
                LONGITUDE: (-math.pi, math.pi),
                HEIGHT: (0.0, site.radius - EARTH_RADIUS),
            }.get(index, (0.0, 0.0))
        reading = self.reading_at(index)
        if not reading or index - self.span(reading).start >= len(reading.kind.channels[0].labels):
            return 0.0, 0.0
        if reading.kind is PHOTODIODE:
            return 0.0, 1.0
        size = self._largest(reading)
        return -size, size

    def _largest(self, reading: Reading) -> float:
        """The most that a value of a sensor's first channel may be, or zero if that is not known."""
        if reading.form != Form.PLAIN:
            return math.pi if reading.form == Form.ANGLE else 1.0
        top = self.vehicle.spacecraft.wheels.max_speed
        usual = {
            MAGNETOMETER: self.field_strength,
            GNSS: self.vehicle.site.radius,
            WHEEL_TACHOMETER: top[(reading.number - 1) % len(top)] if isinstance(top, list) and top else top,
        }
        return getattr(reading.sheet, "range", None) or usual.get(reading.kind) or 0.0

    @property
    def field_strength(self) -> float:
        site = self.vehicle.site
        return math.hypot(*site.field) if site.in_lab else mean_field(site.radius)

    def locate(self, tick: int) -> None:
        """Work out latitude, longitude and height from this tick's fix, if there is one."""
        import erfa

        if self._fix and self.stamps[self._fix.start] == tick:
            longitude, latitude, height = erfa.gc2gd(1, self.values[self._fix][:3])
            self.values[LATITUDE : HEIGHT + 1], self.stamps[LATITUDE : HEIGHT + 1] = (latitude, longitude, height), tick

    def take_telemetry(self) -> Array:
        """What has come since the last call. A date or a place in another form stands in for a sensor's own."""
        values = np.where(self.flags != 0.0, self.values, np.nan)
        received = self._received_dates(values) if self._time_sources else {}
        for reading in self.vehicle.readings:
            own = values[self.span(reading)]
            if reading.kind is GNSS and math.isfinite(values[LATITUDE : HEIGHT + 1].sum()):
                own[:3] = np.where(np.isnan(own[:3]), ground_position(*values[LATITUDE : HEIGHT + 1]), own[:3])
            if reading.kind in (GNSS, CLOCK) and math.isnan(own[-1]):
                day, share = divmod(received[reading.start], 1.0)
                own[-2:] = (day, share * DAY) if reading.kind is GNSS else (share * DAY, day)
            if math.isnan(sum(own.tolist())):
                own[...] = np.nan
        self.values[: self.telemetry.stop] = np.nan
        return values[self.telemetry]

    def _received_dates(self, values: Array) -> dict[int, float]:
        """For each receiver and clock, by the start of its reading, the date in days that the messages give it.

        One with no date of its own takes a clock's. Failing that, a clock takes the date of each new fix.
        """
        forms = values[DATE : self.telemetry.start].reshape(-1, _FORMS)
        weeks = forms[:, dates.GPS_WEEK]
        weeks[np.isnan(weeks)] = np.fmax.reduce(weeks)  # a receiver may send the week in a message of its own
        present, *told = (dates.days_of(one, self._gps_ahead) for one in forms)
        fix = math.nan
        for reading, days, own in zip(self._time_sources, told, forms[1:], strict=True):
            if reading.kind is CLOCK and math.isnan(present):
                present = days
            if reading.kind is GNSS and math.isnan(fix) and np.nansum(own):  # a receiver with no fix reads zero
                fix = days
        new_fix = math.nan
        if math.isfinite(fix) and fix != self.last_fix_days:
            new_fix = self.last_fix_days = fix
        found = {}
        for reading, days in zip(self._time_sources, told, strict=True):
            choices = (days, present, new_fix) if reading.kind is CLOCK else (days, present)
            found[reading.start] = next(filter(math.isfinite, choices), math.nan)
        return found

    def _date_of(self, reading: Reading) -> int:
        """Where the forms of a receiver's or a clock's date start."""
        return DATE + _FORMS * (1 + [one.start for one in self._time_sources].index(reading.start))

    def _time_source_at(self, index: int) -> Reading | None:
        """The receiver or the clock whose date this value is a form of."""
        if DATE + _FORMS <= index < self.telemetry.start:
            return self._time_sources[(index - DATE) // _FORMS - 1]
        return None

    def _day_and_second(self, reading: Reading) -> tuple[int, int]:
        """The places of the two values that end the reading of a receiver or a clock."""
        last = self.span(reading).stop - 1
        return (last - 1, last) if reading.kind is GNSS else (last, last - 1)


@entry
def _post(
    signal_table: Array,
    stamps: Array,
    start_days: float,
    gps_ahead: float,
    tick: int,
    time: float,
    at: int,
    values: Array,
) -> None:
    """Put a tick's values up, from `at` on. One that is not valid leaves the last in place."""
    signal_table[TICK], signal_table[TIME] = tick, time
    stamps[TICK] = stamps[TIME] = tick
    day = np.floor(start_days)
    put_date(signal_table[DATE:], day, (start_days - day) * DAY + time, gps_ahead)
    for i in range(DATE, DATE + _FORMS):
        stamps[i] = tick
    for i, value in enumerate(values):
        if math.isfinite(value):
            signal_table[at + i], stamps[at + i] = value, tick
