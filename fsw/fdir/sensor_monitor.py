"""Watches each sensor for a reading that should be noisy but has stopped changing, and for silence."""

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

VIGIL = record(
    frozen_after=float,  # samples
    dead_after=float,  # cycles
    silence=int,
    frozen=bool,  # whether the monitor isolated it for that
    frozen_at=int,  # its last sample that looked so
    verdict=int,
)
Vigils = Annotated[Table, VIGIL]


def vigils_for(vehicle: Vehicle, sensors: Sensors) -> Vigils:
    cycles = (sensors["patience"] + round(_DEAD_AFTER / vehicle.period) + 1).tolist()
    return table(
        VIGIL,
        len(sensors),
        frozen_after=[_repeats_to_be_frozen(reading, vehicle.period) for reading in vehicle.readings],
        dead_after=[math.inf if one.kind.may_be_blind else n for one, n in zip(vehicle.readings, cycles, strict=True)],
    )


def _repeats_to_be_frozen(reading: Reading, period: float) -> float:
    sheet = reading.sheet
    if reading.kind.never_repeats:  # but for a clock that counts in coarse steps
        return 2 + sheet.resolution / period * (sheet.unit_of("resolution") == "s")
    if (noise := sheet.least_noise(period)) <= 0:
        return math.inf
    chance = math.erf(sheet.resolution / (2 * math.sqrt(2) * noise)) ** min(reading.width, 2)
    return math.inf if chance > 0.9 else max(3, math.log(_FALSE_ALARM) / math.log(max(chance, _FALSE_ALARM)))


@kernel
def watch_sensors(sensors: Sensors, vigils: Vigils) -> bool:
    """Returns whether there is a verdict on any. When all are silent, the link is at fault."""
    anything = False
    for sensor in sensors:
        anything |= sensor.silence == 0 and sensor.age == 0 and sensor.samples > 0
    found = False
    for i, sensor in enumerate(sensors):
        vigil, was_dead = vigils[i], vigils[i].silence >= vigils[i].dead_after
        vigil.silence = 0 if sensor.age <= 0 or sensor.distrusted else vigil.silence + anything
        vigil.verdict = HEALTHY
        if sensor.repeats >= vigil.frozen_after:
            vigil.frozen_at, vigil.verdict = sensor.samples, HEALTHY if sensor.distrusted else FROZEN
        elif vigil.frozen and sensor.samples - vigil.frozen_at > vigil.frozen_after + _PROBATION:
            vigil.verdict = THAWED
        elif was_dead != (vigil.silence >= vigil.dead_after) and not sensor.distrusted:
            vigil.verdict = SPEAKING if was_dead else SILENT
        found |= vigil.verdict != HEALTHY
    return found
