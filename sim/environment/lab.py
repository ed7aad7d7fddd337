"""The torques on an air-bearing table, and the field and the lamp around it. Inertial z is up."""

import math
from collections.abc import Callable
from typing import Annotated, NamedTuple

from protocol.core.astro.frames import UP
from protocol.core.jit import Array, Table, bind, entry, record, table
from protocol.core.rotations import rotate, rotate_back
from protocol.core.vectors import ZERO, Vector, add, cross, dot, norm, product, put, scale, unit, vector
from protocol.events import Code, Event, Severity
from protocol.vehicle import Vehicle
from sim.config.lab import Lab
from sim.dynamics.effects import Instant, Torques, rare
from sim.wiring import Wiring

BEARING = record(weight_arm=3, dipole=3, field=3, lamp=3, drag=float, limit=float, stiffness=float, touching=bool)
_STOP = 50.0  # rad/s; the natural frequency of the table on its stop, if the step allows it


class InLab:
    def __init__(
        self, lab: Lab, vehicle: Vehicle, dipole: Vector, step: float, wiring: Wiring, tell: Callable[[Event], None]
    ) -> None:
        self.bearing = table(
            BEARING,
            1,
            weight_arm=scale(tuple(lab.centre_of_mass), lab.gravity * (vehicle.spacecraft.mass or 0.0)),
            dipole=dipole,
            field=lab.magnetic_field,
            lamp=lab.lamp or ZERO,
            drag=lab.drag,
            limit=lab.tilt_limit or math.inf,
            stiffness=min(_STOP, 0.5 / step),
        )
        self._tell = tell
        wiring.world["span"] = 1.0
        wiring.world["fields"] = lab.magnetic_field
        wiring["true_sunlit"][:] = 1.0
        names = "attitude", "magnetic_field", "sun_direction", "tilt"
        self._report = bind(_report, self.bearing, *(wiring[f"true_{name}"] for name in names))

    def update(self, tick: int, time: float) -> None:
        if self._report():
            self._tell(Event(Severity.WARNING, Code.TILT_LIMIT, "the table has met its stop"))


@rare
class Bearing(NamedTuple):
    bearings: Annotated[Table, BEARING]

    def exert(self, torques: Torques, now: Instant) -> Torques:
        if not len(self.bearings):
            return torques
        bearing = self.bearings[0]
        up = rotate_back(now.attitude, UP)
        torque = add(cross(up, vector(bearing.weight_arm)), now.rate, -bearing.drag)
        torque = add(torque, cross(vector(bearing.dipole), rotate_back(now.attitude, vector(bearing.field))))
        righting = cross(UP, up)  # the way to turn, to be level
        beyond = math.atan2(norm(righting), dot(UP, up)) - bearing.limit
        if beyond > 0.0:  # a stop that is critically damped, and never pulls
            push = bearing.stiffness * (bearing.stiffness * beyond - 2 * dot(now.rate, unit(righting)))
            torque = add(torque, product(now.inertia, unit(righting)), max(0.0, push))
        return Torques(torques.control, add(torques.disturbance, torque))


@entry
def _report(bearings: Annotated[Table, BEARING], attitude: Array, field: Array, lamp: Array, tilt: Array) -> bool:
    """Returns whether the table has just met its stop."""
    bearing = bearings[0]
    top = rotate(attitude, UP)
    if len(field):
        put(field, rotate_back(attitude, vector(bearing.field)))
    if len(lamp):
        put(lamp, rotate_back(attitude, vector(bearing.lamp)))
    tilt[0] = math.atan2(norm(cross(UP, top)), dot(UP, top))
    touched = bearing.touching
    bearing.touching = tilt[0] > bearing.limit * (0.99 if touched else 1.0)
    return bool(bearing.touching and not touched)
