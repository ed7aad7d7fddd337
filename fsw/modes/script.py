"""Open-loop commands from `[[fsw.script]]`, for checking actuators out."""

import bisect
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fsw.actuators.actuators import Actuators
from fsw.actuators.table import ActuatorTable
from protocol.core.extensible import Extensible, Fields
from protocol.core.jit import entry
from protocol.core.layout import XYZ
from protocol.core.settings import Each, EachTriple, NonNegative, key, one_each
from protocol.devices.kind import ActuatorKind, kinds
from protocol.vehicle import Vehicle

_SERVO_TICKS = 5


class ScriptStep(Extensible):
    """A value holds from `at` until that kind is commanded again. At the start, no actuator is asked for anything."""

    at: NonNegative = key(..., "s", "When these values take over.")

    @classmethod
    def contributors(cls) -> Sequence[ActuatorKind]:
        return kinds.actuators

    @classmethod
    def keys_of(cls, kind: ActuatorKind) -> Fields:
        form: Any = {1: Each, len(XYZ): EachTriple}.get(kind.width, list[list[float]])
        about = f"In each {kind.name}'s own axes." if kind.width > 1 else ""
        return {way.script_key: (form | None, key(None, way.command.unit, about)) for way in _ways(kind)}

    def given(self) -> list[tuple[ActuatorKind, Any, Any]]:
        """Each kind that it commands, in which way, and with what."""
        every = ((kind, way, getattr(self, way.script_key, None)) for kind in kinds.actuators for way in _ways(kind))
        return [entry for entry in every if entry[-1] is not None]

    def check(self, vehicle: Vehicle) -> None:
        for kind, way, values in self.given():
            vehicle.require(kind.name, way.script_key)
            one_each(values, vehicle.counts[kind.name], way.script_key, depth=int(kind.width > 1))
            bank = vehicle.banks[kind.name]
            if way.command != bank.quantity and not getattr(way, "servoed", False):
                raise ValueError(f"these {kind.table} are commanded in {bank.quantity.unit}, by {bank.way.script_key}")
        if len({kind for kind, _, _ in self.given()}) < len(self.given()):
            raise ValueError("it commands one kind of actuator in two ways")


def _ways(kind: ActuatorKind) -> list[Any]:
    return [kind, *kind.variants.values()]


class Script:
    """Plays the script. Only the devices' own limits apply, so it may saturate a wheel or drive a failed device."""

    def __init__(self, steps: Sequence[ScriptStep], actuators: Actuators, vehicle: Vehicle) -> None:
        self._table = actuators.table
        self._vehicle = vehicle
        self._torqued = actuators.wheels[:0] if vehicle.banks["wheel"].servoed else actuators.wheels
        self._times = [-np.inf]
        self._orders = [(np.zeros(len(self._table)), np.full(len(self._table), np.nan))]
        for step in sorted(steps, key=lambda step: step.at):
            requests, setpoints = (values.copy() for values in self._orders[-1])
            for kind, way, given in step.given():
                span = vehicle.banks[kind.name].span
                values = np.resize(given, len(requests[span]))
                if getattr(way, "servoed", False):
                    requests[span], setpoints[span] = 0.0, values
                else:
                    requests[span], setpoints[span] = values, np.nan
            self._times.append(step.at)
            self._orders.append((requests, setpoints))

    def step(self, time: float) -> None:
        rows = self._table
        rows["request"], rows["setpoint"] = self._orders[bisect.bisect(self._times, time + self._vehicle.slack) - 1]
        rows["lower"], rows["upper"] = rows["low"], rows["high"]
        _servo(self._torqued, _SERVO_TICKS * self._vehicle.period)


@entry
def _servo(wheels: ActuatorTable, lag: float) -> None:
    """Brings a wheel that takes torques to its speed."""
    for wheel in wheels:
        if math.isfinite(wheel.setpoint):
            wheel.request = wheel.inertia * (wheel.setpoint - wheel.speed) / lag - wheel.friction
