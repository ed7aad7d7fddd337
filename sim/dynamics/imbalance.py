"""The torque of unbalanced wheels: speed^2 (Us r x u + Ud u), where u turns with the rotor."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from protocol.core.jit import Array, Table, record, table
from protocol.core.vectors import Matrix, Vector, add, turn, vector, wrap
from sim.dynamics.effects import Ahead, Instant, Step, Torques, rare
from sim.dynamics.rotor import Rotors

# `first` and `second` are the torque for each (rad/s)^2 at angles of zero and of a quarter turn.
SHAKE = record(first=3, second=3, angle=float, speed=float, acceleration=float, ahead=float)


@rare
class Imbalance(NamedTuple):
    """The torques of unbalanced wheels. It follows the wheels' own effect in the list, and reads what that planned."""

    shakes: Annotated[Table, SHAKE]
    wheels: Rotors

    def begin(self, inertia: Matrix, step: Step) -> Matrix:
        for i, shake in enumerate(self.shakes):
            shake.speed = self.wheels[i].speed
            shake.acceleration = self.wheels[i].torque / self.wheels[i].inertia
        return inertia

    def carry(self, momentum: Vector, ahead: Ahead) -> Vector:
        for shake in self.shakes:
            shake.ahead = ahead.seconds
        return momentum

    def exert(self, torques: Torques, now: Instant) -> Torques:
        total = torques.disturbance
        for shake in self.shakes:
            speed = shake.speed + shake.acceleration * shake.ahead
            angle = shake.angle + (shake.speed + speed) / 2 * shake.ahead
            total = add(total, turn(vector(shake.first), vector(shake.second), angle)[0], speed**2)
        return Torques(torques.control, total)

    def end(self, reaction: Vector, step: Step) -> Vector:
        for i, shake in enumerate(self.shakes):
            shake.angle = wrap(shake.angle + (shake.speed + self.wheels[i].speed) / 2 * step.length)
        return reaction


def imbalance(sheet: Any, wheels: Table) -> Imbalance:
    if not (np.any(sheet.static_imbalance) or np.any(sheet.dynamic_imbalance)):
        return Imbalance(table(SHAKE, 0), wheels)
    axes = wheels["axis"]
    given = np.eye(3)[np.abs(axes).argmin(axis=1)] if sheet.imbalance_directions is None else sheet.imbalance_directions
    second = np.cross(axes, given)
    second /= np.linalg.norm(second, axis=1, keepdims=True)

    def torque(directions: Array) -> Array:
        static = np.cross(sheet.positions or np.zeros(3), directions)
        return (static.T * sheet.static_imbalance + directions.T * sheet.dynamic_imbalance).T

    return Imbalance(table(SHAKE, len(wheels), first=torque(np.cross(second, axes)), second=torque(second)), wheels)
