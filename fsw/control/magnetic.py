"""Pointing one axis with coils alone. The gains are multiples of the orbit rate n.

Coils give no torque along the field. The shortfall is made up about the pointed axis, which does not tilt it, so the
other two can be stiff. For the Sun the vehicle spins about that axis, and its momentum is precessed (de Ruiter 2011).
"""

import math
from typing import Annotated

import numpy as np

from fsw.actuators.coils import exert, field_ahead
from fsw.actuators.table import ActuatorTable
from fsw.control.base import Controller, tracking_error
from fsw.stage import StageSettings
from fsw.values import Demand, Estimate, Reference, References
from protocol.core.astro.geomagnetism import mean_field
from protocol.core.astro.space import EARTH_RADIUS, density
from protocol.core.jit import Array, Record, Table, bind, entry, kernel, record, table
from protocol.core.rotations import quaternion, relative, rotate, rotate_back
from protocol.core.settings import Positive, key
from protocol.core.units import DEGREE
from protocol.core.vectors import Vector, add, cross, dot, norm, product, put, rows, scale, unit, vector
from protocol.vehicle import Vehicle

GAINS = record(n=float, bandwidth=float, inertia=(3, 3), least_momentum=float, period=float)
MOST_ERROR = 0.3  # rad; a larger one asks for no more torque
_YAW_DAMPING = 12.0
_SLACK, _SLACK_FADES = 50.0, 5 * DEGREE  # how much of the shortfall goes to yaw, and the yaw rate at which that halves
_SPIN_GAIN, _SUN_GAIN = 8.0, 4.0
_SPINNING = 0.7  # the share of the momentum that must lie along the axis before it is precessed
_LEAST_SPIN = 4 * DEGREE


class Magnetic(Controller):
    """Commands the coils itself. It holds the target's axis and only damps yaw; for the Sun, it spins."""

    commands_coils = True

    class Settings(StageSettings):
        bandwidth: Positive = key(24.0, "", "Of the two tilt axes, in orbit rates. Keep it within 16 to 32.")

        def check(self, vehicle: Vehicle) -> None:
            vehicle.require("magnetorquer", "the 'magnetic' controller", at_least=2)

    def setup(self) -> None:
        vehicle, n = self.vehicle, self.vehicle.site.orbit_rate
        gains = table(
            GAINS,
            1,
            n=n,
            bandwidth=self.settings.bandwidth * n,
            inertia=vehicle.inertia,
            least_momentum=4 * sum(disturbances(vehicle)) / n,
            period=self.period,
        )
        self._control = bind(_control, gains, self.actuators.coils)

    def step(self, estimate: Estimate, reference: Reference, demand: Demand) -> None:
        state = estimate.attitude, estimate.rate, estimate.magnetic_field
        self._control(*state, reference.table, reference.axis, reference.sun_spin, demand.torque)


def disturbances(vehicle: Vehicle) -> tuple[float, float]:
    """About the largest torque from the residual dipole and drag, and that from the gravity gradient."""
    craft, site, moments = vehicle.spacecraft, vehicle.site, np.linalg.eigvalsh(vehicle.inertia)
    pressure = 0.5 * density(site.radius - EARTH_RADIUS) * (site.orbit_rate * site.radius) ** 2
    drag = pressure * craft.drag_coefficient * craft.area * math.hypot(*craft.centre_of_pressure)
    gradient = 1.5 * site.orbit_rate**2 * (moments[-1] - moments[0])
    return math.hypot(*craft.residual_dipole) * mean_field(site.radius) + drag, float(gradient)


def holds_a_spin(vehicle: Vehicle, axis: list[float]) -> bool:
    """Whether an axis is near that of the most or the least inertia. A spin about any other turns over."""
    moments, momentum = np.linalg.eigvalsh(vehicle.inertia), vehicle.inertia @ axis
    own, margin = momentum @ axis, 0.25 * np.diff(moments) + 1e-3 * moments[1]
    return bool(own <= moments[0] + margin[0] or own >= moments[2] - margin[1])


@entry
def _control(
    tables: Annotated[Table, GAINS],
    coils: ActuatorTable,
    attitude: Array,
    rate: Array,
    measured: Array,
    reference: References,
    axis: Array,
    spin: float,
    out: Array,
) -> None:
    gains = tables[0]
    field = field_ahead(measured, rate, gains.period)
    if not math.isnan(spin):
        torque = _spin(gains, attitude, rate, reference[0], vector(axis), spin)
    else:
        torque = _point(gains, attitude, rate, reference, vector(axis), unit(field))
    put(out, torque)
    exert(coils, torque, field)


@kernel
def _point(gains: Record, attitude: Array, rate: Array, reference: References, axis: Vector, along: Vector) -> Vector:
    error, rate_error, _ = tracking_error(attitude, rate, reference)
    wanted = rotate_back(error, axis)
    aside = cross(wanted, axis)
    tilt = scale(unit(aside), min(math.atan2(norm(aside), dot(wanted, axis)), MOST_ERROR))
    yaw_rate = dot(rate_error, axis)
    acceleration = add(scale(tilt, gains.bandwidth**2), add(rate_error, axis, -yaw_rate), 2 * gains.bandwidth)
    torque = scale(product(rows(gains.inertia), add(acceleration, axis, _YAW_DAMPING * gains.n * yaw_rate)), -1.0)
    slack = (_SLACK - 1) / (1 + (dot(rate, axis) / _SLACK_FADES) ** 2)
    spared = add(along, axis, slack * dot(axis, along))
    return add(torque, spared, -dot(along, torque) / dot(along, spared)) if norm(along) else torque


@kernel
def _spin(gains: Record, attitude: Array, rate: Array, goal: Record, axis: Vector, spin: float) -> Vector:
    inertia = rows(gains.inertia)
    moment, momentum = dot(axis, product(inertia, axis)), product(inertia, rate)
    seen = math.isfinite(goal.target[0])
    wanted = moment * spin if spin else max(gains.least_momentum, moment * _LEAST_SPIN)
    torque = scale(add(momentum, axis, -wanted), -_SPIN_GAIN * gains.n)
    if seen and dot(momentum, axis) * math.copysign(1.0, wanted) >= _SPINNING * norm(momentum):
        sun = rotate(relative(quaternion(attitude), quaternion(goal.target)), axis)
        torque = add(torque, add(momentum, sun, -wanted), -_SUN_GAIN * gains.n)
    return torque
