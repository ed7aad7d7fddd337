"""Recursive least squares for each device's effectiveness and bias: output = effectiveness * command + bias.

Output, command and a constant pass through the same low-pass filter. The regularised information matrix
forgets at a fixed rate, and the effectiveness is projected into [0, 1] together with the bias it implies.
"""

import math
from typing import Annotated

import numpy as np

from fsw.actuators.table import GIMBAL, ActuatorTable
from fsw.fault_estimation.base import LONGEST_GAP, FaultEstimator, RotorEstimatorSettings
from fsw.values import Estimate
from protocol.core.jit import Table, entry, record, table
from protocol.core.servo import servo_share
from protocol.core.settings import Positive, key
from protocol.core.vectors import clip, wrap

FIT = record(
    last=float,  # the last measured integral
    waited=float,  # seconds since then
    asked=float,  # the integrals since then of the expected output and of friction
    dragged=float,
    output=float,  # the filtered signals
    command=float,
    one=float,
    r11=float,
    r12=float,
    r22=float,
)
_BIAS_FLOOR = 1e-2  # the least information on the bias


class RlsEstimator(FaultEstimator):
    """Tells a loss of effectiveness from a bias, so it also copes with a stuck gimbal."""

    finds_effectiveness = True

    class Settings(RotorEstimatorSettings):
        memory: Positive = key(1.0, "s", "Time constant of forgetting.")
        smoothing: Positive = key(0.1, "s", "Time constant of the low-pass filter.")
        excitation: Positive = key(0.02, "", "Commands below this share of the limit say little about effectiveness.")

    def setup(self) -> None:
        count = self.vehicle.counts["gimbal"] + self.vehicle.counts["wheel"]
        self._fits = table(FIT, count, last=np.nan, r11=self.settings.excitation**2, r22=_BIAS_FLOOR)
        longest = LONGEST_GAP * float(self.actuators.rotors["interval"].max())
        self._tuning = self.settings.memory, self.settings.smoothing, self.settings.excitation**2, longest

    def step(self, estimate: Estimate) -> None:
        _estimate(self.actuators.rotors, self._fits, self._tuning, estimate.elapsed)


@entry
def _estimate(
    rotors: ActuatorTable, fits: Annotated[Table, FIT], tuning: tuple[float, float, float, float], elapsed: float
) -> None:
    memory, smoothing, floor, longest = tuning
    for i, rotor in enumerate(rotors):
        fit = fits[i]
        fit.waited += elapsed
        fit.asked += rotor.expected_then * elapsed
        fit.dragged += rotor.friction_then * elapsed
        rotor.integral_estimate = rotor.angle
        if math.isnan(rotor.integral):
            continue
        moved = wrap(rotor.integral - fit.last) if rotor.kind == GIMBAL else rotor.integral - fit.last
        waited, asked, moved = fit.waited, fit.asked, moved - fit.dragged
        fit.last, fit.waited, fit.asked, fit.dragged = rotor.integral, 0.0, 0.0, 0.0
        if math.isnan(moved) or rotor.jumped or not 0.0 < waited <= longest:
            continue

        # Signals are shares of the device's limit, so that one tuning suits gimbals and wheels.
        share = servo_share(smoothing, waited)
        fit.output += share * (moved / (waited * rotor.high) - fit.output)
        fit.command += share * (asked / (waited * rotor.high) - fit.command)
        fit.one += share * (1.0 - fit.one)

        new = servo_share(memory, waited)
        fit.r11 += new * (fit.command**2 + floor - fit.r11)
        fit.r12 += new * (fit.command * fit.one - fit.r12)
        fit.r22 += new * (fit.one**2 + _BIAS_FLOOR - fit.r22)
        bias = rotor.bias / rotor.high
        step = (
            new * (fit.output - rotor.effectiveness * fit.command - bias * fit.one) / (fit.r11 * fit.r22 - fit.r12**2)
        )
        free = rotor.effectiveness + step * (fit.r22 * fit.command - fit.r12 * fit.one)
        bias += step * (fit.r11 * fit.one - fit.r12 * fit.command)

        rotor.effectiveness = clip(free, 0.0, 1.0)
        rotor.bias = clip(bias - fit.r12 / fit.r22 * (rotor.effectiveness - free), -2.0, 2.0) * rotor.high
