"""The actuator table, and its two moments in a cycle: what each can do now, and what it is commanded."""

import math
from collections.abc import Mapping

import numpy as np

from fsw import driver_registry
from fsw.actuators.driver import ActuatorDriver, Cycle
from fsw.actuators.feedback import History, after_readings, before_readings, history_for
from fsw.actuators.table import ACTUATOR, WHEEL, ActuatorTable, granted, shortfall
from fsw.values import Estimate
from protocol.core.jit import Array, Grid, Parts, bind, entry_over, hook, table
from protocol.core.vectors import ZERO, add, clip, norm, put, subtract, vector
from protocol.vehicle import Vehicle

_REPORTED = "{quantity}_request", "estimated_{device}_effectiveness", "estimated_{device}_bias"
_REQUEST, _EFFECTIVENESS, _BIAS = range(len(_REPORTED))
_SATURATED, _RELIEVED = 0.97, 0.9  # shares of a wheel's top speed
_update_each, _issue_each = hook("update"), hook("issue")


class Actuators:
    """`table` has a row for every actuator. `of[device]`, `gimbals`, `wheels`, ... are views of one kind's rows."""

    def __init__(
        self,
        vehicle: Vehicle,
        readings: Mapping[str, Array],
        housekeeping: Array,
        steered: int = 0,
        trial: bool = False,
    ) -> None:
        self.table = table(
            ACTUATOR,
            vehicle.command.size,
            effectiveness=1.0,
            integral_estimate=np.nan,
            last_integral=np.nan,
            setpoint=np.nan,
        )
        self.of = {name: self.table[bank.span] for name, bank in vehicle.banks.items()}
        self.gimbals = self.of["gimbal"]
        self.wheels = self.of["wheel"]
        self.coils = self.of["magnetorquer"]
        self.thrusters = self.of["thruster"]
        self.modules = self.of["module"]
        self.rotors = self.table[: len(self.gimbals) + len(self.wheels)]
        # The steering law has the first rows. The allocator has the rest, but never a gimbal.
        self.steered = self.table[:steered]
        self.allocated = self.table[max(steered, len(self.gimbals)) :]
        self.delivered = np.zeros(3)  # the torque expected of the last command
        self._vehicle = vehicle
        self.readings = readings

        wires = {**readings, **vehicle.housekeeping.views(housekeeping)}
        fitted = [bank for bank in vehicle.banks.values() if bank.count]
        own = [
            (driver_registry.of(bank.kind, trial) or ActuatorDriver)(bank, self.of[bank.kind.name], vehicle, wires)
            for bank in fitted
        ]
        self._turning = [driver.turn for driver in own if type(driver).torques is not ActuatorDriver.torques]
        parts = tuple(part for driver in own for part in driver.parts)
        self._update = bind(
            entry_over(_update, parts), self.table, self.rotors, history_for(self.rotors), parts, vehicle.period
        )
        first, last = vehicle.for_each_actuator(_REPORTED[0])[0], vehicle.for_each_actuator(_REPORTED[-1])[-1]
        report = housekeeping[vehicle.housekeeping.stretch(first.name, last.name)].reshape(
            len(_REPORTED), len(self.table)
        )
        reports = self.delivered, wires["steering_residual"], report
        self.issue = bind(entry_over(_issue, parts), self.table, parts, vehicle.period, *reports)

    def update(self, estimate: Estimate) -> bool:
        """Take in the encoders and tachometers, and work out what each actuator can do now. True if a wheel has just
        become saturated."""
        for turn in self._turning:
            turn(estimate)
        return self._update(
            estimate.time, estimate.elapsed, estimate.rate, estimate.magnetic_field, estimate.stored_momentum
        )

    def span(self, device: str, index: int) -> slice | None:
        """The rows of one device, or of the device that it is part of. None if it is no actuator."""
        for bank in self._vehicle.banks.values():
            if device in bank.kind.devices:
                start = bank.span.start + index * bank.kind.width
                return slice(start, start + bank.kind.width)
        return None

    def owner(self, row: int) -> tuple[str, int]:
        """The device and the number that a row belongs to."""
        bank = next(bank for bank in self._vehicle.banks.values() if row < bank.span.stop)
        return bank.kind.name, (row - bank.span.start) // bank.kind.width + 1


def _update(
    actuators: ActuatorTable,
    rotors: ActuatorTable,
    history: History,
    parts: Parts,
    period: float,
    time: float,
    elapsed: float,
    rate: Array,
    field: Array,
    stored: Array,
) -> bool:
    before_readings(rotors, history, elapsed)
    for actuator in actuators:
        actuator.lower, actuator.upper = actuator.low, actuator.high
        put(actuator.torque, vector(actuator.axis))
    _update_each(parts, None, Cycle(time, elapsed, period, vector(rate), vector(field)))
    after_readings(rotors)
    total = ZERO
    saturating = False
    for actuator in actuators:
        if actuator.kind == WHEEL:
            was = actuator.saturated
            share = abs(actuator.speed) / actuator.max_speed
            actuator.saturated = min(was + 1, 2) if share > (_RELIEVED if was else _SATURATED) else 0
            saturating |= actuator.saturated == 1
        if actuator.failed:
            actuator.lower = actuator.upper = 0.0
        total = add(total, vector(actuator.momentum))
    put(stored, total)
    return saturating


def _issue(
    actuators: ActuatorTable,
    parts: Parts,
    period: float,
    delivered: Array,
    residual: Array,
    report: Grid,
    torque: Array,
    command: Array,
) -> bool:
    """Turn requests into a finite command within limits, and clear them. False if any was not finite."""
    left = shortfall(actuators, vector(torque))
    residual[0] = norm(left)
    put(delivered, subtract(vector(torque), left))
    for actuator in actuators:
        actuator.command = actuator.expected = granted(actuator)
    _issue_each(parts, None, period)
    finite = True
    for i, actuator in enumerate(actuators):
        finite &= math.isfinite(actuator.request)
        if not math.isfinite(actuator.command):  # a plug-in has spoilt its row
            actuator.command = actuator.expected = 0.0
            finite = False
        command[i] = clip(actuator.command, actuator.least, actuator.most)
        report[_REQUEST, i] = actuator.request
        report[_EFFECTIVENESS, i] = 0.0 if actuator.failed else actuator.effectiveness
        report[_BIAS, i] = actuator.bias
        actuator.request = 0.0
        actuator.setpoint = math.nan
    return finite
