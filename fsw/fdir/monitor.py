"""Fault detection, isolation and return to use, from telemetry alone: `[fsw.monitor]`."""

import math

import numpy as np

from fsw.actuators.table import Rows
from fsw.fault_estimation.local import Gains, matched_gains
from fsw.fdir import rotor_monitor as rotor_watch
from fsw.fdir import sensor_monitor as sensor_watch
from fsw.fdir.rotor_monitor import Watches, watch_rotors
from fsw.fdir.sensor_monitor import Vigils, watch_sensors
from fsw.fdir.three_axis import keeps_three_axes
from fsw.sensors.observations import MISSED_SAMPLES
from fsw.sensors.validation import Sensors, SensorValidation
from fsw.stage import Context
from fsw.values import Estimate
from protocol.core.jit import bind, entry, table
from protocol.core.settings import Positive, Settings, key, or_infinite
from protocol.devices.cmg import GIMBAL_ENCODER
from protocol.devices.wheel import WHEEL_TACHOMETER
from protocol.events import Code, Severity


class Monitoring(Settings):
    """Fault detection is on when this table is given, even if it is empty."""

    threshold: float = key(0.02, "", "Smallest missing response that counts, as a share of the limit.", gt=0, lt=1)
    persistence: Positive = key(1.0, "s", "How long the evidence must last, and at least three samples.")
    bandwidth: Positive = key(2.0, "1/s", "Of the estimators that gather it.")
    retry_after: Positive | None = key(
        None, "s", "How often an isolated wheel or gimbal is tried with a small pulse; by default never."
    )


