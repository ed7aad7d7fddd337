"""Every signal that a message can carry, side by side in one array."""

import math
from datetime import UTC, datetime, timedelta

import numpy as np

from protocol.core.geomagnetism import mean_field
from protocol.core.jit import Array, bind, entry
from protocol.core.layout import Channel, Layout
from protocol.core.space import DAY, EARTH_RADIUS, J2000, days_from_j2000, ground_position
from protocol.core.spelling import unknown
from protocol.devices.clock import CLOCK
from protocol.devices.gnss import GNSS
from protocol.devices.kind import Form
from protocol.devices.magnetometer import MAGNETOMETER
from protocol.devices.photodiode import PHOTODIODE
from protocol.devices.wheel import WHEEL_TACHOMETER
from protocol.vehicle import Reading, Vehicle

_UNITS = {"tick": "", "time": "s", "unix_time": "s", "mjd": "d", "gps_week": "", "gps_second": "s"}
_UNITS |= {"latitude": "rad", "longitude": "rad", "height": "m"}
TICK, TIME, UNIX, MJD, WEEK, SECOND, LATITUDE, LONGITUDE, HEIGHT = range(len(_UNITS))
_UNIX_DAYS, _GPS_DAYS = (days_from_j2000(datetime(*date, tzinfo=UTC)) for date in ((1970, 1, 1), (1980, 1, 6)))
_MJD_AT_J2000, _WEEK = 51544.5, 7 * DAY
_TAI_LESS_GPS = 19.0  # s


class Board:
    """`values` has what was last received or is to be sent, and `stamps` the tick at which each was last valid."""

    def __init__(self, vehicle: Vehicle, start_days: float, duration: float) -> None:
        self.vehicle, self._start_days, self._duration = vehicle, start_days, duration
        own = [Channel(name, unit) for name, unit in _UNITS.items()]
        self.layout = Layout([*own, *vehicle.telemetry, *vehicle.command, *vehicle.housekeeping])
        ends = np.cumsum([len(own), vehicle.telemetry.size, vehicle.command.size, vehicle.housekeeping.size]).tolist()
        self.telemetry, self.command, self.housekeeping = map(slice, ends, ends[1:])
        self.values, self.stamps = np.full(self.layout.size, np.nan), np.full(self.layout.size, -np.inf)
        self.flags = np.ones(self.layout.size)  # zero where a `valid` field has said so
        self._fix = next((self.span(reading) for reading in vehicle.readings if reading.kind is GNSS), None)
        self._gps_ahead = self._leap_seconds()
        self.post = bind(_post, self.values, self.stamps, start_days, self._gps_ahead)

    def span(self, reading: Reading) -> slice:
        return slice(self.telemetry.start + reading.start, self.telemetry.start + reading.span.stop)

    def find(self, name: str, in_telemetry: bool) -> tuple[Channel, int]:
        """A channel or one column of it, and where that starts."""
        known = self.layout.named()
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

    def source_of(self, index: int) -> int:
        """The reading that a value is worked out from, or else the value itself."""
        return self._fix.start if self._fix and LATITUDE <= index <= HEIGHT else index

    def is_position(self, index: int) -> bool:
        """Whether latitude, longitude and height are worked out from it."""
        return bool(self._fix and 0 <= index - self._fix.start < 3)

    def lasts(self, index: int) -> int:
        """The ticks for which a value stands, as in a sensor's register, until its next sample is due."""
        reading = self.reading_at(index)
        return math.ceil(1 / reading.sheet.samples_a_tick(self.vehicle.period) - 1e-6) if reading else 1

    def reading_at(self, index: int) -> Reading | None:
        index = self.source_of(index)
        return next((r for r in self.vehicle.readings if self.span(r).start <= index < self.span(r).stop), None)

    def reach(self, index: int) -> tuple[float, float]:
        """The least and the most that a value is sure to need. Both are zero where nothing is known."""
        site, last = self.vehicle.site, self._start_days + self._duration / DAY
        if self.command.start <= index < self.command.stop:
            least, most = (float(limits[index - self.command.start]) for limits in self.vehicle.command_limits())
            return (least, most) if math.isfinite(most - least) else (0.0, 0.0)
        if index < self.telemetry.start:
            unix, mjd = (last - _UNIX_DAYS) * DAY, last + _MJD_AT_J2000
            return {
                TIME: (0.0, self._duration),
                UNIX: (unix - self._duration, unix),
                MJD: (mjd - self._duration / DAY, mjd),
                WEEK: ((week := (last - _GPS_DAYS) // 7), week),
                SECOND: (0.0, _WEEK - 1),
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
        """That a value of its first channel may be, or zero if that is not known."""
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
        dates = (
            values[UNIX] / DAY + _UNIX_DAYS,
            (values[WEEK] * _WEEK + values[SECOND] - self._gps_ahead) / DAY + _GPS_DAYS,
            values[MJD] - _MJD_AT_J2000,
        )
        day, share = divmod(next((float(date) for date in dates if math.isfinite(date)), math.nan), 1.0)
        for reading in self.vehicle.readings:
            own = values[self.span(reading)]
            if reading.kind is GNSS and math.isfinite(values[LATITUDE : HEIGHT + 1].sum()):
                own[:3] = np.where(np.isnan(own[:3]), ground_position(*values[LATITUDE : HEIGHT + 1]), own[:3])
            if reading.kind in (GNSS, CLOCK) and math.isnan(own[-1]):
                own[-2:] = (day, share * DAY) if reading.kind is GNSS else (share * DAY, day)
            if math.isnan(sum(own.tolist())):
                own[...] = np.nan
        self.values[: self.telemetry.stop] = np.nan
        return values[self.telemetry]

    def _leap_seconds(self) -> float:
        """By which GPS time is ahead of UTC at the start."""
        import erfa

        date = J2000 + timedelta(days=self._start_days)
        known = [step for year, month, step in erfa.leap_seconds.get() if (year, month) <= (date.year, date.month)]
        return max(0.0, float(known[-1]) - _TAI_LESS_GPS) if known else 0.0


@entry
def _post(
    board: Array, stamps: Array, start_days: float, gps_ahead: float, tick: int, time: float, at: int, values: Array
) -> None:
    """Put a tick's values up, from `at` on. One that is not valid leaves the last in place."""
    gps = (start_days - _GPS_DAYS) * DAY + gps_ahead + time
    board[TICK], board[TIME], board[UNIX] = tick, time, (start_days - _UNIX_DAYS) * DAY + time
    board[MJD], board[WEEK], board[SECOND] = start_days + _MJD_AT_J2000 + time / DAY, gps // _WEEK, gps % _WEEK
    for i in range(LATITUDE):
        stamps[i] = tick
    for i, value in enumerate(values):
        if math.isfinite(value):
            board[at + i], stamps[at + i] = value, tick
