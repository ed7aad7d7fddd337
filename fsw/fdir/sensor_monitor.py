"""The stuck-sensor monitor. It finds a reading that should be noisy but has stopped changing, and a silent sensor."""

import math
from typing import Annotated

from fsw.sensors.validation import Sensors
from protocol.core.jit import Table, kernel, record, table
from protocol.vehicle import Reading, Vehicle

HEALTHY, FROZEN, SILENT, THAWED, SPEAKING = range(5)
REASONS = {
    FROZEN: "its reading has stopped changing",
    SILENT: "it has been silent while other sensors were not",
    THAWED: "its reading changes again",
    SPEAKING: "it sends valid samples again",
}
_DEAD_AFTER = 3.0  # s, beyond the samples that it takes to count as lost
_FALSE_ALARM = 1e-12  # the chance that a healthy sensor repeats itself often enough to look frozen
_PROBATION = 10  # samples

SENSOR_MONITOR = record(
    frozen_after=float,  # samples
    dead_after=float,  # cycles
    silence=int,
    frozen=bool,  # whether the monitor isolated it for that
    frozen_at=int,  # its last sample that looked so
    verdict=int,
)
SensorMonitors = Annotated[Table, SENSOR_MONITOR]


def monitors_for(vehicle: Vehicle, sensors: Sensors) -> SensorMonitors:
    cycles = (sensors["patience"] + round(_DEAD_AFTER / vehicle.period) + 1).tolist()
    return table(
        SENSOR_MONITOR,
        len(sensors),
        frozen_after=[_repeats_to_be_frozen(reading, vehicle.period) for reading in vehicle.readings],
        dead_after=[math.inf if one.kind.may_be_blind else n for one, n in zip(vehicle.readings, cycles, strict=True)],
    )


def _repeats_to_be_frozen(reading: Reading, period: float) -> float:
    """How many equal samples in a row show that a sensor is stuck, given its noise and its resolution."""
    sheet = reading.sheet
    if reading.kind.never_repeats:  # but for a clock that counts in coarse steps
        return 2 + sheet.resolution / period if sheet.unit_of("resolution") == "s" else 2
    if (noise := sheet.least_noise(period)) <= 0:
        return math.inf
    chance = math.erf(sheet.resolution / (2 * math.sqrt(2) * noise)) ** min(reading.width, 2)
    return math.inf if chance > 0.9 else max(3, math.log(_FALSE_ALARM) / math.log(max(chance, _FALSE_ALARM)))


@kernel
def monitor_sensors(sensors: Sensors, sensor_monitors: SensorMonitors) -> bool:
    """Judge each sensor, and return whether any has a verdict. When all are silent, the link is at fault."""
    any_sample_came = False
    for sensor in sensors:
        any_sample_came |= sensor.silence == 0 and sensor.age == 0 and sensor.samples > 0
    found = False
    for i, sensor in enumerate(sensors):
        monitor = sensor_monitors[i]
        was_dead = monitor.silence >= monitor.dead_after
        if sensor.age <= 0 or sensor.distrusted:
            monitor.silence = 0
        elif any_sample_came:
            monitor.silence += 1
        monitor.verdict = HEALTHY
        if sensor.repeats >= monitor.frozen_after:
            monitor.frozen_at = sensor.samples
            monitor.verdict = HEALTHY if sensor.distrusted else FROZEN
        elif monitor.frozen and sensor.samples - monitor.frozen_at > monitor.frozen_after + _PROBATION:
            monitor.verdict = THAWED
        elif was_dead != (monitor.silence >= monitor.dead_after) and not sensor.distrusted:
            monitor.verdict = SPEAKING if was_dead else SILENT
        found |= monitor.verdict != HEALTHY
    return found
