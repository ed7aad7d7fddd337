"""Drag and solar pressure on flat plates: `[spacecraft.surfaces]`."""

from typing import Annotated, NamedTuple

from protocol.core.astro.space import sunlit
from protocol.core.jit import Table, kernel, record, table
from protocol.core.rotations import rotate_back
from protocol.core.vectors import ZERO, Vector, add, cross, dot, put, scale, vector
from protocol.devices.tables import Surfaces
from sim.dynamics.effects import Instant, Torques, rare
from sim.world import World, interpolate, wind

PLATE = record(normal=3, area=float, centre=3, specular=float, diffuse=float)


def plates_of(surfaces: Surfaces | None) -> Table:
    if not surfaces:
        return table(PLATE, 0)
    given = {"normal": surfaces.normals, "area": surfaces.areas, "centre": surfaces.centres}
    return table(PLATE, surfaces.count, **given, specular=surfaces.specular, diffuse=surfaces.diffuse)


@kernel
def load(plates: Table, air: Vector, drag: float, sun: Vector, pressure: float) -> tuple[Vector, Vector]:
    """Force and torque, all in body axes. `drag` is half the density times the coefficient."""
    total = ZERO
    torque = ZERO
    for plate in plates:
        normal = vector(plate.normal)
        force = scale(air, drag * plate.area * max(0.0, -dot(normal, air)))
        facing = max(0.0, dot(normal, sun))
        push = add(scale(sun, 1 - plate.specular), normal, 2 * (plate.specular * facing + plate.diffuse / 3))
        force = add(force, push, -pressure * plate.area * facing)
        total = add(total, force)
        torque = add(torque, cross(vector(plate.centre), force))
    return total, torque


@rare
class Plates(NamedTuple):
    plates: Annotated[Table, PLATE]
    worlds: World

    def exert(self, torques: Torques, now: Instant) -> Torques:
        if not len(self.plates):
            return torques
        world = self.worlds[0]
        sun = vector(self.worlds[0].sun)
        position, velocity, _ = interpolate(world, now.time)
        air = rotate_back(now.attitude, wind(world, position, velocity))
        light = rotate_back(now.attitude, sun)
        drag = 0.5 * world.density * world.drag_coefficient
        pressure = world.solar_pressure * sunlit(position, sun)
        force, torque = load(self.plates, air, drag, light, pressure)
        put(world.force, force)
        return Torques(torques.control, add(torques.disturbance, torque))
