"""Open-loop commands from `[[fsw.script]]`, for checking actuators out."""

import bisect
from collections.abc import Sequence
from typing import Any

import numpy as np

from fsw.actuators import Actuators
from protocol.core.extensible import Extensible, Fields
from protocol.core.layout import XYZ
from protocol.core.settings import Each, EachTriple, NonNegative, key, one_each
from protocol.devices.kind import ActuatorKind, kinds
from protocol.vehicle import Vehicle


class ScriptStep(Extensible):
    """A value holds from `at` until the same key is set again. Every command starts at zero."""

    at: NonNegative = key(..., "s", "When these values take over.")

    @classmethod
    def contributors(cls) -> Sequence[ActuatorKind]:
        return kinds.actuators

    @classmethod
    def keys_of(cls, kind: ActuatorKind) -> Fields:
        form: Any = Each if kind.width == 1 else EachTriple if kind.width == len(XYZ) else list[list[float]]
        about = f"In each {kind.name}'s own axes." * (kind.width > 1)
        return {kind.script_key: (form | None, key(None, kind.command.unit, about))}

    def given(self) -> list[tuple[ActuatorKind, Any]]:
        return [
            (kind, values) for kind in kinds.actuators if (values := getattr(self, kind.script_key, None)) is not None
        ]

    def check(self, vehicle: Vehicle) -> None:
        for kind, values in self.given():
            vehicle.require(kind.name, kind.script_key)
            one_each(values, vehicle.counts[kind.name], kind.script_key, depth=int(kind.width > 1))


class Script:
    """Only the devices' own limits apply: a script may run a wheel to its top speed, or drive a failed device."""

    def __init__(self, steps: Sequence[ScriptStep], actuators: Actuators, slack: float) -> None:
        self._table, self._slack = actuators.table, slack
        self._times, self._requests = [-np.inf], [np.zeros(len(actuators.table))]
        for step in sorted(steps, key=lambda step: step.at):
            for kind, values in step.given():
                actuators.of[kind.name]["request"] = np.resize(values, len(actuators.of[kind.name]))
            self._times.append(step.at)
            self._requests.append(self._table["request"].copy())
        self._table["request"] = 0.0

    def step(self, time: float) -> None:
        rows = self._table
        rows["request"] = self._requests[bisect.bisect(self._times, time + self._slack) - 1]
        rows["lower"], rows["upper"] = rows["low"], rows["high"]
