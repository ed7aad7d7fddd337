"""The decisions of a cycle: carry out telecommands, isolate faults, and choose the mode."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from fsw.control import controllers
from fsw.fdir.monitor import Monitor
from fsw.guidance import targets
from fsw.guidance.sun import Sun
from fsw.mission import telecommands
from fsw.modes.progress import Progress
from fsw.modes.transitions import OPEN_LOOP, POINTING, STANDBY, Modes, Situation
from fsw.sensors.driver import knows_the_sun
from fsw.sensors.observations import Observation
from fsw.sensors.validation import SensorValidation
from fsw.settings import FlightSettings
from fsw.stage import Context
from fsw.values import Estimate
from protocol.core.settings import explain, or_infinite
from protocol.events import Event
from protocol.telecommands import Telecommand, accepted, numbered_timeline, refused
from protocol.wire.messages import MODES

Timeline = Sequence[tuple[float, dict[str, Any]]]  # stored telecommands, each with its time
_REMEMBERED = 64  # answers, for telecommands that are sent again
_LEAST_PATIENCE = 20  # samples
_FIRST_SAMPLES = 3  # of the slowest sensor, for which a first attitude is always awaited


class Executive:
    """Executes telecommands, runs the fault monitor, and chooses the mode."""

    def __init__(
        self,
        settings: FlightSettings,
        timeline: Timeline,
        context: Context,
        validation: SensorValidation,
        rebuild: Callable[[str], None],
    ) -> None:
        self.settings = settings
        self._rebuild = rebuild
        self._vehicle, _, self._events, observations = context
        self._can_find_sun = bool(observations.suns) or knows_the_sun(self._vehicle)

        def slowest(*sensors: Observation) -> float:
            return max((one.interval for one in sensors), default=self._vehicle.period)

        # A gyro's sample stands until the next, which may come a tick late. Without one, the rate comes of two fixes.
        interval = slowest(*observations.rates or observations.attitudes)
        glitch = interval if observations.rates else 2 * interval
        if interval > self._vehicle.period:
            glitch += self._vehicle.period
        self.modes = Modes(settings.mode, settings.modes.dwell, glitch - self._vehicle.slack, self._events)
        longest = slowest(*observations.rates, *observations.attitudes, *observations.directions)
        self._progress = Progress(max(settings.modes.patience, _LEAST_PATIENCE * longest), self._events)
        self._by_coils = settings.turns_by_coils()
        self._tumbling_above = or_infinite(settings.modes.tumbling_above)
        self.monitor = Monitor(settings.monitor, context, validation)
        self._monitors = settings.monitor is not None
        self._timeline = deque(numbered_timeline(timeline))
        self._answers: dict[int, tuple[dict[str, Any], Event]] = {}
        self._knew_attitude = False
        self._attitude_timeout = max(settings.modes.attitude_timeout, _FIRST_SAMPLES * longest)
        self._waited = 0.0  # s since the start, for a first attitude

    def step(self, estimate: Estimate, orders: Sequence[Telecommand], sun: Sun) -> int:
        """Make this cycle's decisions, and return its mode."""
        while self._timeline and self._timeline[0][0] <= estimate.time + self._vehicle.slack:
            _, stored = self._timeline.popleft()
            answer = self._answer(stored)
            if stored not in orders:  # the plant may have sent it too, and then one answer does for both
                self._events.pending.append(answer)
        for order in orders:
            self._events.pending.append(self._answer(order)._replace(answers=order.id))
        if self._monitors:
            self.monitor.step(estimate)
        modes = self.modes
        known = estimate.attitude_known
        self._knew_attitude |= known
        if not self._knew_attitude:
            self._waited += max(estimate.elapsed, 0.0)
        if modes.mode not in (STANDBY, OPEN_LOOP):
            rate = math.hypot(*estimate.rate.tolist())
            settled = modes.mode == POINTING and known and self.monitor.three_axis and not modes.waiting
            if rate > self._tumbling_above or not settled:
                now = self._situation(estimate, rate, sun)
                modes.step(now, estimate.time)
                self._progress.step(modes.mode, now, rate, sun.off_sun, estimate.time)
                return modes.mode
        self._progress.mode = -1
        return modes.mode

    def _situation(self, estimate: Estimate, rate: float, sun: Sun) -> Situation:
        limits = self.settings.modes
        known = estimate.attitude_known
        guidance = self._by_coils and targets.of(self.settings.guidance)
        return Situation(
            calm=rate < limits.detumbled_below and (known or not estimate.gyro_lost),
            tumbling=rate > self._tumbling_above and self._vehicle.counts["magnetorquer"] > 0,
            on_sun=sun.off_sun < limits.sun_found_within or not self._can_find_sun,
            attitude_known=known,
            attitude_lost=self._knew_attitude and not known,
            attitude_overdue=self._attitude_is_overdue(),
            three_axis=self.monitor.three_axis,
            ordered=self.modes.ordered,
            skips_sun=bool(guidance and guidance.needs_attitude and not guidance.is_step),
        )

    def _attitude_is_overdue(self) -> bool:
        if self._knew_attitude or self._waited < self._attitude_timeout - self._vehicle.slack:
            return False
        settings = self.settings
        return controllers.of(settings.controller).needs_navigation and targets.of(settings.guidance).needs_attitude

    def _answer(self, order: Telecommand) -> Event:
        if order.id not in self._answers or repr(self._answers[order.id][0]) != repr(order.body):  # repr, for a NaN
            self._answers[order.id] = order.body, self._execute(order.body)
            if len(self._answers) > _REMEMBERED:
                del self._answers[next(iter(self._answers))]
        return self._answers[order.id][1]

    def _execute(self, body: dict[str, Any]) -> Event:
        try:
            match order := telecommands.parse(body, self.settings, self._vehicle):
                case telecommands.ChangeMode(mode="pointing") if not self.monitor.three_axis:
                    raise ValueError("three-axis control is lost; mark a device healthy first")
                case telecommands.ChangeMode():
                    self.modes.enter(MODES.index(order.mode), "by telecommand", ordered=True)
                case telecommands.Mark():
                    self.monitor.mark(order.device, order.index + 1, failed=order.health == "failed")
                case telecommands.Reconfigure():
                    self.settings = order.settings
                    for stage in order.stages:
                        self._rebuild(stage)
        except ValueError as error:
            return refused(body, explain(error))
        return accepted(body)
