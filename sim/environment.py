"""What surrounds the vehicle, and the torques that it causes: `[environment]`.

Orbit and field are sampled about once a second. Between samples, position is a cubic and the field a line.
"""

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np

from protocol.core.extensible import Extensible, Fields
from protocol.core.jit import Array, Table, bind, entry, table
from protocol.core.rotations import rotate_back
from protocol.core.settings import Positive, key
from protocol.core.space import DAY, EARTH_RADIUS, EARTH_SPIN, MU, magnetic_field, sun_direction, sunlit
from protocol.core.vectors import ZERO, Vector, add, cross, norm, product, put, scale, subtract, vector
from protocol.core.waveform import TERM, Waveform, waveform
from protocol.vehicle import Vehicle
from sim import models
from sim.disturbance import disturbances
from sim.effects import Instant, Torques
from sim.orbit import Orbit, Propagator
from sim.wiring import Wiring
from sim.world import SURROUNDINGS, World, interpolate

SOLAR_PRESSURE = 4.54e-6  # N/m^2 at one astronomical unit

# The exponential atmosphere of Vallado's Fundamentals of Astrodynamics: altitude in km, density in kg/m^3.
_ALTITUDES = [100, 150, 200, 250, 300, 350, 400, 450, 500, 600, 700, 800, 900, 1000]
_LOG_DENSITIES = np.log(
    [5.297e-7, 2.070e-9, 2.789e-10, 7.248e-11, 2.418e-11, 9.518e-12, 3.725e-12]
    + [1.585e-12, 6.967e-13, 1.454e-13, 3.614e-14, 1.170e-14, 5.245e-15, 3.019e-15]
)
_TOP_SCALE_HEIGHT = 268.0  # km


class Environment(Extensible):
    """Each torque is off until it is switched on. All but `disturbance` need an `[orbit]`."""

    gravity_gradient: bool = key(False, "", "Torque from the gradient of gravity across the body.")
    residual_dipole: bool = key(False, "", "Torque of the field on `spacecraft.residual_dipole`.")
    drag: bool = key(False, "", "Torque of the atmosphere on `spacecraft.area`.")
    solar_pressure: bool = key(False, "", "Torque of sunlight on `spacecraft.area`, outside eclipse.")
    density: Positive | None = key(None, "kg/m^3", "A fixed density in place of the exponential atmosphere.")
    disturbance: Waveform = key(Waveform, "", "")

    @classmethod
    def contributors(cls) -> Sequence[tuple[str, Any]]:
        return list(disturbances.members.items())

    @classmethod
    def keys_of(cls, contributor: tuple[str, Any]) -> Fields:
        name, model = contributor
        return {name: (model.Settings | None, key(None, "", ""))}

    def models(self, vehicle: Vehicle) -> dict[str, Any]:
        """The models of this vehicle's devices and of the disturbances that are switched on, by name."""
        devices = {kind.name: model for kind, _ in vehicle.fitted if (model := models.of(kind))}
        return devices | {name: model for name, model in self.contributors() if getattr(self, name, None) is not None}

    def check(self, vehicle: Vehicle, orbit: Orbit | None) -> None:
        craft = vehicle.spacecraft
        for name in ("gravity_gradient", "residual_dipole", "drag", "solar_pressure"):
            if getattr(self, name) and orbit is None:
                raise ValueError(f"{name} needs an [orbit]")
        if self.residual_dipole and not any(craft.residual_dipole):
            raise ValueError("residual_dipole needs a spacecraft.residual_dipole that is not zero")
        if (self.drag or self.solar_pressure) and not (craft.area and any(craft.centre_of_pressure)):
            raise ValueError("drag and solar_pressure need spacecraft.area and spacecraft.centre_of_pressure")

    def needs_field(self, vehicle: Vehicle) -> bool:
        return self.residual_dipole or any(model.needs_field for model in self.models(vehicle).values())


