"""The laws that suit a vehicle, for a scenario that does not choose. Any key that is given keeps the law it is of."""

import contextlib
import math
from typing import Any

import numpy as np

from fsw.allocation.momentum_bias import has_one_wheel_axis
from fsw.control.magnetic import MOST_ERROR, disturbances, holds_a_spin
from fsw.guidance.earth import Nadir
from fsw.modes.transitions import Mode, ModeSettings
from fsw.navigation.mekf import Mekf
from fsw.sensors.driver import observed
from fsw.sensors.observations import Observed
from fsw.stage import StageSettings, Untyped
from protocol.core.settings import Each
from protocol.core.units import DEGREE
from protocol.devices.gyro import GYRO
from protocol.vehicle import Vehicle

PITCH_GAINS = {"kp": 0.005, "kd": 0.1}  # both poles at 0.05 rad/s


def has_coils_alone(vehicle: Vehicle) -> bool:
    """In a laboratory the field does not turn, which the laws for such a vehicle rely on."""
    return vehicle.has_only("magnetorquer") and vehicle.counts["magnetorquer"] > 1 and not vehicle.site.in_lab


def has_momentum_bias(wheel_speeds: Each, vehicle: Vehicle) -> bool:
    if (
        vehicle.site.in_lab
        or not has_one_wheel_axis(vehicle)
        or np.size(wheel_speeds) not in (1, vehicle.counts["wheel"])
    ):
        return False
    wheels = vehicle.spacecraft.wheels
    return bool(abs(np.sum(np.dot(wheels.axes, wheels.axes[0]) * wheel_speeds * wheels.inertia)) > 1e-12)


def slow_gains(target: StageSettings, vehicle: Vehicle) -> dict[str, float]:
    """PD gains at the orbit rate, if yaw is wanted at nadir. Coils can hold it only where the gravity gradient helps,
    and far outweighs the other torques."""
    others, gradient = disturbances(vehicle)
    if not isinstance(target, Nadir.Settings) or target.free_yaw or others > 0.1 * gradient:
        return {}
    stable = target.axis @ vehicle.inertia @ target.axis < 1.05 * np.linalg.eigvalsh(vehicle.inertia)[0]
    return {"kp": 2 * vehicle.site.orbit_rate**2, "kd": 2 * vehicle.site.orbit_rate} if stable else {}


def navigation(mode: Mode, target: StageSettings, limits: ModeSettings, vehicle: Vehicle) -> str:
    """The MEKF where `direct` could not do the job: point with no star tracker, or see past the gyro's bias that
    detumbling is done."""
    points = mode == "pointing" or not isinstance(target, Untyped)
    bias = math.sqrt(3) * min((gyro.bias for gyro in vehicle.carried(GYRO)), default=0.0)
    if (points and not observed(vehicle, Observed.ATTITUDE)) or (mode == "detumble" and bias > limits.detumbled_below):
        with contextlib.suppress(ValueError):
            Mekf.Settings().check(vehicle)
            return "mekf"
    return "direct"


def patient(navigation: Any) -> Any:
    """With coils alone, giving up the target costs an hour, and the field shows the attitude only as it turns. So the
    attitude counts as lost only once it could be wrong by all the error that the controller answers to."""
    if not isinstance(navigation, Mekf.Settings) or "lost_beyond" in navigation.model_fields_set:
        return navigation
    return navigation.model_copy(update={"lost_beyond": MOST_ERROR})


def modes(given: ModeSettings, vehicle: Vehicle) -> ModeSettings:
    if not has_coils_alone(vehicle):
        return given
    changes: dict[str, Any] = {}
    if not given.detumble.model_fields_set:
        changes["detumble"] = given.detumble.model_copy(update={"law": "rate"})
    if "detumbled_below" not in given.model_fields_set:
        changes["detumbled_below"] = 1 * DEGREE
    can_spin = "axis" in given.sun.model_fields_set or holds_a_spin(vehicle, given.sun.axis)
    if can_spin and not {"safe_law", "safe_controller"} & given.model_fields_set:
        changes["safe_law"] = "spin"
    return given.model_copy(update=changes)
