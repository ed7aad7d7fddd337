"""The state at time zero: `[initial]`."""

import numpy as np

from protocol.core.jit import Array
from protocol.core.settings import Attitude, Each, Settings, Triple, key, one_each
from protocol.core.vectors import turn
from protocol.vehicle import Vehicle


class Initial(Settings):
    """By default the vehicle is at rest, aligned with the inertial frame."""

    attitude: Attitude = key([1.0, 0.0, 0.0, 0.0], "", "Quaternion, scalar first, from body to inertial axes.")
    body_rate: Triple = key([0.0, 0.0, 0.0], "rad/s", "In body axes.")
    gimbal_angles: Each = key(0.0, "rad", "Angle of each gimbal.")
    zero_cmg_momentum: bool = key(False, "", "Move the gimbals to the nearest angles with no net momentum.")
    wheel_speeds: Each = key(0.0, "rad/s", "Speed of each wheel, relative to the body.")

    def check(self, vehicle: Vehicle) -> None:
        one_each(self.gimbal_angles, vehicle.counts["gimbal"], "gimbal_angles")
        one_each(self.wheel_speeds, vehicle.counts["wheel"], "wheel_speeds")
        limit = vehicle.spacecraft.wheels.max_speed
        if limit is not None and np.any(np.abs(self.wheel_speeds) > np.array(limit)):
            raise ValueError("wheel_speeds exceeds the wheels' max_speed")


def balanced(spin: Array, transverse: Array, momenta: Array, angles: Array) -> Array:
    """Gimbal angles near `angles` at which the rotors' momenta cancel, by Gauss-Newton."""
    for _ in range(100):
        axes = np.array([turn(*frame) for frame in zip(spin, transverse, angles, strict=True)])
        net = momenta @ axes[:, 0]
        if np.linalg.norm(net) <= 1e-12 * momenta.max():
            return angles
        step = np.linalg.lstsq(axes[:, 1].T * momenta, -net)[0]
        angles = angles + step / max(1.0, 5 * np.abs(step).max())
    raise ValueError("initial.zero_cmg_momentum: the momenta do not cancel at any angles near gimbal_angles")
