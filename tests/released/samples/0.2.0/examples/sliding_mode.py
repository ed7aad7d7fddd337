"""A controller of your own, in plain Python.

gyrostat run benchmark-wheels --plugin examples/sliding_mode.py --set fsw.controller.type=sliding-mode
"""

import math

import fsw


@fsw.controllers.register("sliding-mode")
class SlidingMode(fsw.Controller):
    """Drives s = rate + slope * error to zero, with a torque that saturates smoothly. For a fixed target."""

    class Settings(fsw.StageSettings):
        slope: float = 0.3  # 1/s
        torque: float = 0.15  # N m
        boundary: float = 0.01  # rad/s

    def step(self, estimate: fsw.Estimate, reference: fsw.Reference, demand: fsw.Demand) -> None:
        a, b, c, d = reference.attitude.tolist()
        w, x, y, z = estimate.attitude.tolist()
        # The vector part of conjugate(reference) * attitude, taken the short way round.
        error = a * x - b * w - c * z + d * y, a * y + b * z - c * w - d * x, a * z - b * y + c * x - d * w
        gains = self.settings
        slope = math.copysign(gains.slope, a * w + b * x + c * y + d * z)
        for axis, rate in enumerate(estimate.rate.tolist()):
            demand.torque[axis] = -gains.torque * math.tanh((rate + slope * error[axis]) / gains.boundary)
