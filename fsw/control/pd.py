"""Quaternion PD tracking control (Wie, Weiss and Arapostathis 1989).

u = limit(-K (kp e + kd we) + J a + w x J w) + w x h

e is the vector part of the error quaternion, K is J or 1, and a is the reference's acceleration.
"""

from typing import Annotated

import numpy as np

from fsw.control.base import Controller, tracking_error, warn_if_unstable
from fsw.stage import StageSettings
from fsw.values import Demand, Estimate, Reference, References
from protocol.core.jit import Array, Table, entry, record, table
from protocol.core.rotations import imaginary
from protocol.core.settings import NonNegative, Positive, key, or_infinite
from protocol.core.vectors import add, cross, norm, product, put, rows, scale, vector
from protocol.vehicle import Vehicle

GAINS = record(kp=float, kd=float, weight=(3, 3), inertia=(3, 3), feedforward=bool, max_torque=float)


class QuaternionPD(Controller):
    """Proportional on the error quaternion's vector part, derivative on the rate error."""

    class Settings(StageSettings):
        kp: NonNegative = key(0.1422, "", "In 1/s^2, or N m if not scaled by inertia.")
        kd: Positive = key(0.5333, "", "In 1/s, or N m s if not scaled by inertia.")
        scale_by_inertia: bool = key(True, "", "Multiply both gains by the inertia tensor.")
        feedforward: bool = key(True, "", "Add the reference's acceleration and cancel gyroscopic torque.")
        max_torque: Positive | None = key(None, "N m", "Limit on the size of the demand, before w x h is added.")

        def check(self, vehicle: Vehicle) -> None:
            lightest = 1.0 if self.scale_by_inertia else np.linalg.eigvalsh(vehicle.inertia)[0]
            warn_if_unstable("PD", self.kp / 2 / lightest, self.kd / lightest, vehicle)

    def setup(self) -> None:
        settings, inertia = self.settings, self.vehicle.inertia
        self._gains = table(
            GAINS,
            1,
            kp=settings.kp,
            kd=settings.kd,
            weight=inertia if settings.scale_by_inertia else np.eye(3),
            inertia=inertia,
            feedforward=settings.feedforward,
            max_torque=or_infinite(settings.max_torque),
        )

    def step(self, estimate: Estimate, reference: Reference, demand: Demand) -> None:
        _control(
            self._gains, estimate.attitude, estimate.rate, estimate.stored_momentum, reference.table, demand.torque
        )


@entry
def _control(
    tables: Annotated[Table, GAINS], attitude: Array, rate: Array, stored: Array, reference: References, out: Array
) -> None:
    gains, w = tables[0], vector(rate)
    error, rate_error, following = tracking_error(attitude, rate, reference)
    torque = product(rows(gains.weight), add(scale(imaginary(error), -gains.kp), rate_error, -gains.kd))
    if gains.feedforward:
        inertia = rows(gains.inertia)
        torque = add(add(torque, product(inertia, following)), cross(w, product(inertia, w)))
    if norm(torque) > gains.max_torque:
        torque = scale(torque, gains.max_torque / norm(torque))
    put(out, add(torque, cross(w, vector(stored))) if gains.feedforward else torque)
