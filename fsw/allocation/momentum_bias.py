"""Momentum bias (Stickler and Alfriend 1976). The gains are multiples of the orbit rate n.

The wheel gives the demand's part along its own axis. The coils precess the total momentum to where it would lie if the
vehicle were on its reference with the wheel at its nominal speed, and they damp the nutation.
"""

from typing import Annotated

import numpy as np

from fsw.actuators.coils import exert, field_ahead
from fsw.actuators.table import ActuatorTable
from fsw.allocation.base import Allocator
from fsw.control.base import tracking_error
from fsw.math.least_norm import least_norm
from fsw.stage import StageSettings
from fsw.values import Estimate, Reference, References
from protocol.core.arrays import as_torque
from protocol.core.jit import Array, Table, bind, entry, record, table
from protocol.core.rotations import rotate_back
from protocol.core.settings import NonNegative, Positive, key
from protocol.core.vectors import add, dot, norm, product, put, rows, scale, subtract, vector
from protocol.vehicle import Vehicle

GAINS = record(precession=float, damping=float, inertia=(3, 3), period=float)


class MomentumBias(Allocator):
    """For coils and a wheel that `fsw.wheel_speeds` keeps spinning. The controller's gains act on pitch alone."""

    turns_by_coils = True

    class Settings(StageSettings):
        precession: Positive = key(4.0, "", "Rate at which the coils remove an error of momentum, in orbit rates.")
        damping: NonNegative = key(8.0, "", "The same for nutation.")

        def check(self, vehicle: Vehicle) -> None:
            if not has_one_wheel_axis(vehicle):
                raise ValueError("momentum bias needs coils, wheels that all lie along one axis, and no other actuator")

    def setup(self) -> None:
        settings, vehicle, n = self.settings, self.vehicle, self.vehicle.site.orbit_rate
        gains = table(
            GAINS,
            1,
            precession=settings.precession * n,
            damping=settings.damping * n,
            inertia=vehicle.inertia,
            period=self.period,
        )
        self._allocate = bind(_allocate, gains, self.actuators.wheels, self.actuators.coils, self.dumping)

    def step(self, torque: Array, estimate: Estimate, reference: Reference) -> None:
        state = estimate.attitude, estimate.rate, estimate.stored_momentum, estimate.magnetic_field
        self._allocate(as_torque(torque), *state, reference.table)


def has_one_wheel_axis(vehicle: Vehicle) -> bool:
    axes = vehicle.spacecraft.wheels.axes
    return vehicle.has_only("wheel", "magnetorquer") and bool(np.abs(np.dot(axes, axes[0])).min() > 0.999)


@entry
def _allocate(
    tables: Annotated[Table, GAINS],
    wheels: ActuatorTable,
    coils: ActuatorTable,
    report: Array,
    torque: Array,
    attitude: Array,
    rate: Array,
    stored: Array,
    field: Array,
    reference: References,
) -> None:
    gains, axis = tables[0], vector(wheels[0].axis)
    inertia = rows(gains.inertia)
    error, rate_error, _ = tracking_error(attitude, rate, reference)
    wanted = product(inertia, reference[0].rate)
    for wheel in wheels:
        wanted = add(wanted, wheel.axis, wheel.inertia * wheel.nominal_speed * (not wheel.failed))
    surplus = subtract(add(product(inertia, rate), stored), rotate_back(error, wanted))
    nutation = product(inertia, rate_error)
    magnetic = add(scale(surplus, -gains.precession), add(nutation, axis, -dot(nutation, axis)), -gains.damping)
    exert(coils, magnetic, field_ahead(field, rate, gains.period))
    least_norm(wheels, scale(axis, dot(torque, axis)))
    put(report, (norm(magnetic), abs(dot(magnetic, field)) / max(norm(field), 1e-300)))
