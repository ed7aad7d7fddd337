"""Input warnings: what is legal in a scenario but surely a mistake, each with its likely meaning."""

import math
from collections.abc import Iterator

import numpy as np

from protocol.core.astro.element_sets import epoch_days
from protocol.core.astro.geomagnetism import FORECAST_YEARS
from protocol.core.astro.space import DAY, EARTH_RADIUS, J2000
from protocol.core.settings import Settings
from protocol.core.units import DEGREE
from protocol.devices.magnetorquer import QUIET
from protocol.vehicle import Vehicle
from sim.config.setup import PlantSetup
from sim.dynamics.body import steps_a_tick

_ERRORS = "noise", "bias", "resolution", "bias_instability", "bias_walk", "noise_density", "misalignment"
_HALF_TURNS = "inclination", "sun_exclusion", "earth_exclusion", "field_of_view"
# By unit: the most that an error is believed to be, the most that anything is, and what was probably meant.
_BELIEVED = {
    "rad": (0.5, math.tau * 1.001, "degrees", "deg"),
    "rad/s": (math.inf, math.inf, "", ""),
    "rad/s^0.5": (0.02, 0.02, "deg/sqrt(h)", "deg_sqrt_h"),
    "T": (1e-3, 0.1, "nT", "nt"),
}
_GYRO_ERROR = 0.2  # rad/s
_LOWEST = 100e3  # m
_STALE = 30.0  # days
_COARSE = 0.5  # rad in one RK4 step, beyond which its error is not negligible even in a short run
_LOSS = 0.01  # the share of an oscillation that RK4 may damp away
_STEPS_A_TURN = 10  # of an unbalanced wheel


def input_warnings(scenario: PlantSetup, vehicle: Vehicle, duration: float) -> list[str]:
    return [
        *_sizes(scenario, ""),
        *_orbit(scenario, vehicle, duration),
        *_step(scenario, vehicle, duration),
        *_timing(vehicle),
    ]


def _sizes(table: object, path: str) -> Iterator[str]:
    """Warn of each value in a table that is so large that it must be meant in another unit."""
    for number, entry in enumerate(table, 1) if isinstance(table, list) else ():
        yield from _sizes(entry, f"{path}{number}.")
    if not isinstance(table, Settings):
        return
    for name in type(table).model_fields:
        value = getattr(table, name)
        if table.unit_of(name) not in _BELIEVED or value is None:
            yield from _sizes(value, f"{path}{name}.")
            continue
        unit = table.unit_of(name)
        of_error, most, words, suffix = _BELIEVED[unit]
        if unit == "rad/s" and "gyro." in path:
            of_error = _GYRO_ERROR
            words, suffix = ("deg/h", "deg_h") if "bias" in name else ("deg/s", "deg_s")
        if unit == "rad" and "star_tracker." in path and name in _ERRORS:
            words = suffix = "arcsec"
        if name in _ERRORS:
            most = of_error
        elif name in _HALF_TURNS:
            most = math.pi * 1.001
        if (size := _largest(value)) > most:
            yield f"{path}{name} is {size:g} {unit}; if that is meant in {words}, write {name}_{suffix}"


def _largest(value: object) -> float:
    if isinstance(value, list):
        return max(map(_largest, value), default=0.0)
    return abs(value) if isinstance(value, float) else 0.0


def _orbit(scenario: PlantSetup, vehicle: Vehicle, duration: float) -> Iterator[str]:
    if not (orbit := scenario.orbit):
        return
    if elements := orbit.element_set():
        if abs(age := orbit.start_days - epoch_days(elements)) > _STALE:
            yield (
                f"the run starts {abs(age):.0f} days {'after' if age > 0 else 'before'} the epoch of its element set, "
                "so SGP4 may be off by thousands of km; get a nearer set, or leave out orbit.epoch"
            )
    elif (lowest := orbit.perigee() - EARTH_RADIUS) < _LOWEST:
        meant = "; if orbit.altitude is meant in km, write altitude_km" if 0 < (orbit.altitude or 0) < _LOWEST else ""
        yield f"the orbit comes within {lowest / 1e3:.4g} km of the ground, deep in the atmosphere{meant}"
    needed = orbit.synchronous_inclination() if orbit.local_time is not None and orbit.inclination else math.nan
    if abs(orbit.inclination - needed) > DEGREE / 2:
        yield f"the local time will drift; a Sun-synchronous orbit has inclination_deg = {needed / DEGREE:.2f}"
    last_year = J2000.year + (orbit.start_days + 0.5 + duration / DAY) / 365.25
    if scenario.environment.needs_field(vehicle) and last_year > FORECAST_YEARS[1] + 0.003:
        yield f"IGRF-14 ends in {FORECAST_YEARS[1]}, so the field is extrapolated, and may be hundreds of nT off"


def _step(scenario: PlantSetup, vehicle: Vehicle, duration: float) -> Iterator[str]:
    """Warn of a motion that is too fast for the step. RK4 takes (w h)^6 / 144 of an oscillation away in each step."""
    craft = vehicle.spacecraft
    speeds = scenario.initial.wheel_speeds
    wheels = craft.wheels
    inertia = scenario.plant.true_inertia(vehicle)
    step = vehicle.period / steps_a_tick(vehicle.period, scenario.plant.max_step)

    def longest(rate: float, seconds: float) -> float:
        """The longest step that follows an oscillation of this rate for so long."""
        if rate == 0:
            return math.inf
        if not rate < 1e40:
            return 0.0
        return min(_COARSE / rate, (144 * _LOSS / (seconds * rate**6)) ** 0.2)

    momenta = np.broadcast_to(np.multiply(speeds, wheels.inertia), wheels.count)
    nutation = math.hypot(*momenta @ np.reshape(wheels.axes, (-1, 3))) / np.linalg.eigvalsh(inertia)[0]
    fastest = math.hypot(*scenario.initial.body_rate) + nutation
    needs = {f"the body turns or nutates at {fastest:.3g} rad/s": longest(fastest, duration)}

    rigid = inertia - craft.modal_inertia()
    for number, mode in enumerate(craft.flexible_modes, 1):
        free = (
            math.tau * mode.frequency_hz * math.sqrt(1 + np.dot(mode.coupling, np.linalg.solve(rigid, mode.coupling)))
        )
        rings_for = min(duration, 1 / (mode.damping * free)) if mode.damping else duration
        needs[f"flexible mode {number} rings at {free / math.tau:.3g} Hz"] = longest(free, rings_for)

    unbalanced = np.add(wheels.static_imbalance, wheels.dynamic_imbalance) > 0
    if top := np.abs(np.multiply(speeds, unbalanced)).max(initial=0.0):
        needs[f"an unbalanced wheel turns at {top:.3g} rad/s"] = math.tau / top / _STEPS_A_TURN
    cause = min(needs, key=needs.__getitem__)
    if step > needs[cause]:
        yield f"{cause}, which is too fast for the step; set plant.max_step to {0.9 * needs[cause]:.2g} s or less"


def _timing(vehicle: Vehicle) -> Iterator[str]:
    coils = vehicle.spacecraft.magnetorquers
    ticks, driven = coils.duty(vehicle.period)
    if coils.duty_cycle < 1 and (pause := ticks * vehicle.period - driven) < -math.log(QUIET) * np.max(coils.lag):
        yield f"the coils pause for {pause:.3g} s, in which their lag leaves the magnetometer no quiet window"
    if coils.duty_period and abs(ticks * vehicle.period - coils.duty_period) > 1e-3 * coils.duty_period:
        yield f"duty_period is rounded to {ticks} tick(s), which is {ticks * vehicle.period:g} s"
