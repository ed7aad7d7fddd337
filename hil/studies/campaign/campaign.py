"""A Monte Carlo campaign: numbered cases of one scenario, each with its own draw and its own seed."""

import functools
import json
import math
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

from hil.files import warn
from hil.outputs import replacing
from hil.record.export.formats import cell
from hil.studies import cases
from hil.studies.draws import draw, trials
from hil.studies.inert_keys import NO_EFFECT
from hil.studies.runner import StudyRunner
from hil.verdict.result import Verdict

_Z = 1.959964  # for 95% confidence


class Tally(NamedTuple):
    runs: int
    passed: int
    crashed: int

    @property
    def interval(self) -> tuple[float, float]:
        """Wilson's 95% interval for the pass rate, which holds at rates of 0 and 1 too."""
        centre = (self.passed + _Z**2 / 2) / (self.runs + _Z**2)
        half = _Z * math.sqrt(self.passed * (self.runs - self.passed) / self.runs + _Z**2 / 4) / (self.runs + _Z**2)
        return max(0.0, centre - half), min(1.0, centre + half)

    def describe(self) -> str:
        low, high = self.interval
        crashes = f"; {self.crashed} crashed" if self.crashed else ""
        return (
            f"{self.passed} of {self.runs} cases passed{crashes}. "
            f"The pass rate is {low:.1%} to {high:.1%} with 95% confidence."
        )


class WorstCase(NamedTuple):
    case: int
    verdict: Verdict


class Campaign:
    def __init__(self, runner: StudyRunner, runs: int) -> None:
        self.scenario, self.fsw, self.runs, self._runner = runner.scenario, runner.fsw, runs, runner
        # This refuses bad dispersions before any file is made.
        self._first_draws, first = draw(self.scenario, self.scenario.dispersions, 1)
        first_tick = cases.first_tick(first, self.fsw)
        runner.begin("campaign", first_tick)
        self.template, self.store = first_tick.result, runner.store
        self._draws: dict[int | str, dict[str, Any]] = {}  # of the cases that are in flight
        self.notes: list[str] = []  # what a reader must know to trust the pass rate
        self.inert_keys: list[str] = []  # those that are dispersed in vain

    def fly(self) -> Tally:
        """Run the cases that have no outcome yet. The table is written even if this is interrupted."""
        judged = Counter("verdicts" in outcome for _, outcome in self.outcomes())
        if judged[False]:
            warn(
                f"{judged[False]} cases in {self.store.folder} are from a release that measured pointing from the "
                "flight software's own target. They are kept; to judge them from the truth, give --out a new folder"
            )
        if not self.scenario.checks:
            self._doubt(f"{self.scenario.name} has no checks, so every case that runs to its end counts as passed")
        self._runner.foreseen = self.runs
        try:
            self.inert_keys = self._runner.inert_keys(lambda: trials(self.scenario, self.scenario.dispersions))
            for key in self.inert_keys:
                self._doubt(f"the dispersion of {key} has {NO_EFFECT}")
            wanted = ((case, functools.partial(self._job, case)) for case in range(1, self.runs + 1))
            self._runner.fly_each(wanted, lambda case, outcome: outcome | {"draws": self._draws.pop(case)})
        finally:
            tally = self._write_table()
        self._note_remarks()
        return tally

    def worst_cases(self) -> list[WorstCase]:
        """For each check, the case with the least margin. One with no value for it is worse than any."""
        worst: dict[int, tuple[float, WorstCase]] = {}
        for case, outcome in self.outcomes():
            values = outcome["checks"] or [math.nan] * len(self.template.checks)
            for i, (check, value) in enumerate(zip(self.template.checks, values, strict=False)):
                verdict = check._replace(value=value, lack="")
                margin = -math.inf if math.isnan(value) else verdict.margin
                if i not in worst or margin < worst[i][0]:
                    worst[i] = margin, WorstCase(case, verdict)
        return [found for _, found in worst.values()]

    def outcomes(self) -> Iterator[tuple[int, Any]]:
        return self.store.cases(self.runs)

    def _doubt(self, text: str) -> None:
        warn(text)
        self.notes.append(f"Warning: {text}.")

    def _note_remarks(self) -> None:
        """A case that passed with a note is no plain pass here either."""
        first, count = "", 0
        for case, outcome in self.outcomes():
            if outcome["passed"] and outcome.get("notes"):
                first, count = first or f"Case {case}: {' '.join(outcome['notes'])}", count + 1
        if count:
            self.notes.append(f"{count:,} case(s) passed with a note. {first}")

    def _job(self, case: int) -> cases.Job:
        self._draws[case], scenario = draw(self.scenario, self.scenario.dispersions, case)
        return cases.job(scenario, self.fsw)

    def _write_table(self) -> Tally:
        choices = {name for name, dispersion in self.scenario.dispersions.items() if dispersion.values}
        drawn, metrics, checks = _flat(self._first_draws, choices), self.template.metrics, self.template.checks
        for _, outcome in self.outcomes():  # a case may lack some
            drawn |= _flat(outcome["draws"], choices)
        runs = passed = crashed = 0
        with replacing(self.store.folder / "results.csv") as file:
            headings = ["case", *drawn, *metrics, *(f"check: {check.name}" for check in checks), "verdict", "reason"]
            file.write(",".join(map(cell, headings)) + "\n")
            for case, outcome in self.outcomes():
                values = [*map(_flat(outcome["draws"], choices).get, drawn), *map(outcome["metrics"].get, metrics)]
                values += (outcome["checks"] + [None] * len(checks))[: len(checks)]
                file.write(
                    ",".join(map(cell, [case, *values, "pass" if outcome["passed"] else "fail", outcome["reason"]]))
                    + "\n"
                )
                runs, passed, crashed = runs + 1, passed + outcome["passed"], crashed + outcome["crashed"]
        return Tally(runs, passed, crashed)


def _flat(draws: dict[str, Any], choices: set[str]) -> dict[str, Any]:
    """A column for each number of a draw. A choice has one column, whatever it holds."""
    flat: dict[str, Any] = {}
    for name, value in draws.items():
        if isinstance(value, list) and name not in choices:
            flat |= _flat({f"{name}.{i}": item for i, item in enumerate(value, 1)}, set())
        else:
            flat[name] = json.dumps(value) if isinstance(value, list | dict) else value
    return flat
