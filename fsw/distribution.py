"""Shares a torque demand between the steering law and the allocator.

The steering law goes first, and also cancels what the allocator exerts for its own ends, such as dumping.
The allocator then makes up whatever is still missing.
"""

import numpy as np

from fsw.actuators.table import shortfall
from fsw.allocation.base import Allocator
from fsw.allocation.pulses import PulseModulator
from fsw.steering.base import Steering
from fsw.steering.geometry import look_ahead
from fsw.steering.recovery import Recovery
from fsw.values import Estimate, Reference
from protocol.core.jit import Array
from protocol.core.registry import is_plugin


class Distribution:
    def __init__(self, steering: Steering, allocator: Allocator, dumping_report: Array) -> None:
        self._steering = None if type(steering).idle else steering
        self._allocator = None if type(allocator).idle else allocator
        self._refinements = range(2 if getattr(steering.settings, "midpoint", False) else 0)
        self._gimbals = steering.actuators.gimbals
        self._half_period = steering.period / 2
        self._gimbals["lead"] = getattr(steering.settings, "servo_lead", False)
        self._recovery = Recovery(steering) if getattr(steering.settings, "recovery", False) else None
        thrusters = steering.actuators.thrusters
        self._pulses = PulseModulator(thrusters, steering.period) if thrusters["min_impulse"].any() else None
        self._dumping_report = dumping_report if len(dumping_report) else None
        self._steered = steering.actuators.steered
        self._rest = np.zeros(3)
        self._own_copy = is_plugin(type(steering)) or is_plugin(type(allocator))  # which may write to what it is given

    def step(self, torque: Array, estimate: Estimate, reference: Reference) -> None:
        steering, allocator = self._steering, self._allocator
        if steering:
            share = torque - allocator.offered if allocator else torque
            steering.step(share.copy() if self._own_copy else share, estimate, reference)
            for _ in self._refinements:
                look_ahead(self._gimbals, self._half_period)
                steering.refine(share.copy() if self._own_copy else share, estimate, reference)
            if self._recovery:
                self._recovery.step(estimate, reference)
        if allocator:
            if steering or self._own_copy:
                self._rest[:] = shortfall(self._steered, torque) if steering else torque
                torque = self._rest
            allocator.step(torque, estimate, reference)
            if self._dumping_report is not None:
                self._dumping_report[...] = allocator.dumping
            if self._pulses:
                self._pulses.step()
