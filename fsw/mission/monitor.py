"""Fault detection and isolation from telemetry alone: `[fsw.monitor]`.

Each gimbal and wheel has two copies of the local estimator. One sees the real readings; the other sees those
of a device that ignores its commands. When both tell the same story for long enough, the device is out.
A sensor is out when a reading that should be noisy stops changing, when it falls silent, or when
the other sensors outvote it.
"""

import math
from typing import Annotated

import numpy as np

from fsw.fault_estimation.local import Gains, matched_gains, observe
from fsw.intake import Intake, Sensors
from fsw.rows import COIL, GIMBAL, SLOW, Rows, authority
from fsw.stage import Context
from fsw.values import Estimate
from protocol.core.jit import Table, entry, kernel, record, table
from protocol.core.settings import Positive, Settings, key
from protocol.core.vectors import add_outer, clip, determinant, diagonal, unit
from protocol.events import Code, Severity
from protocol.vehicle import Reading

HEALTHY, UNRESPONSIVE, RUNAWAY, SPUN_DOWN, FROZEN, SILENT = range(6)
_REASONS = {
    UNRESPONSIVE: "it does not respond to its commands",
    RUNAWAY: "it moves in a way that its commands do not explain",
    SPUN_DOWN: "its speed is below half of nominal",
    FROZEN: "its reading has stopped changing",
    SILENT: "it has been silent while other sensors were not",
}
_DEAD_AFTER = 3.0  # s
_FALSE_ALARM = 1e-12  # the chance that a healthy sensor repeats itself often enough to look frozen
_LIKENESS = 0.3  # how near the two estimates must be, as a share of their size
_RUNAWAY = 0.3  # share of the limit
_STALE = 0.5  # s without a reading, after which the evidence is set aside

WATCH = record(
    floor=float,  # a smaller fault than this proves nothing
    angle=float,
    fault=float,
    deaf_angle=float,  # the same two for a device that ignores its commands
    deaf_fault=float,
    unseen=float,  # s since its last reading
    suspicion=float,  # s
    verdict=int,
)
VIGIL = record(frozen_after=float, dead_after=float, silence=int, verdict=int)  # in samples, and in cycles


class Monitoring(Settings):
    """Fault detection is on when this table is given, even if it is empty."""

    threshold: float = key(0.02, "", "Smallest missing response that counts, as a share of the limit.", gt=0, lt=1)
    persistence: Positive = key(1.0, "s", "How long the evidence must last.")
    bandwidth: Positive = key(2.0, "1/s", "Of the estimators that gather it.")


class Monitor:
    def __init__(self, settings: Monitoring | None, context: Context, intake: Intake) -> None:
        self.vehicle, self._actuators, self._events, _ = context
        self._intake, self._settings = intake, settings or Monitoring()
        self.three_axis = True
        rotors, bandwidth = self._actuators.rotors, self._settings.bandwidth
        floor = self._settings.threshold * rotors["high"] + 3 * bandwidth * rotors["integral_noise"]
        self._watches = table(WATCH, len(rotors), floor=floor, angle=np.nan)
        self._gains = matched_gains(4 * bandwidth, bandwidth, self.vehicle.period)
        readings, patience = (
            self.vehicle.readings,
            intake.sensors["patience"] + round(_DEAD_AFTER / self.vehicle.period),
        )
        dead_after = np.where([reading.kind.may_be_blind for reading in readings], math.inf, patience + 1)
        self._vigils = table(
            VIGIL,
            len(readings),
            frozen_after=[_repeats_to_be_frozen(reading, self.vehicle.period) for reading in readings],
            dead_after=dead_after,
        )

    def step(self, estimate: Estimate) -> None:
        rotors, sensors = self._actuators.rotors, self._intake.sensors
        if _watch(rotors, self._watches, self._gains, self._settings.persistence, estimate.elapsed):
            for row in np.flatnonzero(self._watches["verdict"]):
                verdict, (device, number) = self._watches["verdict"][row], self._actuators.owner(int(row))
                self.isolate("rotor" if verdict == SPUN_DOWN else device, number, _REASONS[verdict])
        if _listen(sensors, self._vigils):
            for reading, verdict in zip(self.vehicle.readings, self._vigils["verdict"], strict=True):
                if verdict == FROZEN:
                    self.isolate(reading.device, reading.number, _REASONS[verdict])
                elif verdict == SILENT:  # there is nothing to distrust, so it is used again if it speaks
                    self._events.tell(
                        Severity.ERROR, Code.ISOLATED, f"{reading.label} is isolated: {_REASONS[verdict]}"
                    )

    def isolate(self, device: str, number: int, reason: str) -> None:
        self._events.tell(
            Severity.ERROR, Code.ISOLATED, f"{self.mark(device, number, failed=True)} is isolated: {reason}"
        )

    def mark(self, device: str, number: int, failed: bool) -> str:
        """Take a device out of use or put it back, with a clean record. Returns its name."""
        if (span := self._actuators.span(device, number - 1)) is None:
            sensor = self._intake.sensor(device, number)
            sensor.distrusted, sensor.repeats = failed, 0
            return next(r.label for r in self.vehicle.readings if (r.device, r.number) == (device, number))
        rows = self._actuators.table[span]
        rows["failed"], rows["effectiveness"], rows["bias"] = failed, 1.0, 0.0
        rows["lower"], rows["upper"] = rows["low"] * (not failed), rows["high"] * (not failed)
        for watch in self._watches[span]:  # which only a rotor has
            watch.angle, watch.fault, watch.suspicion, watch.verdict = math.nan, 0.0, 0.0, HEALTHY
        self.three_axis = spans_three_axes(self._actuators.table)
        return f"{device} {number}"