class Monitor:
    def __init__(self, settings: Monitoring | None, context: Context, intake: SensorValidation) -> None:
        self.vehicle, self._actuators, self._events, observations = context
        self._intake, settings = intake, settings or Monitoring()
        self.three_axis = True
        rotors, bandwidth = self._actuators.rotors, settings.bandwidth
        self._watches = table(
            rotor_watch.WATCH,
            len(rotors),
            floor=settings.threshold * rotors["high"] + 3 * bandwidth * rotors["integral_noise"],
            persistence=np.maximum(settings.persistence, MISSED_SAMPLES * rotors["interval"]),
            retry_after=or_infinite(settings.retry_after),
            angle=np.nan,
        )
        gains = matched_gains(4 * bandwidth, bandwidth, rotors, self.vehicle.period)
        self._vigils = sensor_watch.vigils_for(self.vehicle, intake.sensors)
        readings = self.vehicle.readings
        self._watches["sensor"] = [
            i for kind in (GIMBAL_ENCODER, WHEEL_TACHOMETER) for i, r in enumerate(readings) if r.kind is kind
        ]
        self._watch = bind(_watch, rotors, self._watches, gains, intake.sensors, self._vigils)
        self._told_outvoted = dict.fromkeys(observations.attitudes + observations.positions, "")

    def step(self, estimate: Estimate) -> None:
        if self._watch(estimate.elapsed):
            for row in np.flatnonzero(self._watches["verdict"]).tolist():
                self._act_on_rotor(row)
            for place in np.flatnonzero(self._vigils["verdict"]).tolist():
                self._act_on_sensor(place)
        for source, told in self._told_outvoted.items():
            if source.outvoted != told:  # navigation has already acted on it
                self._told_outvoted[source] = source.outvoted
                reason = source.outvoted or "it agrees with the others again"
                self._tell(source.device, source.number, source.label, bool(source.outvoted), reason)

    def mark(self, device: str, number: int, failed: bool) -> None:
        """Take a device out of use or put it back, with a clean record. It stays out until it is marked again."""
        if (span := self._actuators.span(device, number - 1)) is None:
            place = self._intake.place(device, number)
            sensor = self._intake.sensors[place]
            sensor.distrusted, sensor.repeats, self._vigils[place].frozen = failed, 0, False
            for source in self._told_outvoted:
                if (source.device, source.number) == (device, number):
                    source.outvoted = self._told_outvoted[source] = ""
            for row in np.flatnonzero(self._watches["sensor"] == place):  # what it said of its actuator is void
                self._clear(slice(row, row + 1))
            return
        rows = self._actuators.table[span]
        rows["failed"], rows["lower"], rows["upper"] = failed, rows["low"] * (not failed), rows["high"] * (not failed)
        self._watches["cause"][span] = rotor_watch.HEALTHY
        self._clear(span)
        self.three_axis = keeps_three_axes(self._actuators.table)

    def _clear(self, span: slice) -> None:
        rows = self._actuators.table[span]
        rows["effectiveness"], rows["bias"], rows["integral_estimate"] = 1.0, 0.0, np.nan
        for watch in self._watches[span]:  # which only a rotor has
            watch.angle, watch.fault, watch.offset, watch.suspicion, watch.trial = math.nan, 0.0, 0.0, 0.0, 0.0

    def _act_on_rotor(self, row: int) -> None:
        watch, (device, number) = self._watches[row], self._actuators.owner(row)
        if watch.verdict == rotor_watch.BIASED:
            text = f"{device} {number} moves in a way that was not commanded; it stays in use"
            self._events.repeating(Severity.WARNING, Code.DEGRADED, text, device=device, number=number)
            return
        if watch.verdict == rotor_watch.ERRATIC:
            sensor = self.vehicle.readings[watch.sensor]
            self.mark(sensor.device, sensor.number, failed=True)
            reason = "its reading keeps jumping further than the device can move"
            self._tell(sensor.device, sensor.number, sensor.label, True, reason)
            return
        failed = watch.verdict != rotor_watch.RECOVERED
        bias = watch.offset * (not failed and watch.suspicion >= watch.persistence)
        device = "rotor" if rotor_watch.SPUN_DOWN in (watch.verdict, watch.cause) else device
        self.mark(device, number, failed)
        watch.fault = watch.offset = bias
        watch.cause = watch.verdict if failed else rotor_watch.HEALTHY
        again = "it is up to speed again" if device == "rotor" else "it follows its commands again"
        again = "it has a bias, but follows its commands" if bias else again
        self._tell(device, number, f"{device} {number}", failed, rotor_watch.REASONS.get(watch.verdict, again))

    def _act_on_sensor(self, place: int) -> None:
        """Of a silent one there is nothing to distrust, so it is used as soon as it speaks."""
        reading, verdict = self.vehicle.readings[place], self._vigils[place].verdict
        if verdict in (sensor_watch.FROZEN, sensor_watch.THAWED):
            self.mark(reading.device, reading.number, failed=verdict == sensor_watch.FROZEN)
            self._vigils[place].frozen = verdict == sensor_watch.FROZEN
        isolated = verdict in (sensor_watch.FROZEN, sensor_watch.SILENT)
        self._tell(reading.device, reading.number, reading.label, isolated, sensor_watch.REASONS[verdict])

    def _tell(self, device: str, number: int, label: str, isolated: bool, reason: str) -> None:
        if isolated:
            text = f"{label} is isolated: {reason}"
            self._events.tell(Severity.ERROR, Code.ISOLATED, text, device=device, number=number)
        else:
            text = f"{label} is back in use: {reason}"
            self._events.tell(Severity.INFO, Code.RESTORED, text, device=device, number=number)


@entry
def _watch(rotors: Rows, watches: Watches, gains: Gains, sensors: Sensors, vigils: Vigils, elapsed: float) -> bool:
    """Returns whether there is a verdict on any device."""
    for watch in watches:  # a rotor is not blamed while its sensor, which should be noisy, repeats itself
        watch.excused = sensors[watch.sensor].repeats > 0 and math.isfinite(vigils[watch.sensor].frozen_after)
    return watch_rotors(rotors, watches, gains, elapsed) | watch_sensors(sensors, vigils)
