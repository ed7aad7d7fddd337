"""Pulse modulation for on/off thrusters: requests add up until they are worth the smallest pulse."""

import numpy as np

from fsw.actuators.table import ActuatorTable, granted
from protocol.core.jit import Array, entry
from protocol.core.servo import valve


class PulseModulator:
    def __init__(self, thrusters: ActuatorTable, period: float) -> None:
        self._arguments = thrusters, np.zeros(len(thrusters)), period

    def step(self) -> None:
        _modulate(*self._arguments)


@entry
def _modulate(thrusters: ActuatorTable, owed: Array, period: float) -> None:
    for i, thruster in enumerate(thrusters):
        if thruster.min_impulse > 0.0:
            owed[i] += granted(thruster) * period
            due = owed[i] >= thruster.min_impulse and not thruster.failed
            thruster.request = min(owed[i] / period, thruster.high) if due else 0.0
            owed[i] -= (
                period * valve(thruster.request, thruster.pulse_left, thruster.min_impulse, thruster.high, period)[0]
            )
