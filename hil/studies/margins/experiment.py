"""The flights of a measurement: settle, find the loop's speed with a step, and excite one axis with a multisine."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from hil.adapters.specification import FswSpec
from hil.options import Options
from hil.rows import LoggedEvent
from hil.running.listener import Listener
from hil.running.plant_runner import PlantRunner
from hil.scenario.model import Scenario
from hil.studies.margins.injector import Injector
from hil.studies.margins.multisine import Multisine
from protocol.core.jit import Array
from protocol.core.units import DEGREE
from protocol.errors import GyrostatError
from protocol.events import Code

_FIRST_WINDOW, _LAST_WINDOW = 25.0, 1600.0  # s of settling; each is twice the one before
_STILL_TORQUE, _STILL_RATE = 1e-4, 1e-6  # of full, and rad/s
_STEADY = 0.7  # a spread that changes less than this from window to window is noise, and no transient
_STEP, _LARGEST_STEP, _STEP_OVER_NOISE = 0.1, 0.3, 10.0  # the first two of full
_LONGEST_ANSWER = 60.0  # s
_USE, _SWING = 0.4, 0.3 * DEGREE  # of the limits and of the attitude, which the multisine may reach
_UPSETS = Code.ISOLATED, Code.MODE, Code.RECOVERY, Code.SATURATED, Code.STAGE_FAILED, Code.WATCHDOG, Code.NOT_FINITE
_MONITOR = ". A monitor may take the test for a fault: give a smaller --amplitude, or make it more patient"


class UnmeasurableError(GyrostatError):
    """The loop is not one that has margins, or not as it stands."""

    exit_code = 1


class Stretch(NamedTuple):
    """A row a tick."""

    sent: Array
    applied: Array
    use: Array
    rate: Array


@contextlib.contextmanager
def experiment(
    scenario: Scenario, software: FswSpec, options: Options, listener: Listener, amplitude: float
) -> Iterator["Experiment"]:
    """On a loop that has flown the scenario to its end, and has settled."""
    with contextlib.ExitStack() as stack:
        yield Experiment(PlantRunner(stack, scenario, software, options, listener), scenario, amplitude)


class Experiment:
    """Its results are plain data, so that a worker can return them and a study can store them."""

    def __init__(self, runner: PlantRunner, scenario: Scenario, amplitude: float) -> None:
        self._runner, self._period, self._amplitude = runner, scenario.vehicle.period, amplitude
        for _ in range(scenario.last_tick + 1):
            runner.loop.step()
        plant = runner.loop.plant
        self._truth = scenario.truth(scenario.vehicle).views(plant.truth)
        self._injector = Injector(plant, self._truth)
        runner.loop.inject = self._injector.inject
        self._doubts: list[str] = []
        self._upsets: dict[str, str] = {}
        if not len(self._injector.axes):
            raise UnmeasurableError("no actuator is left that a torque could be added to")
        self._settle()
        runner.recorder.on_event = self._hear

    def step_test(self) -> dict[str, Any]:
        """A rough crossover for each axis, from the time in which the loop takes up half of a step."""
        injector, crossovers = self._injector, []
        for axis, full in enumerate(injector.full):
            step = min(max(_STEP * full, _STEP_OVER_NOISE * self._noise[axis]), _LARGEST_STEP * full)
            ticks = self._answer(axis, step * min(1.0, self._amplitude))
            self._rest(20 * ticks)
            crossovers.append(0.7 / (ticks * self._period))
        quiet = bool((self._noise < 10 * _STILL_TORQUE * injector.full).all())
        found = {"crossovers": crossovers, "quiet": quiet, "from_tachometers": injector.from_tachometers}
        return found | {"axes": injector.axes.tolist()} | self._remarks()

    def excite(self, axis: int, multisine: Multisine, periods: int, from_tachometers: bool) -> dict[str, Any]:
        """One column of the spectra of the torque that was sent and of that which was applied."""
        injector = self._injector
        if injector.from_tachometers != from_tachometers:
            injector.from_tachometers = from_tachometers
            self._settle()
        torques = np.outer(multisine.wave(), np.eye(len(injector.axes))[axis]) * injector.full[axis]
        torques *= _STEP * min(1.0, self._amplitude)
        trial = self._fly(torques)
        swing = np.linalg.norm(np.cumsum(trial.rate - trial.rate.mean(axis=0), axis=0), axis=1).max() * self._period
        room = min(_USE, 0.8 * (1 - self._use)) / max(trial.use.max() - self._use, 1e-3)
        torques *= min(room, _SWING / max(swing, 1e-12)) * self._amplitude
        self._fly(torques)
        flown = [self._fly(torques) for _ in range(periods)]
        spectra = (np.fft.rfft([getattr(one, name) for one in flown], axis=1) for name in ("sent", "applied"))
        return multisine.summary(*spectra) | self._remarks()

    def _settle(self) -> None:
        window, before = max(_FIRST_WINDOW, 50 * self._period), np.full(2, np.inf)
        while True:
            flown, full = self._rest(round(window / self._period)), self._injector.full
            self._level, self._noise, self._use = flown.sent.mean(axis=0), flown.sent.std(axis=0), flown.use.mean()
            spread = np.array([(self._noise / full).max() / _STILL_TORQUE, flown.rate.std(axis=0).max() / _STILL_RATE])
            calm = np.mean(flown.use >= 1) < 0.01 and (self._noise < _LARGEST_STEP * full / 3).all()
            if calm and ((spread < 1) | ((_STEADY * before < spread) & (_STEADY * spread < before))).all():
                break
            if window >= _LAST_WINDOW:
                if not calm:
                    time = self._runner.loop.plant.time
                    raise UnmeasurableError(
                        f"the loop does not settle: at {time:.0f} s its commands still swing by "
                        f"{(self._noise / full).max():.0%} of full and reach {flown.use.max():.0%} of their limits. "
                        "It may be unstable, saturated, very noisy, or following a target that moves"
                    )
                self._doubts.append("the vehicle's motion was still changing when the measurement began")
                break
            window, before = 2 * window, spread
        if len(self._injector.axes) == 3:  # gimbals may have moved
            self._injector.aim()

    def _answer(self, axis: int, step: float) -> int:
        injector = self._injector
        injector.wanted = step * np.eye(len(injector.axes))[axis]
        for ticks in range(1, math.ceil(_LONGEST_ANSWER / self._period) + 1):
            self._runner.loop.step()
            if (answer := (self._level[axis] - injector.sent[axis]) / step) >= 0.5:
                return ticks
            if answer <= -0.5 and injector.has_servos and not injector.from_tachometers:
                injector.from_tachometers = True  # since its speed commands follow the wheels
                self._settle()
                return self._answer(axis, step)
        raise UnmeasurableError(
            f"the flight software did not take up half of a step of {step:.3g} N m about "
            f"{axis_name(injector.axes[axis])} within {_LONGEST_ANSWER:g} s. It may not be holding a target, "
            "or friction may swallow the step" + "".join(f"; {upset}" for upset in self._upsets.values())
        )

    def _rest(self, ticks: int) -> Stretch:
        return self._fly(np.zeros((ticks, len(self._injector.axes))))

    def _fly(self, torques: Array) -> Stretch:
        injector, step, rate = self._injector, self._runner.loop.step, self._truth["true_body_rate"]
        flown = Stretch(
            np.empty_like(torques), np.empty_like(torques), np.empty(len(torques)), np.empty((len(torques), 3))
        )
        for i, wanted in enumerate(torques):
            injector.wanted = wanted
            step()
            flown.sent[i] = injector.sent
            flown.applied[i] = injector.applied
            flown.use[i] = injector.use
            flown.rate[i] = rate
        return flown

    def _hear(self, event: LoggedEvent) -> None:
        if event.code in _UPSETS:
            advice = _MONITOR if event.code == Code.ISOLATED else ""
            self._upsets.setdefault(event.code, f"the loop changed under the test ({event.code}: {event.text}){advice}")

    def _remarks(self) -> dict[str, Any]:
        return {"doubts": [*self._doubts, *self._upsets.values()]}


def axis_name(direction: Any) -> str:
    if np.max(direction) == 1:
        return "xyz"[np.argmax(direction)]
    return f"({', '.join(f'{part:.2f}' for part in direction)})"
