"""The interface of a controller, and the tracking error that most start from."""

import warnings
from typing import ClassVar

from fsw.stage import Stage
from fsw.values import Demand, Estimate, Reference, References
from protocol.core.jit import Array, kernel
from protocol.core.rotations import Quaternion, quaternion, relative, rotate_back
from protocol.core.vectors import Vector, cross, subtract, vector
from protocol.errors import GyrostatWarning
from protocol.vehicle import Vehicle


class Controller(Stage):
    commands_modules: ClassVar[bool] = False  # true if it fills `demand.module_torques` and needs no allocator
    commands_coils: ClassVar[bool] = False  # the same for the coils' requests
    needs_navigation: ClassVar[bool] = True
    open_loop: ClassVar[bool] = False  # true if its torque does not depend on the attitude

    def step(self, estimate: Estimate, reference: Reference, demand: Demand) -> None:
        """Write to `demand.torque` the torque, in body axes, that the actuators should exert on the body."""
        raise NotImplementedError


def warn_if_unstable(name: str, stiffness: float, damping: float, vehicle: Vehicle) -> None:
    """Jury's test on angle'' = -stiffness * angle - damping * angle', with the torque held for a period."""
    longest = min(2 / damping, 2 * damping / stiffness if stiffness else 2 / damping)
    if vehicle.period >= longest:
        text = f"the {name} gains are unstable at {vehicle.rate_hz:g} Hz; they need more than {1 / longest:.3g} Hz"
        warnings.warn(text, GyrostatWarning, stacklevel=2)


@kernel
def tracking_error(attitude: Array, rate: Array, reference: References) -> tuple[Quaternion, Vector, Vector]:
    """The attitude error, the rate error, and the acceleration that keeps the rate error as it is."""
    goal = reference[0]
    error = relative(quaternion(goal.attitude), quaternion(attitude))
    wanted = rotate_back(error, vector(goal.rate))
    rate_error = subtract(vector(rate), wanted)
    following = rotate_back(error, vector(goal.acceleration))
    return error, rate_error, subtract(following, cross(rate_error, wanted))
