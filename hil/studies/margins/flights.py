"""Where the flights of a margin measurement are flown: each afresh on a worker, or all in turn against one board."""

import functools
import json
from collections.abc import Callable
from typing import Any

from hil.adapters.specification import specify
from hil.options import Links, Options
from hil.running.listener import Listener
from hil.scenario.model import Scenario
from hil.studies import cases
from hil.studies.margins.experiment import UnmeasurableError, experiment
from hil.studies.margins.injector import torquers
from hil.studies.margins.measurement import Measurement, measure
from hil.studies.margins.multisine import Multisine
from hil.studies.runner import Progress, StudyRunner
from hil.studies.under_test import UnderTest
from protocol.errors import InputError


def held_from(scenario: Scenario, at: float | None) -> Scenario:
    """The scenario up to a time, by default its end. After that nothing more is ordered, and no fault comes or goes."""
    torquers(scenario.vehicle)
    if at is not None and not 0 <= at <= scenario.duration:
        raise InputError(f"--at {at:g} is not within the run, which lasts {scenario.duration:g} s")
    end, table = max(scenario.duration if at is None else at, scenario.vehicle.period), scenario.resolved()
    changes = {
        name: [{k: v for k, v in e.items() if k != "until" or v <= end} for e in table[name] if e["at"] <= end]
        for name in ("faults", "timeline")
    }
    return cases.varied(scenario, changes | {"duration": end, "checks": []})


def on_workers(runner: StudyRunner, periods: int | None, amplitude: float) -> Measurement:
    def fly(*orders: tuple[Any, ...]) -> list[cases.Outcome]:
        job = functools.partial(cases.job, runner.scenario, runner.fsw, _flight, amplitude=amplitude)
        outcomes = runner.fly({json.dumps([amplitude, *o]): functools.partial(job, order=o) for o in orders})
        for failed in (outcome for outcome in outcomes.values() if outcome.get("crashed")):
            raise UnmeasurableError(failed["reason"])
        return list(outcomes.values())

    def excite(count: int, *how: Any) -> list[cases.Outcome]:
        return fly(*((axis, *how) for axis in range(count)))

    runner.begin("margin measurement")
    runner.foreseen = 4
    return _or_refused(lambda: measure(fly(())[0], excite, runner.scenario.vehicle.period, periods))


def _flight(scenario: Scenario, fsw: UnderTest, amplitude: float, order: tuple[Any, ...]) -> cases.Outcome:
    """Run one excitation, or the step test if `order` is empty."""
    with experiment(scenario, fsw.software, fsw.options(), Listener(quiet=True), amplitude) as loop:
        return loop.excite(*order) if order else loop.step_test()


def on_a_board(
    scenario: Scenario,
    link: Links,
    options: Options,
    listener: Listener,
    progress: Progress,
    periods: int | None,
    amplitude: float,
) -> Measurement:
    def measured() -> Measurement:
        with experiment(scenario, specify(link, options), options, listener, amplitude) as loop:

            def excite(count: int, multisine: Multisine, *how: Any) -> list[cases.Outcome]:
                columns = []
                for axis in range(count):
                    progress(1 + axis, 1 + count)
                    columns.append(loop.excite(axis, multisine, *how))
                return columns

            return measure(loop.step_test(), excite, scenario.vehicle.period, periods)

    return _or_refused(measured)


def _or_refused(measured: Callable[[], Measurement]) -> Measurement:
    try:
        return measured()
    except UnmeasurableError as error:
        return Measurement([str(error)])