class Surroundings:
    def __init__(self, vehicle: Vehicle, settings: Environment, orbit: Orbit | None, wiring: Wiring) -> None:
        craft = vehicle.spacecraft
        self._ticks_per_sample = max(1, round(vehicle.rate_hz))
        self.table = wiring.world
        self.effects = Waves(settings.disturbance.terms()), OrbitalTorques(self.table)
        self.table[:] = table(
            SURROUNDINGS,
            1,
            in_orbit=orbit is not None,
            span=self._ticks_per_sample * vehicle.period,
            density=settings.density or 0.0,
            gravity_gradient=settings.gravity_gradient,
            residual_dipole=np.multiply(craft.residual_dipole, settings.residual_dipole),
            drag_area=craft.drag_coefficient * craft.area * settings.drag,
            solar_force=SOLAR_PRESSURE * (1 + craft.reflectivity) * craft.area * settings.solar_pressure,
            centre_of_pressure=craft.centre_of_pressure,
        )
        self._columns = {name: self.table[name] for name in SURROUNDINGS.names or ()}
        self._models_density = settings.drag and settings.density is None
        self._has_field = settings.needs_field(vehicle)
        names = "attitude", "position", "velocity", "magnetic_field", "sun_direction", "sunlit"
        self._report = bind(_report, self.table, *(wiring[f"true_{name}"] for name in names))
        if orbit is not None:
            self._orbit = Propagator(orbit)
            self._ahead = self._sample(0.0)

    def update(self, tick: int, time: float) -> None:
        """Bring the truth up to a new tick. Only for a vehicle in orbit."""
        if tick % self._ticks_per_sample == 0:
            self._next_span(time)
        self._report(time)

    def _next_span(self, time: float) -> None:
        column = self._columns
        span = float(column["span"][0])
        here, self._ahead = self._ahead, self._sample(time + span)
        column["start"][0] = time
        column["positions"][0], column["velocities"][0], column["fields"][0] = zip(here, self._ahead, strict=True)
        column["sun"][0] = sun_direction(self._orbit.start_days + (time + span / 2) / DAY)
        if self._models_density:
            position, _, _ = here
            column["density"][0] = density(norm(position) - EARTH_RADIUS)

    def _sample(self, time: float) -> tuple[Vector, Vector, Vector]:
        position, velocity = self._orbit.at(time)
        days = self._orbit.start_days + time / DAY
        return position, velocity, magnetic_field(position, days) if self._has_field else ZERO


def density(altitude: float) -> float:
    km = altitude / 1e3
    above = max(0.0, km - _ALTITUDES[-1])
    return float(np.exp(np.interp(km, _ALTITUDES, _LOG_DENSITIES) - above / _TOP_SCALE_HEIGHT))


class OrbitalTorques(NamedTuple):
    worlds: World

    def exert(self, torques: Torques, now: Instant) -> Torques:
        world, attitude = self.worlds[0], now.attitude
        if not world.in_orbit:
            return torques
        position, velocity, field = interpolate(world, now.time)
        torque = cross(vector(world.residual_dipole), rotate_back(attitude, field))
        if world.gravity_gradient:
            up = rotate_back(attitude, position)
            torque = add(torque, cross(up, product(now.inertia, up)), 3 * MU / norm(up) ** 5)
        wind = subtract(cross(EARTH_SPIN, position), velocity)
        force = scale(wind, 0.5 * world.density * world.drag_area * norm(wind))
        if world.solar_force > 0.0 and sunlit(position, vector(world.sun)):
            force = add(force, vector(world.sun), -world.solar_force)
        torque = add(torque, cross(vector(world.centre_of_pressure), rotate_back(attitude, force)))
        return Torques(torques.control, add(torques.disturbance, torque))


class Waves(NamedTuple):
    terms: Annotated[Table, TERM]

    def exert(self, torques: Torques, now: Instant) -> Torques:
        return Torques(torques.control, add(torques.disturbance, waveform(self.terms, now.time)))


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
