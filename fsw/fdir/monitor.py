"""Fault detection, isolation and return to use, from telemetry alone: `[fsw.monitor]`."""

import math

import numpy as np

from fsw.actuators.table import ActuatorTable
from fsw.fault_estimation.local import Gains, matched_gains
from fsw.fdir import rotor_monitor, sensor_monitor
from fsw.fdir.rotor_monitor import RotorMonitors, monitor_rotors
from fsw.fdir.sensor_monitor import SensorMonitors, monitor_sensors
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
    """Runs the rotor and stuck-sensor monitors, and isolates or restores a device on their verdicts."""

    def __init__(self, settings: Monitoring | None, context: Context, validation: SensorValidation) -> None:
        self.vehicle, self._actuators, self._events, observations = context
        self._validation = validation
        settings = settings or Monitoring()
        self.three_axis = True
        rotors = self._actuators.rotors
        bandwidth = settings.bandwidth
        self._rotor_monitors = table(
            rotor_monitor.ROTOR_MONITOR,
            len(rotors),
            floor=settings.threshold * rotors["high"] + 3 * bandwidth * rotors["integral_noise"],
            persistence=np.maximum(settings.persistence, MISSED_SAMPLES * rotors["interval"]),
            retry_after=or_infinite(settings.retry_after),
            angle=np.nan,
        )
        gains = matched_gains(4 * bandwidth, bandwidth, rotors, self.vehicle.period)
        self._sensor_monitors = sensor_monitor.monitors_for(self.vehicle, validation.sensors)
        readings = self.vehicle.readings
        self._rotor_monitors["sensor"] = [
            i for kind in (GIMBAL_ENCODER, WHEEL_TACHOMETER) for i, r in enumerate(readings) if r.kind is kind
        ]
        self._monitor_devices = bind(
            _monitor_devices, rotors, self._rotor_monitors, gains, validation.sensors, self._sensor_monitors
        )
        self._told_outvoted = dict.fromkeys(observations.attitudes + observations.positions, "")

    def step(self, estimate: Estimate) -> None:
        if self._monitor_devices(estimate.elapsed):
            for row in np.flatnonzero(self._rotor_monitors["verdict"]).tolist():
                self._act_on_rotor(row)
            for place in np.flatnonzero(self._sensor_monitors["verdict"]).tolist():
                self._act_on_sensor(place)
        for source, told in self._told_outvoted.items():
            if source.outvoted != told:  # navigation has already acted on it
                self._told_outvoted[source] = source.outvoted
                reason = source.outvoted or "it agrees with the others again"
                self._tell(source.device, source.number, source.label, bool(source.outvoted), reason)

    def mark(self, device: str, number: int, failed: bool) -> None:
        """Take a device out of use or put it back, with a clean record. It stays out until it is marked again."""
        if (span := self._actuators.span(device, number - 1)) is None:
            place = self._validation.place(device, number)
            sensor = self._validation.sensors[place]
            sensor.distrusted = failed
            sensor.repeats = 0
            self._sensor_monitors[place].frozen = False
            for source in self._told_outvoted:
                if (source.device, source.number) == (device, number):
                    source.outvoted = self._told_outvoted[source] = ""
            for row in np.flatnonzero(self._rotor_monitors["sensor"] == place):  # what it said of its actuator is void
                self._clear(slice(row, row + 1))
            return
        rows = self._actuators.table[span]
        rows["failed"] = failed
        if failed:
            rows["lower"] = rows["upper"] = 0.0
        else:
            rows["lower"], rows["upper"] = rows["low"], rows["high"]
        self._rotor_monitors["cause"][span] = rotor_monitor.HEALTHY
        self._clear(span)
        self.three_axis = keeps_three_axes(self._actuators.table)

    def _clear(self, span: slice) -> None:
        rows = self._actuators.table[span]
        rows["effectiveness"] = 1.0
        rows["bias"] = 0.0
        rows["integral_estimate"] = np.nan
        for monitor in self._rotor_monitors[span]:  # which only a rotor has
            monitor.angle = math.nan
            monitor.fault = monitor.offset = monitor.suspicion = monitor.trial = 0.0

    def _act_on_rotor(self, row: int) -> None:
        monitor = self._rotor_monitors[row]
        device, number = self._actuators.owner(row)
        if monitor.verdict == rotor_monitor.BIASED:
            text = f"{device} {number} moves in a way that was not commanded; it stays in use"
            self._events.repeating(Severity.WARNING, Code.DEGRADED, text, device=device, number=number)
            return
        if monitor.verdict == rotor_monitor.ERRATIC:
            sensor = self.vehicle.readings[monitor.sensor]
            self.mark(sensor.device, sensor.number, failed=True)
            reason = "its reading keeps jumping further than the device can move"
            self._tell(sensor.device, sensor.number, sensor.label, True, reason)
            return
        failed = monitor.verdict != rotor_monitor.RECOVERED
        is_biased = not failed and monitor.suspicion >= monitor.persistence
        bias = monitor.offset if is_biased else 0.0
        device = "rotor" if rotor_monitor.SPUN_DOWN in (monitor.verdict, monitor.cause) else device
        self.mark(device, number, failed)
        monitor.fault = monitor.offset = bias
        monitor.cause = monitor.verdict if failed else rotor_monitor.HEALTHY
        again = "it is up to speed again" if device == "rotor" else "it follows its commands again"
        again = "it has a bias, but follows its commands" if bias else again
        self._tell(device, number, f"{device} {number}", failed, rotor_monitor.REASONS.get(monitor.verdict, again))

    def _act_on_sensor(self, place: int) -> None:
        """Isolate or restore a sensor. A silent one is only reported, so it is used as soon as it speaks."""
        reading = self.vehicle.readings[place]
        verdict = self._sensor_monitors[place].verdict
        if verdict in (sensor_monitor.FROZEN, sensor_monitor.THAWED):
            self.mark(reading.device, reading.number, failed=verdict == sensor_monitor.FROZEN)
            self._sensor_monitors[place].frozen = verdict == sensor_monitor.FROZEN
        isolated = verdict in (sensor_monitor.FROZEN, sensor_monitor.SILENT)
        self._tell(reading.device, reading.number, reading.label, isolated, sensor_monitor.REASONS[verdict])

    def _tell(self, device: str, number: int, label: str, isolated: bool, reason: str) -> None:
        if isolated:
            text = f"{label} is isolated: {reason}"
            self._events.tell(Severity.ERROR, Code.ISOLATED, text, device=device, number=number)
        else:
            text = f"{label} is back in use: {reason}"
            self._events.tell(Severity.INFO, Code.RESTORED, text, device=device, number=number)


@entry
def _monitor_devices(
    rotors: ActuatorTable,
    rotor_monitors: RotorMonitors,
    gains: Gains,
    sensors: Sensors,
    sensor_monitors: SensorMonitors,
    elapsed: float,
) -> bool:
    """Run both monitors for one cycle. Returns whether there is a verdict on any device."""
    for monitor in rotor_monitors:  # a rotor is not blamed while its sensor, which should be noisy, repeats itself
        monitor.excused = sensors[monitor.sensor].repeats > 0 and math.isfinite(
            sensor_monitors[monitor.sensor].frozen_after
        )
    return monitor_rotors(rotors, rotor_monitors, gains, elapsed) | monitor_sensors(sensors, sensor_monitors)
