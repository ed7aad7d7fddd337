"""The flight software's cycle."""

import math
from collections import Counter
from typing import Any

import numpy as np

from fsw.actuators.actuators import Actuators
from fsw.control.base import Controller
from fsw.control.detumbling import Detumbler
from fsw.control.magnetic import Magnetic
from fsw.control.pd import QuaternionPD
from fsw.distribution import Distribution
from fsw.guidance.shaping import Guidance
from fsw.guidance.sun import Sun
from fsw.mission.executive import Executive, Timeline
from fsw.modes.script import Script
from fsw.modes.transitions import DETUMBLE, OPEN_LOOP, POINTING, SUN_SAFE
from fsw.navigation.ephemeris import Ephemeris
from fsw.navigation.status import SensorStatus
from fsw.sensors.validation import SensorValidation
from fsw.settings import FAMILIES, FlightSettings
from fsw.stage import Context
from fsw.values import Demand, Estimate, Reference
from protocol.core.arrays import ShapeError, set_plainly
from protocol.core.jit import Array
from protocol.errors import describe_failure
from protocol.events import Code, Events, Severity
from protocol.vehicle import Vehicle
from protocol.wire.messages import Command, Telemetry

_LONGEST_GAP = 10.0  # s; the most that one cycle propagates over


class FlightSoftware:
    """It sees telemetry and the vehicle's description, and never the truth.

    A `trial` serves only to compile the kernels, so it runs no plug-in's code.
    """

    def __init__(
        self, vehicle: Vehicle, settings: FlightSettings, timeline: Timeline = (), trial: bool = False
    ) -> None:
        self.vehicle, self._trial, settings = vehicle, trial, settings.completed(vehicle)
        self.events = Events()
        self.broken = ""  # how a stage raised in the very first cycle, as only a mistake in its code would
        self.intake = SensorValidation(vehicle, self.events, trial)
        self._command, self._housekeeping = np.zeros(vehicle.command.size), np.zeros(vehicle.housekeeping.size)
        self.actuators = Actuators(vehicle, self.intake.readings, self._housekeeping, settings.steered(vehicle), trial)
        self.actuators.wheels["nominal_speed"] = settings.wheel_speeds
        self._share_housekeeping()
        for driver in self.intake.drivers:
            driver.actuators = self.actuators

        self.estimate.observations = observations = self.intake.observations
        self.context = context = Context(vehicle, self.actuators, self.events, observations)
        self.executive = Executive(settings, timeline, context, self.intake, self._rebuild)
        has_dates = observations.positions or observations.clocks or vehicle.site.uplink
        self.ephemeris = Ephemeris(observations, vehicle.site, self.events) if has_dates else None
        self.navigation, self.controller = self._build("navigation"), self._build("controller")
        self.fault_estimator = self._build("fault_estimator")
        slew = None if settings.turns_by_coils() else settings.slew
        self.guidance = Guidance(self._build("guidance"), slew, vehicle.inertia, self.actuators)
        self.distribution = Distribution(self._build("steering"), self._build("allocation"), self._dumping)
        self.sun = Sun(settings.modes.sun, context)
        self.safe_controller: Controller = QuaternionPD(settings.modes.safe_controller, context)
        if settings.modes.safe_law == "spin":
            self.safe_controller = Magnetic(Magnetic.Settings(), context)
        self.detumbling = Detumbler(settings.modes.detumble, context)
        self.script = Script(settings.script, self.actuators, vehicle)
        self._mode, self._started = -1, False
        self._has_attitude = self._has_rate = False  # whether navigation has ever had anything to estimate them from

    def _cycle(self, telemetry: Telemetry) -> None:
        estimate, reference, demand = self.estimate, self.reference, self.demand
        self.intake.step(telemetry, estimate)
        if self.ephemeris:
            self.ephemeris.step(estimate)
        self.navigation.step(estimate)
        if estimate.observations.fields:
            self.intake.propagate_field(estimate)
        if self.actuators.update(estimate):
            for index in np.flatnonzero(self.actuators.wheels["saturated"] == 1).tolist():
                text = f"wheel {index + 1} is at its top speed"
                self.events.repeating(Severity.WARNING, Code.SATURATED, text, device="wheel", number=index + 1)
        self.fault_estimator.step(estimate)

        mode = self.executive.step(estimate, telemetry.telecommands, self.sun)
        if mode != self._mode:
            self._enter(mode)
        if mode in (POINTING, SUN_SAFE):
            guide, controller = (
                (self.guidance, self.controller) if mode == POINTING else (self.sun, self.safe_controller)
            )
            guide.step(estimate, reference)
            controller.step(estimate, reference, demand)
            if not controller.commands_coils:
                self.distribution.step(demand.torque, estimate, reference)
        elif mode == DETUMBLE:
            self.detumbling.step(estimate)
        elif mode == OPEN_LOOP:
            self.script.step(estimate.time)

    def step(self, telemetry: Telemetry) -> Command:
        """One cycle. Whatever comes in, and whatever a stage does, the command is finite and within limits."""
        estimate, time = self.estimate, telemetry.time_ns / 1e9
        elapsed = time - estimate.time if self._started else 0.0
        set_plainly(estimate, "elapsed", elapsed if abs(elapsed) < _LONGEST_GAP else _LONGEST_GAP)
        set_plainly(estimate, "time", time)
        self.events.time = time
        try:
            self._cycle(telemetry)
        except (Exception, SystemExit) as error:  # a plug-in's, most likely
            self._stage_failed(error)
        self._started = True
        if not self.actuators.issue(self.demand.torque, self._command):
            self.events.repeating(
                Severity.ERROR, Code.NOT_FINITE, "a request was not finite, so it is commanded as zero"
            )
        events = self.events.take() if self.events.pending else ()
        housekeeping = self._housekeeping.copy()
        if not self._has_attitude:
            self._withhold_estimate(housekeeping)
        return Command(telemetry.tick, self._command.copy(), housekeeping, events, math.nan, telemetry.blind)

    def sensor_status(self) -> dict[str, SensorStatus]:
        """By the label of each sensor, what navigation made of its latest sample.

        Only the MEKF tests innovations, and a sensor appears once it has tested one of that sensor's.
        """
        sensors, rows = self.navigation.status_table()
        return {
            sensor.label: SensorStatus.from_row(row, sensor)
            for sensor, row in zip(sensors, rows, strict=True)
            if not math.isnan(row.time)
        }

    def rejections(self) -> Counter[str]:
        """By the label of each sensor, the samples that the intake or navigation has turned away."""
        found = Counter(
            dict(zip((r.label for r in self.vehicle.readings), self.intake.sensors["refused"].tolist(), strict=True))
        )
        for one, count in self.navigation.refusals().items():
            found.update(
                {
                    r.label: count
                    for r in self.vehicle.readings
                    if r.device == one.device and (r.kind.has_heads or r.number == one.number)
                }
            )
        return found

    def _withhold_estimate(self, housekeeping: Array) -> None:
        """Until navigation has started, its attitude and its rate are only the values that it was made with."""
        estimate, spans = self.estimate, self.vehicle.housekeeping.spans
        self._has_attitude = self.navigation.has_started(estimate)
        self._has_rate |= self._has_attitude or any(gyro.fresh for gyro in estimate.observations.rates)
        if not self._has_attitude:
            housekeeping[spans["estimated_attitude"]] = np.nan
        if not self._has_rate:
            housekeeping[spans["estimated_body_rate"]] = housekeeping[spans["estimated_gyro_bias"]] = np.nan

    def _enter(self, mode: int) -> None:
        self._mode = self._views["mode"][0] = mode
        self.demand.torque[...] = self._dumping[...] = 0.0
        self.reference.clear()
        self.guidance.aim(self.guidance.target)
        self.sun.setup()
        if isinstance(self.guidance.target, Sun):
            self.guidance.target.setup()

    def _build(self, stage: str) -> Any:
        return FAMILIES[stage].build(getattr(self.executive.settings, stage), self.context, self._trial)

    def _rebuild(self, stage: str) -> None:
        """Start a stage afresh, with the settings that a telecommand has changed."""
        if stage == "guidance":
            self.reference.clear()
            self.guidance.aim(self._build(stage))
        elif stage in ("steering", "allocation"):
            self.distribution = Distribution(self._build("steering"), self._build("allocation"), self._dumping)
        else:
            setattr(self, stage, self._build(stage))

    def _share_housekeeping(self) -> None:
        """The values that stages pass along live in the housekeeping vector, so reporting them costs nothing."""
        stretch, values = self.vehicle.housekeeping.stretch, self._housekeeping
        self._views = view = self.vehicle.housekeeping.views(values)
        view["estimated_attitude"][:], view["attitude_uncertainty"][:] = (1.0, 0.0, 0.0, 0.0), np.nan
        names = "estimated_attitude", "estimated_body_rate", "estimated_gyro_bias", "attitude_uncertainty"
        attitude, rate, bias, uncertainty = (view[name] for name in names)
        self.estimate = Estimate(self.intake.readings, attitude, rate, bias, uncertainty)
        self.reference = Reference(values[stretch("reference_attitude", "target_attitude")])
        self.demand = Demand(view["torque_demand"], self.actuators.modules["request"].reshape(-1, 3))
        self._dumping = values[stretch("dumping_demand", "dumping_residual")]

    def _stage_failed(self, error: BaseException) -> None:
        if not (self._started or isinstance(error, ShapeError)):
            self.broken = describe_failure(error)
        self.events.repeating(Severity.ERROR, Code.STAGE_FAILED, describe_failure(error))
        self.actuators.table["request"] = self.demand.torque[...] = 0.0
