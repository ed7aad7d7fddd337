"""Where the truth differs from what the flight software is told: `[plant]`."""

from typing import Any

import numpy as np

from protocol.core.jit import Array
from protocol.core.rotations import from_rotation_vector, multiply, rotate
from protocol.core.settings import Each, EachPositive, EachTriple, Inertia, Positive, Settings, key, one_each
from protocol.vehicle import Vehicle


class Misaligned(Settings):
    """Devices that do not point quite where the description says."""

    misalignment: EachTriple = key([0.0, 0.0, 0.0], "rad", "Rotation vector of each device, in body axes.")

    def axes(self, nominal: Any) -> Array:
        nominal = np.reshape(nominal, (-1, 3))
        return np.array([rotate(tilt, axis) for tilt, axis in zip(self._tilts(len(nominal)), nominal, strict=True)])

    def mounts(self, nominal: Any) -> Array:
        nominal = np.reshape(nominal, (-1, 4))
        return np.array([multiply(tilt, q) for tilt, q in zip(self._tilts(len(nominal)), nominal, strict=True)])

    def _tilts(self, count: int) -> list[Any]:
        return [from_rotation_vector(tuple(tilt)) for tilt in np.broadcast_to(self.misalignment, (count, 3))]


class Scaled(Misaligned):
    """Devices with an error of alignment and of scale."""

    scale: Each = key(1.0, "", "True output over nominal output.")


class CmgDeviations(Scaled):
    """`scale` applies to the gimbal rate."""

    momentum_scale: EachPositive = key(1.0, "", "True rotor momentum over nominal.")


class ModuleDeviations(Scaled):
    """Each mount also turns by wobble * sin(wobble_frequency * time + wobble_phase) about each body axis."""

    wobble: EachTriple = key([0.0, 0.0, 0.0], "rad", "Amplitude about each body axis.")
    wobble_frequency: Each = key(0.0, "rad/s", "Angular frequency.")
    wobble_phase: EachTriple = key([0.0, 0.0, 0.0], "rad", "Phase on each axis.")


class Deviations(Settings):
    """Whatever is left out is as described."""

    inertia: Inertia | None = key(None, "kg m^2", "The true inertia.")
    inertia_scale: Positive = key(1.0, "", "A factor on the whole tensor.")
    max_step: float = key(0.01, "s", "Longest RK4 step; a longer tick is divided.", ge=1e-4)
    cmgs: CmgDeviations = key(CmgDeviations, "", "")
    wheels: Scaled = key(Scaled, "", "")
    magnetorquers: Scaled = key(Scaled, "", "")
    thrusters: Scaled = key(Scaled, "", "")
    modules: ModuleDeviations = key(ModuleDeviations, "", "")
    star_tracker: Misaligned = key(Misaligned, "", "")
    gyro: Scaled = key(Scaled, "", "")
    magnetometer: Scaled = key(Scaled, "", "")
    sun_sensor: Misaligned = key(Misaligned, "", "")

    def true_inertia(self, vehicle: Vehicle) -> Array:
        return np.array(self.inertia or vehicle.inertia) * self.inertia_scale

    def check(self, vehicle: Vehicle) -> None:
        vehicle.spacecraft.check_wheels_fit(self.true_inertia(vehicle))
        for name, devices in self:
            if not isinstance(devices, Misaligned) or devices == type(devices)():
                continue
            count = vehicle.counts[name] if name in vehicle.counts else getattr(vehicle.spacecraft, name).count
            if not count:
                raise ValueError(f"{name}: the vehicle has none")
            for field, value in devices:
                is_vector = field in ("misalignment", "wobble", "wobble_phase")
                one_each(value, count, f"{name}.{field}", depth=int(is_vector))
