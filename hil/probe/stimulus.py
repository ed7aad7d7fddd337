"""The vehicle that the probe shows a flight software: held on its target by a rate table, and moved about it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fsw.actuators.actuators import Actuators
from fsw.guidance.sun import Sun
from fsw.values import Estimate
from hil.scenario.model import Scenario
from hil.verdict.orders import planned_target
from hil.verdict.targets import can_work_out, ordered_attitude
from protocol.core.astro.frames import from_teme
from protocol.core.astro.propagator import Propagator
from protocol.core.astro.space import sun_direction
from protocol.core.jit import Array
from protocol.core.rotations import (
    Quaternion,
    from_rotation_vector,
    multiply,
    relative,
    rotate,
    rotate_back,
    to_rotation_vector,
)
from protocol.core.servo import servo_share
from protocol.core.settings import scaled
from protocol.core.vectors import Vector
from protocol.wire.messages import Command, Telemetry
from sim.rate_table import RateTable

_QUIET = 1e-3  # the share of each sensor's noise that is left, so that no reading looks frozen


class Stimulus:
    """`offset` is a rotation from the target about one of its axes, and `rate` is how fast that changes."""

    def __init__(self, scenario: Scenario) -> None:
        self.vehicle, self.target = scenario.vehicle, planned_target(scenario.fsw.guidance.model_dump())
        self.offset, self.rate = np.zeros(3), np.zeros(3)
        self.alter: Callable[[Array], None] = lambda readings: None  # on their way to the flight software
        self._scenario = scenario
        self._orbit = Propagator(scenario.orbit) if scenario.orbit else None
        self._now, self._next = self._aim(0.0), self._aim(0.0)
        quiet = scenario.changed(_quieted(scenario), own_fsw=False)
        self.plant = RateTable(quiet.vehicle, quiet, self._move)
        self._truth = quiet.truth(quiet.vehicle).views(self.plant.truth)
        self._readings = self.plant.telemetry.values.copy()
        views = self.vehicle.telemetry.views(self._readings)
        self._actuators = Actuators(self.vehicle, views, np.zeros(self.vehicle.housekeeping.size))

    @property
    def telemetry(self) -> Telemetry:
        true = self.plant.telemetry
        self.alter(readings := true.values.copy())
        return Telemetry(true.tick, true.time_ns, readings)

    @property
    def error(self) -> float:
        """The angle from the target."""
        return float(np.linalg.norm(to_rotation_vector(relative(self._now, tuple(self._truth["true_attitude"])))))

    def authority(self) -> Array:
        """The torque on the body for each unit of each command, now."""
        estimate = Estimate({}, *np.zeros((4, 3)))
        estimate.magnetic_field[:] = self._truth["true_magnetic_field"] if self.vehicle.counts["magnetorquer"] else 0.0
        estimate.time = self.plant.time
        self._readings[:] = self.plant.telemetry.values
        self._actuators.update(estimate)
        return self._actuators.table["torque"].copy()

    def efforts(self, command: Command) -> Array:
        """The command as torques and the like. A speed counts as the torque that its servo will now exert."""
        values, wheels = np.nan_to_num(command.values), self.vehicle.banks["wheel"]
        if wheels.servoed:
            period, lags = self.vehicle.period, np.broadcast_to(wheels.sheet.servo_lag, wheels.count)
            change = np.nan_to_num(command.values[wheels.span] - self._truth["true_wheel_speed"])
            values[wheels.span] = change * [servo_share(lag, period) for lag in lags] * wheels.sheet.inertia / period
        return values

    def step(self, command: Command, rate: Array | None = None) -> None:
        """On to the next tick, at which the offset changes at `rate`."""
        rate = np.zeros(3) if rate is None else rate
        self.offset, self.rate = self.offset + (self.rate + rate) / 2 * self.vehicle.period, rate
        self.plant.step(command)
        if self.plant.motion is None:
            self._move(self.plant.time)

    def release(self) -> None:
        self.plant.motion = None

    def grip(self) -> None:
        self.plant.motion = self._move

    def _move(self, time: float) -> tuple[Quaternion, Vector]:
        period, turn = self.vehicle.period, from_rotation_vector(tuple(self.offset))
        self._now, self._next = self._next, self._aim(time + period)
        following = rotate_back(turn, to_rotation_vector(relative(self._now, self._next)))
        return multiply(self._now, turn), np.divide(following, period) + self.rate

    def _aim(self, time: float) -> Quaternion:
        if not can_work_out(self.target, with_truth=True):
            return tuple(self._scenario.initial.attitude)
        known: dict[str, Any] = {"time": [time], "true_attitude": (1.0, 0.0, 0.0, 0.0)}
        start_days, site = self._scenario.start_days, self.vehicle.site
        if isinstance(self.target, Sun.Settings):
            known["true_sun_direction"] = (
                site.lamp if site.in_lab else rotate(from_teme(site.frame, start_days), sun_direction(start_days))
            )
        elif self._orbit:
            known["true_position"], known["true_velocity"] = self._orbit.at(time)
        return tuple(ordered_attitude(self.target, lambda name: np.array([known[name]]), start_days, site.frame)[0])


def _quieted(scenario: Scenario) -> dict[str, Any]:
    """Overrides that leave the vehicle as described, with nothing to disturb it."""
    changes: dict[str, Any] = {"faults": [], "checks": [], "environment": {}, "plant": {}}
    changes |= {"plant.max_step": scenario.plant.max_step, "initial.wheel_speeds": scenario.fsw.wheel_speeds}
    return changes | {f"sensors.{name}": _quiet(table) for name, table in scenario.resolved()["sensors"].items()}


def _quiet(table: Any) -> Any:
    if isinstance(table, list):
        return [_quiet(each) for each in table]
    errors = [name for name in table if name.startswith("bias") or name in ("resolution", "scale_error")]
    return table | dict.fromkeys(errors, 0.0) | {name: scaled(table[name], _QUIET) for name in table if "noise" in name}
