"""The local adaptive estimator (Shen et al. 2020): one observer for each device, of its total fault.

    angle' = command + alpha (measured - angle) + fault        fault' = k alpha (measured - angle)

It is discretised by matching its poles, which holds at any sample rate, and a gimbal's innovation is wrapped.
For a wheel, momentum takes the place of the angle.
"""

import cmath
import math
from typing import Annotated

from fsw.actuators.table import GIMBAL, ActuatorTable
from fsw.fault_estimation.base import LONGEST_GAP, FaultEstimator, RotorEstimatorSettings
from fsw.values import Estimate
from protocol.core.jit import Record, Table, entry, kernel, record, table
from protocol.core.settings import Positive, key
from protocol.core.vectors import clip, wrap

GAINS = record(angle=float, fault=float, longest_gap=float)  # a row for each rotor
Gains = Annotated[Table, GAINS]


class LocalEstimator(FaultEstimator):
    """Estimates each device's total fault, and reports it as a bias."""

    class Settings(RotorEstimatorSettings):
        alpha: Positive = key(20.0, "1/s", "Bandwidth of the angle estimate.")
        k: Positive = key(0.2, "1/s", "Bandwidth of the fault estimate.")

    def setup(self) -> None:
        self._gains = matched_gains(self.settings.alpha, self.settings.k, self.actuators.rotors, self.period)

    def step(self, estimate: Estimate) -> None:
        _estimate(self.actuators.rotors, self._gains, estimate.elapsed)


def matched_gains(alpha: float, k: float, rotors: ActuatorTable, period: float) -> Gains:
    gains, root = table(GAINS, len(rotors), longest_gap=LONGEST_GAP * period), cmath.sqrt(alpha**2 - 4 * k * alpha)
    for row, interval in zip(gains, rotors["interval"].tolist(), strict=True):
        z1, z2 = (cmath.exp((sign * root - alpha) / 2 * interval) for sign in (1, -1))
        row.angle, row.fault = (1 - z1 * z2).real, ((1 - z1) * (1 - z2)).real / interval
    return gains


@kernel
def observe(
    angle: float, fault: float, measured: float, expected: float, rotor: Record, gains: Record, elapsed: float
) -> tuple[float, float]:
    """One step of the observer: the new estimates of angle and fault."""
    if math.isnan(angle) or rotor.jumped or not 0.0 < elapsed <= gains.longest_gap:
        return measured, fault
    angle += elapsed * (expected + fault)
    if math.isnan(measured):
        return angle, fault
    innovation = wrap(measured - angle) if rotor.kind == GIMBAL else measured - angle
    if rotor.waited > LONGEST_GAP * rotor.interval:  # it has gathered over a dropout
        return measured, fault + gains.fault * innovation * rotor.interval / rotor.waited
    return angle + gains.angle * innovation, fault + gains.fault * innovation


@entry
def _estimate(rotors: ActuatorTable, gains: Gains, elapsed: float) -> None:
    for i, rotor in enumerate(rotors):
        expected = rotor.expected_then + rotor.friction_then
        rotor.integral_estimate, fault = observe(
            rotor.integral_estimate, rotor.bias, rotor.integral, expected, rotor, gains[i], elapsed
        )
        rotor.bias = clip(fault, -2 * rotor.high, 2 * rotor.high)  # more than this is a sensor's doing
