"""The plant's flat vectors, and the named views through which its parts read and write them."""

import numpy as np

from protocol.core.jit import Array
from protocol.core.layout import WXYZ, XYZ, Channel, Layout, numbered
from protocol.vehicle import Vehicle


def truth_layout(vehicle: Vehicle, in_orbit: bool, in_field: bool) -> Layout:
    """The true state at a tick. Position and velocity are in inertial axes, other vectors in body axes."""
    count, gyro = vehicle.counts, vehicle.sensors.gyro
    orbital = XYZ if in_orbit else ()
    return Layout(
        [
            Channel("true_attitude", "", WXYZ),
            Channel("true_body_rate", "rad/s", XYZ),
            Channel("true_stored_momentum", "N m s", XYZ),
            Channel("true_gimbal_angle", "rad", numbered(count["gimbal"])),
            Channel("true_rotor_speed", "rad/s", numbered(count["rotor"])),
            Channel("true_wheel_speed", "rad/s", numbered(count["wheel"])),
            Channel("true_thruster_impulse", "N m s", numbered(count["thruster"])),
            Channel("true_propellant_used", "kg", ("",) if count["thruster"] else ()),
            Channel("true_gyro_bias", "rad/s", XYZ if gyro.fitted and (gyro.bias or gyro.bias_walk) else ()),
            Channel("true_position", "m", orbital),
            Channel("true_velocity", "m/s", orbital),
            Channel("true_magnetic_field", "T", XYZ if in_field else ()),
            Channel("true_sun_direction", "", orbital),
            Channel("true_sunlit", "", ("",) if in_orbit else ()),
        ]
    )


def response_layout(vehicle: Vehicle) -> Layout:
    """What acted between a tick and the next, as means over that time."""
    count = vehicle.counts
    return Layout(
        [
            Channel("true_control_torque", "N m", XYZ),
            Channel("true_disturbance_torque", "N m", XYZ),
            Channel("true_gimbal_rate", "rad/s", numbered(count["gimbal"])),
            Channel("true_gimbal_acceleration", "rad/s^2", numbered(count["gimbal"])),
            Channel("true_wheel_torque", "N m", numbered(count["wheel"])),
            Channel("true_dipole", "A m^2", numbered(count["magnetorquer"])),
            Channel("true_thruster", "N m", numbered(count["thruster"])),
            Channel("true_module_torque", "N m", numbered(count["module"], XYZ)),
        ]
    )


class Wiring:
    """`wiring["true_attitude"]` is that channel's part of whichever vector holds it."""

    def __init__(self, vehicle: Vehicle, truth: Layout) -> None:
        self._views: dict[str, Array] = {}
        self.command = self._vector(vehicle.command)
        self.truth = self._vector(truth)
        self.response = self._vector(response_layout(vehicle))
        self.ideal = self._vector(vehicle.telemetry)  # what perfect sensors would report
        # What acts on the body from outside, in body axes: thruster torque, module torque and coil dipole.
        self.loads = np.zeros((3, 3))
        self._views.update(zip(("thruster_load", "module_load", "dipole_load"), self.loads, strict=True))
        self._mirrors: list[tuple[Array, Array]] = []

    def __getitem__(self, name: str) -> Array:
        return self._views[name]

    def mirror(self, source: Array, *names: str) -> None:
        """Have `refresh` copy a column of a device's table to these channels."""
        self._mirrors += [(self[name], source) for name in names if self[name].size]

    def refresh(self) -> None:
        for channel, source in self._mirrors:
            channel[...] = source

    def _vector(self, layout: Layout) -> Array:
        values = np.zeros(layout.size)
        self._views |= layout.views(values)
        return values
