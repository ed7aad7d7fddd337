"""Open-loop commands from `[[fsw.script]]`, for checking actuators out."""

import bisect
from collections.abc import Sequence

import numpy as np

from fsw.actuators import Actuators
from protocol.core.settings import Each, EachTriple, NonNegative, Settings, key, one_each
from protocol.vehicle import Vehicle

_DEVICES = {
    "gimbal_rates": "gimbal",
    "wheel_torques": "wheel",
    "dipoles": "magnetorquer",
    "thruster_torques": "thruster",
    "module_torques": "module",
}


class ScriptStep(Settings):
    """A value holds from `at` until the same key is set again. Every command starts at zero."""

    at: NonNegative = key(..., "s", "When these values take over.")
    gimbal_rates: Each | None = key(None, "rad/s", "")
    wheel_torques: Each | None = key(None, "N m", "")
    dipoles: Each | None = key(None, "A m^2", "")
    thruster_torques: Each | None = key(None, "N m", "")
    module_torques: EachTriple | None = key(None, "N m", "In each module's own axes.")

    def check(self, vehicle: Vehicle) -> None:
        for name, device in _DEVICES.items():
            if (values := getattr(self, name)) is not None:
                vehicle.require(device, name)
                one_each(values, vehicle.counts[device], name, depth=int(device == "module"))


class Script:
    """Only the devices' own limits apply: a script may run a wheel to its top speed, or drive a failed device."""

    def __init__(self, steps: Sequence[ScriptStep], actuators: Actuators, slack: float) -> None:
        self._table, self._slack = actuators.table, slack
        self._times, self._requests = [-np.inf], [np.zeros(len(actuators.table))]
        for step in sorted(steps, key=lambda step: step.at):
            for name, device in _DEVICES.items():
                if (values := getattr(step, name)) is not None:
                    actuators.of[device]["request"] = np.resize(values, len(actuators.of[device]))
            self._times.append(step.at)
            self._requests.append(self._table["request"].copy())
        self._table["request"] = 0.0

    def step(self, time: float) -> None:
        rows = self._table
        rows["request"] = self._requests[bisect.bisect(self._times, time + self._slack) - 1]
        rows["lower"], rows["upper"] = rows["low"], rows["high"]
