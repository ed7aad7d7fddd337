"""The surroundings of a vehicle in orbit, and the torques that they cause.

Orbit and field are sampled about once a second. Between samples, position is a cubic and the field a line.
"""

from typing import Annotated, NamedTuple

import numpy as np

from protocol.core.astro.frames import from_teme
from protocol.core.astro.geomagnetism import field_along_orbit
from protocol.core.astro.orbit import Orbit, State
from protocol.core.astro.propagator import Propagator
from protocol.core.astro.space import DAY, EARTH_SPIN, MU, density, height, sun_direction, sunlit
from protocol.core.jit import Array, Table, bind, entry, record, table
from protocol.core.rotations import Wxyz, rotate, rotate_back
from protocol.core.vectors import ZERO, Xyz, add, cross, norm, product, put, scale, vector
from protocol.vehicle import Vehicle
from sim.config.environment import Environment
from sim.dynamics.effects import Instant, Torques
from sim.wiring import Wiring
from sim.world import SURROUNDINGS, World, interpolate, wind

PUSH = record(position=3, velocity=3, attitude=4)  # what thrust has added since the last sample; the last attitude
Sample = tuple[Xyz, Xyz, Xyz]  # position, velocity and field
SOLAR_PRESSURE = 4.54e-6  # N/m^2 at one astronomical unit


class InOrbit:
    def __init__(self, orbit: Orbit, vehicle: Vehicle, settings: Environment, wiring: Wiring) -> None:
        craft = vehicle.spacecraft
        world = wiring.world
        self._ticks_per_sample = max(1, round(vehicle.rate_hz))
        self._frame = orbit.frame
        self._span = self._ticks_per_sample * vehicle.period
        self._halfway = self._ticks_per_sample // 2
        world[:] = table(
            SURROUNDINGS,
            1,
            in_orbit=True,
            span=self._span,
            density=settings.density or 0.0,
            gravity_gradient=settings.gravity_gradient,
            residual_dipole=np.multiply(craft.residual_dipole, settings.residual_dipole),
            drag_area=craft.drag_coefficient * craft.area * settings.drag,
            solar_force=SOLAR_PRESSURE * (1 + craft.reflectivity) * craft.area * settings.solar_pressure,
            centre_of_pressure=craft.centre_of_pressure,
            drag_coefficient=craft.drag_coefficient * settings.drag,
            solar_pressure=SOLAR_PRESSURE * settings.solar_pressure,
        )
        self._begin_span = bind(_begin_span, world, settings.drag and settings.density is None)
        self._has_field = settings.needs_field(vehicle)
        attitude, position, velocity = (wiring[f"true_{name}"] for name in ("attitude", "position", "velocity"))
        others = (wiring[f"true_{name}"] for name in ("magnetic_field", "sun_direction", "sunlit"))
        self._report = bind(_report, world, attitude, position, velocity, *others)
        self._pushed = table(PUSH, 1)
        self._is_pushed = bool(craft.thrusters.directions)
        self._push = bind(_push, self._pushed, vehicle.period, craft.mass or 1.0, wiring.thrust, attitude)
        self._add_push = bind(_add_push, self._pushed, position, velocity)
        self._orbit = Propagator(orbit)
        start = self._orbit.at(0.0)
        self._ahead, self._next_field = (*start, self._field(start, 0.0, 0.0)), self._field(start, 0.0, self._span)

    def update(self, tick: int, time: float) -> None:
        """Bring the truth up to a new tick."""
        if self._is_pushed:
            self._push()
        into_span = tick % self._ticks_per_sample
        if into_span == 0:
            self._next_span(time)
        if into_span == self._halfway:  # a tick of its own, so that no one tick is long
            self._next_field = self._field(self._ahead[:2], self._end, self._span)
        self._report(time)
        if self._is_pushed:
            self._add_push()

    def _next_span(self, time: float) -> None:
        position, velocity, field = self._ahead
        if self._is_pushed:
            moved, hastened = change = vector(self._pushed["position"][0]), vector(self._pushed["velocity"][0])
            position, velocity = add(position, moved), add(velocity, hastened)
            self._orbit.push(change)
            self._pushed["position"] = self._pushed["velocity"] = 0.0
        self._end = time + self._span
        days = self._orbit.start_days + (time + self._span / 2) / DAY
        self._ahead = *self._orbit.at(self._end), self._next_field
        self._begin_span(time, days, from_teme(self._frame, days), (position, velocity, field), self._ahead)

    def _field(self, state: State, time: float, ahead: float) -> Xyz:
        if not self._has_field:
            return ZERO
        days = self._orbit.start_days + time / DAY
        return field_along_orbit(state, days, from_teme(self._frame, days + ahead / DAY), ahead)


class OrbitalTorques(NamedTuple):
    worlds: World

    def exert(self, torques: Torques, now: Instant) -> Torques:
        world = self.worlds[0]
        attitude = now.attitude
        if not world.in_orbit:
            return torques
        position, velocity, field = interpolate(world, now.time)
        torque = cross(vector(world.residual_dipole), rotate_back(attitude, field))
        if world.gravity_gradient:
            up = rotate_back(attitude, position)
            torque = add(torque, cross(up, product(now.inertia, up)), 3 * MU / norm(up) ** 5)
        air = wind(world, position, velocity)
        force = scale(air, 0.5 * world.density * world.drag_area * norm(air))
        if world.solar_force > 0.0 and sunlit(position, vector(world.sun)):
            force = add(force, vector(world.sun), -world.solar_force)
        put(world.force, rotate_back(attitude, force))
        torque = add(torque, cross(vector(world.centre_of_pressure), vector(world.force)))
        return Torques(torques.control, add(torques.disturbance, torque))


@entry
def _begin_span(
    worlds: World,
    models_density: bool,
    time: float,
    days: float,
    frame: Wxyz,
    here: Sample,
    ahead: Sample,
) -> None:
    world = worlds[0]
    world.start = time
    put(world.frame, frame)
    put(world.spin, rotate(frame, EARTH_SPIN))
    put(world.sun, rotate(frame, sun_direction(days)))
    for end, (position, velocity, field) in enumerate((here, ahead)):
        put(world.positions[end], position)
        put(world.velocities[end], velocity)
        put(world.fields[end], field)
    if models_density:
        world.density = density(height(rotate_back(frame, here[0])))


@entry
def _report(
    worlds: World, attitude: Array, position: Array, velocity: Array, field: Array, sun: Array, lit: Array, time: float
) -> None:
    world = worlds[0]
    here, moving, inertial_field = interpolate(world, time)
    put(position, here)
    put(velocity, moving)
    if len(field):
        put(field, rotate_back(attitude, inertial_field))
    put(sun, rotate_back(attitude, vector(world.sun)))
    lit[0] = sunlit(here, vector(world.sun))


@entry
def _push(pushes: Annotated[Table, PUSH], period: float, mass: float, thrust: Array, attitude: Array) -> None:
    """Add the last tick's thrust. In the second until the next sample, gravity is the same with it as without."""
    pushed = pushes[0]
    gain = scale(add(rotate(pushed.attitude, vector(thrust)), rotate(attitude, vector(thrust))), period / mass / 2)
    put(pushed.position, add(vector(pushed.position), add(vector(pushed.velocity), gain, 0.5), period))
    put(pushed.velocity, add(vector(pushed.velocity), gain))
    put(pushed.attitude, attitude)


@entry
def _add_push(pushes: Annotated[Table, PUSH], position: Array, velocity: Array) -> None:
    put(position, add(vector(position), vector(pushes[0].position)))
    put(velocity, add(vector(velocity), vector(pushes[0].velocity)))