def _repeats_to_be_frozen(reading: Reading, period: float) -> float:
    if reading.kind.never_repeats:  # but for a clock that counts in coarse steps
        return 2 + reading.sheet.resolution / period * (reading.sheet.unit_of("resolution") == "s")
    sheet = reading.sheet
    if (noise := sheet.least_noise(period)) <= 0:
        return math.inf
    chance = math.erf(sheet.resolution / (2 * math.sqrt(2) * noise)) ** min(reading.width, 2)
    return math.inf if chance > 0.9 else max(3, math.log(_FALSE_ALARM) / math.log(max(chance, _FALSE_ALARM)))


@kernel
def spans_three_axes(actuators: Rows) -> bool:
    """Whether the working actuators, coils aside, can exert torque about every axis."""
    spread, gimbals = diagonal(0.0), 0
    for actuator in actuators:
        if actuator.kind == GIMBAL:
            gimbals += not actuator.failed
        if actuator.kind != COIL:
            spread = add_outer(spread, unit(authority(actuator)), 1.0)
    return gimbals >= 3 or determinant(spread) > 1e-3


@entry
def _listen(sensors: Sensors, vigils: Annotated[Table, VIGIL]) -> bool:
    """Returns whether any sensor has a verdict against it. When all are silent, the link is at fault."""
    anything = False
    for sensor in sensors:
        anything |= sensor.age == 0
    found = False
    for i, sensor in enumerate(sensors):
        vigil = vigils[i]
        vigil.silence = 0 if sensor.age == 0 or sensor.distrusted else vigil.silence + anything
        frozen = sensor.repeats >= vigil.frozen_after and not sensor.distrusted
        vigil.verdict = FROZEN if frozen else SILENT if anything and vigil.silence == vigil.dead_after else HEALTHY
        found |= vigil.verdict != HEALTHY
    return found


@entry
def _watch(rotors: Rows, watches: Annotated[Table, WATCH], gains: Gains, persistence: float, elapsed: float) -> bool:
    """Returns whether any device has a verdict against it."""
    found = False
    for i, rotor in enumerate(rotors):
        watch = watches[i]
        if rotor.failed:
            continue
        is_gimbal, expected = rotor.kind == GIMBAL, rotor.expected + rotor.friction
        watch.angle, watch.fault = observe(
            watch.angle, watch.fault, rotor.integral, expected, is_gimbal, gains, elapsed
        )
        watch.unseen = 0.0 if math.isfinite(rotor.integral) else watch.unseen + abs(elapsed)
        still = rotor.integral * 0.0  # zero, or NaN when the real one has no reading either
        watch.deaf_angle, watch.deaf_fault = observe(
            watch.deaf_angle, watch.deaf_fault, still, rotor.expected, False, gains, elapsed
        )
        if not 0.0 < elapsed <= gains.longest_gap or watch.unseen > _STALE:
            continue

        # Near rest, dry friction can swallow a healthy wheel's command.
        floor = watch.floor + (2 * rotor.coulomb if abs(rotor.speed) < 2 * SLOW else 0.0)
        asked = abs(watch.deaf_fault)
        unexplained = watch.fault - clip(watch.fault, min(watch.deaf_fault, 0.0), max(watch.deaf_fault, 0.0))
        verdict = HEALTHY
        if is_gimbal and rotor.speed < rotor.nominal_speed / 2:
            verdict = SPUN_DOWN
        elif abs(unexplained) > _RUNAWAY * rotor.high + floor:
            verdict = RUNAWAY
        elif asked > floor and abs(watch.fault - watch.deaf_fault) < _LIKENESS * asked:
            verdict = UNRESPONSIVE
        if verdict != HEALTHY:
            watch.suspicion += elapsed
        else:  # a good response clears the record fast, and silence slowly
            watch.suspicion = max(0.0, watch.suspicion - elapsed * (1.0 if asked > floor else 0.1))
        if watch.suspicion >= persistence:
            watch.verdict, found = verdict, True
    return found
