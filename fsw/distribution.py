"""Shares a torque demand between the steering law and the allocator.

The steering law goes first, and also cancels what the allocator exerts for its own ends, such as dumping.
The allocator then makes up whatever is still missing.
"""

import numpy as np

from fsw.actuators import shortfall
from fsw.allocation.base import Allocator
from fsw.allocation.pulses import PulseModulator
from fsw.steering.base import Steering
from fsw.steering.geometry import look_ahead
from fsw.values import Estimate, Reference
from protocol.core.jit import Array


class Distribution:
    def __init__(self, steering: Steering, allocator: Allocator, dumping_report: Array) -> None:
        self._steering = steering if steering.settings.type != "none" else None
        self._allocator = allocator if allocator.settings.type != "none" else None
        self._refinements = range(2 if getattr(steering.settings, "midpoint", False) else 0)
        self._gimbals, self._half_period = steering.actuators.gimbals, steering.period / 2
        self._gimbals["lead"] = getattr(steering.settings, "servo_lead", False)
        thrusters = steering.actuators.thrusters
        self._pulses = PulseModulator(thrusters, steering.period) if thrusters["min_impulse"].any() else None
        self._dumping_report = dumping_report
        self._rest = np.zeros(3)

    def step(self, torque: Array, estimate: Estimate, reference: Reference) -> None:
        steering, allocator = self._steering, self._allocator
        if steering:
            share = torque - allocator.offered if allocator else torque
            steering.step(share, estimate, reference)
            for _ in self._refinements:
                look_ahead(self._gimbals, self._half_period)
                steering.refine(share, estimate, reference)
        if allocator:
            if steering:
                self._rest[:] = shortfall(steering.rows, torque)
            allocator.step(self._rest if steering else torque, estimate, reference)
            if len(self._dumping_report):
                self._dumping_report[...] = allocator.dumping
            if self._pulses:
                self._pulses.step()
