"""Photodiodes: direct sunlight, and that which a Lambertian Earth sends back."""

import math

import numpy as np

from protocol.core.astro.space import EARTH_RADIUS
from protocol.core.jit import Array, Grid, bind, entry, kernel
from protocol.core.rotations import rotate_back
from protocol.core.vectors import ZERO, Vector, clip, cross, dot, norm, unit, vector
from protocol.devices.photodiode import PHOTODIODE
from sim import models
from sim.sensors.base import Sensor

# Gauss's points on [-1, 1], each with its weight.
_RINGS, _RAYS = (tuple(zip(*np.polynomial.legendre.leggauss(count), strict=True)) for count in (3, 5))


@models.register(PHOTODIODE)
class Photodiodes(Sensor):
    needs_sun = True

    def setup(self) -> None:
        sheet, first = self.sheet, self.reading.number
        normals = [self.scenario.plant.of_sensor(PHOTODIODE, first + i).axes(n)[0] for i, n in enumerate(sheet.normals)]
        wires = (self.wiring[f"true_{name}"] for name in ("attitude", "position", "sun_direction", "sunlit"))
        albedo = self.scenario.environment.albedo
        self.sense = bind(_sense, np.array(normals), sheet.field_of_view, albedo, *wires, self.ideal)


@entry
def _sense(
    normals: Grid,
    view: float,
    albedo: float,
    attitude: Array,
    position: Array,
    sun: Array,
    lit: Array,
    out: Array,
    time: float,
) -> None:
    for i in range(len(out)):
        normal = vector(normals[i])
        out[i] = direct(normal, view, vector(sun)) * lit[0]
        if albedo > 0.0:
            out[i] += albedo * earthshine(normal, view, vector(sun), rotate_back(attitude, vector(position)))


@kernel
def direct(normal: Vector, view: float, sun: Vector) -> float:
    return dot(normal, sun) if dot(normal, sun) >= math.cos(view) else 0.0


@kernel
def earthshine(normal: Vector, view: float, sun: Vector, position: Vector) -> float:
    """From a white Earth. It is summed over rings about the nadir, in two bands that end where the edges of the
    Earth and of the view lie, so that 30 rays are enough."""
    up, size = unit(position), min(1.0, EARTH_RADIUS / norm(position))
    tilt = math.acos(clip(-dot(normal, up), -1.0, 1.0))
    across = unit(cross(normal, up))
    if across == ZERO:  # it looks straight up or down
        across = unit(cross(sun, up))
    sunward = dot(sun, up), dot(sun, cross(up, across)), dot(sun, across)
    near, far = max(0.0, tilt - view), min(math.asin(size), tilt + view)
    if near >= far:
        return 0.0
    cut = view - tilt if near < view - tilt < far else (near + far) / 2
    total = 0.0
    for start, end in ((near, cut), (cut, far)):
        for place, weight in _RINGS:
            total += (
                weight * (end - start) / 2 * _ring((start + end + (end - start) * place) / 2, tilt, view, size, sunward)
            )
    return total / math.pi


@kernel
def _ring(off_nadir: float, tilt: float, view: float, size: float, sunward: Vector) -> float:
    """The light from the part of one ring that is in view. `sunward` is up, toward the head's side, and across."""
    sine = math.sin(off_nadir)
    steady, turning = math.cos(off_nadir) * math.cos(tilt), sine * math.sin(tilt)
    reach = math.acos(clip((math.cos(view) - steady) / max(turning, 1e-12), -1.0, 1.0))
    away = math.asin(min(1.0, sine / size)) - off_nadir  # of the ground that it meets, seen from the Earth's centre
    total = 0.0
    for place, weight in _RAYS:
        c, s = math.cos(reach * place), math.sin(reach * place)
        daylight = dot(sunward, (math.cos(away), math.sin(away) * c, math.sin(away) * s))
        total += weight * max(0.0, daylight) * (steady + turning * c)
    return total * reach * sine
