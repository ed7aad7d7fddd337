"""Flight software of your own as a Python class. It needs nothing of Gyrostat's.

gyrostat run benchmark-wheels --fsw examples/flight.py
"""

from typing import Any

import numpy as np


class Flight:
    def __init__(self, vehicle: Any) -> None:
        self.shares = np.linalg.pinv(vehicle.spacecraft.wheels.axes).T
        self.error = np.zeros(3)

    def step(self, time: float, readings: dict[str, np.ndarray]) -> dict[str, Any]:
        scalar, *vector = readings["measured_attitude"]
        if np.isfinite(scalar):
            self.error = np.copysign(1.0, scalar) * np.array(vector)
        torques = self.shares @ (self.error + 5.0 * readings["measured_body_rate"])
        return {"wheel_torque_command": np.clip(torques, -0.2, 0.2)}
