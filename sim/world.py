"""The orbit, the field and the Sun as kernels see them: two samples, and what lies between."""

from typing import Annotated

from protocol.core.jit import Array, Record, Table, kernel, record
from protocol.core.vectors import Vector, add, cross, scale, subtract, vector

SURROUNDINGS = record(
    in_orbit=bool,
    start=float,
    span=float,
    positions=(2, 3),
    velocities=(2, 3),
    fields=(2, 3),
    sun=3,
    density=float,
    gravity_gradient=bool,
    residual_dipole=3,
    drag_area=float,
    solar_force=float,
    centre_of_pressure=3,
    drag_coefficient=float,  # these two are for plates
    solar_pressure=float,
    force=3,  # of air and light, in body axes
    spin=3,  # of the Earth
    frame=4,  # from TEME
)
World = Annotated[Table, SURROUNDINGS]  # one row


@kernel
def interpolate(world: Record, time: float) -> tuple[Vector, Vector, Vector]:
    """Inertial position, velocity and field."""
    t = time - world.start
    (p0, p1), (v0, v1), (b0, b1) = _ends(world.positions), _ends(world.velocities), _ends(world.fields)
    chord = scale(subtract(p1, p0), 1 / world.span)
    cubic = scale(add(add(v0, v1), chord, -2.0), 1 / world.span**2)
    square = add(scale(subtract(chord, v0), 1 / world.span), cubic, -world.span)
    position = add(p0, add(v0, add(square, cubic, t), t), t)
    velocity = add(v0, add(scale(square, 2.0), cubic, 3 * t), t)
    return position, velocity, add(b0, subtract(b1, b0), t / world.span)


@kernel
def wind(world: Record, position: Vector, velocity: Vector) -> Vector:
    """The velocity of the air, which turns with the Earth, relative to the vehicle."""
    return subtract(cross(vector(world.spin), position), velocity)


@kernel
def _ends(pair: Array) -> tuple[Vector, Vector]:
    return (pair[0, 0], pair[0, 1], pair[0, 2]), (pair[1, 0], pair[1, 1], pair[1, 2])
