"""Multi-objective tuning by NSGA-II (Deb et al. 2002), after Noumi et al.

Every design is flown as an ordinary scenario, so what is tuned is what flies. The search is seeded and
each flight is saved under a digest of its scenario, so a resumed search retraces its steps at no cost.
"""

import functools
import hashlib
import json
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hil.files import warn
from hil.scenario.model import Scenario
from hil.scenario.studies import Dispersion, Variable
from hil.studies import cases
from hil.studies.draws import draw
from hil.studies.inert_keys import NO_EFFECT, Trial
from hil.studies.runner import StudyRunner
from protocol.core.jit import Array
from protocol.core.spelling import unknown
from protocol.errors import InputError

_NUDGE = 1e-3  # rad; the default perturbation of a finalist's start
_UNFLYABLE = 1e3  # the violation of a design that cannot be flown at all, beyond any pointing error


@dataclass
class Design:
    values: dict[str, float]  # by variable, as `key` or `key@situation`
    scores: Array = field(default_factory=lambda: np.empty(0))  # a row for each situation, a column for each objective
    violation: float = 0.0  # zero if it settles in every situation
    perturbed: Array | None = None  # a finalist's weighted scores, a row for each perturbed run


class Search:
    def __init__(self, runner: StudyRunner) -> None:
        scenario, fsw, self._runner = runner.scenario, runner.fsw, runner
        if scenario.tuning is None:
            raise InputError(f"{scenario.name} has no [tuning] table; `gyrostat scenarios slew-tuning` shows one")
        self.scenario, self.tuning, self.fsw = scenario, scenario.tuning, fsw
        self.situations = {name: situation for name, situation in self.tuning.situations.items() if situation.weight}
        if not self.situations:
            raise InputError("tuning.situations: every weight is zero")
        self._weights = np.array([situation.weight for situation in self.situations.values()])
        self.variables: dict[str, Variable] = {}
        for name, variable in self.tuning.variables.items():
            if variable.situation and variable.situation not in self.tuning.situations:
                raise InputError(
                    f"tuning.variables.{name}: {unknown('situation', variable.situation, self.tuning.situations)}"
                )
            apart = [s for s in self.situations if variable.situation in (None, s)]
            self.variables |= dict.fromkeys(
                [name] if variable.shared and not variable.situation else [f"{name}@{s}" for s in apart], variable
            )
        self._free = [name for name, variable in self.variables.items() if variable.low < variable.high]
        if not self._free:
            raise InputError("tuning.variables: nothing is left to vary")

        middle = self._design(np.full(len(self._free), 0.5))
        first_ticks = [cases.first_tick(self.flown(middle, situation), fsw) for situation in self.situations]
        templates = [first_tick.result for first_tick in first_ticks]
        self.units = templates[0].units | {check.name: check.unit for check in templates[0].checks}
        self._checks = [check.name for check in templates[0].checks]
        for objective in self.tuning.objectives:
            if objective not in (known := [*templates[0].metrics, *self._checks]):
                raise InputError(f"tuning.objectives: {unknown('metric or check', objective, known)}")
        runner.begin("tuning", first_ticks[0])
        runner.foreseen, self.store = self.total * len(self.situations), runner.store
        self.tried: list[Array] = []  # the weighted scores of every feasible design
        self.notes: list[str] = []  # what a reader must know to choose a design
        self.has_varied = True  # whether any variable has had an effect

    @property
    def total(self) -> int:
        """How many designs will be flown, at most."""
        return self.tuning.population * self.tuning.generations + self.tuning.finalists * self.tuning.perturbed_runs

    def flown(self, design: Design, situation: str) -> Scenario:
        values = {
            name.partition("@")[0]: v for name, v in design.values.items() if name.partition("@")[2] in ("", situation)
        }
        return cases.varied(self.scenario, {"tuning": None} | self.situations[situation].set | values)

    def weighted(self, scores: Array) -> Array:
        return self._weights @ scores / self._weights.sum()

    def run(self) -> list[Design]:
        """The front, best in the first objective first. Its finalists have been flown again, perturbed."""
        from pymoo.algorithms.moo.nsga2 import NSGA2
        from pymoo.core.problem import Problem

        inert = self._runner.inert_keys(self._trials)
        self.has_varied = len(inert) < len(self._trials())
        for key in inert:
            warn(text := f"the variable {key} has {NO_EFFECT}")
            self.notes.append(f"Warning: {text}.")
        problem = Problem(n_var=len(self._free), n_obj=len(self.tuning.objectives), n_ieq_constr=1, xl=0.0, xu=1.0)
        algorithm = NSGA2(pop_size=self.tuning.population)
        algorithm.setup(problem, termination=("n_gen", self.tuning.generations), seed=self.scenario.seed % 2**32)
        front: list[Design] = []
        for _ in range(self.tuning.generations):
            if (population := algorithm.ask()) is None:
                break
            designs = [self._design(x) for x in population.get("X")]
            for design, (scores, violation) in zip(
                designs, self._score([(design, 0) for design in designs]), strict=True
            ):
                design.scores, design.violation = scores, violation
            objectives = np.array([self.weighted(design.scores) for design in designs])
            population.set(
                "F", np.nan_to_num(objectives, nan=1e30, posinf=1e30), "G", np.array([[d.violation] for d in designs])
            )
            algorithm.tell(infills=population)
            feasible = [design for design in designs if not design.violation]
            self.tried += [self.weighted(design.scores) for design in feasible]
            front = self._undominated(front + feasible)

        spread = np.linspace(0, len(front) - 1, min(len(front), self.tuning.finalists)).round().astype(int)
        for design in (front[i] for i in spread):
            again = self._score([(design, run) for run in range(1, self.tuning.perturbed_runs + 1)])
            rows = [np.where(violation, np.inf, self.weighted(scores)) for scores, violation in again]
            design.perturbed = np.reshape(rows, (-1, len(self.tuning.objectives)))
        self._note_failed_checks(front)
        return front

    def _note_failed_checks(self, front: list[Design]) -> None:
        """The search asks only that a design settles, so a finalist may yet fail a check of the scenario."""
        for number, design in enumerate(front, 1):
            for situation in self.situations if design.perturbed is not None else ():
                job = self._job(design, situation, 0)
                if job and (reason := self.store.get(_name_of(job))["reason"]):
                    where = f" in the situation {situation}" if len(self.situations) > 1 else ""
                    self.notes.append(f"Design {number} fails a check{where}: {reason}.")

    def _trials(self) -> dict[str, list[Trial]]:
        """Each variable at its bounds, with the others in the middle of theirs."""
        middle, found = self._design(np.full(len(self._free), 0.5)), dict[str, list[Trial]]()
        flown = {situation: self.flown(middle, situation) for situation in self.situations}
        for name in self._free:
            key, _, own = name.partition("@")
            bounds = self.variables[name].high, self.variables[name].low
            situations = [own] if own else list(self.situations)
            found.setdefault(key, []).extend(Trial(one, flown[one], bound) for bound in bounds for one in situations)
        return found

    def _design(self, x: Array) -> Design:
        shares, values = dict(zip(self._free, x.tolist(), strict=True)), {}
        for name, variable in self.variables.items():
            low, high, share = variable.low, variable.high, shares.get(name, 0.0)
            values[name] = min(high, low * (high / low) ** share if variable.log else low + share * (high - low))
        return Design(values)

    def _undominated(self, designs: list[Design]) -> list[Design]:
        front: list[Design] = []
        for design in sorted(designs, key=lambda design: self.weighted(design.scores).tolist()):
            if not any(np.all(self.weighted(other.scores) <= self.weighted(design.scores)) for other in front):
                front.append(design)
        return front

    def _score(self, wanted: Sequence[tuple[Design, int]]) -> list[tuple[Array, float]]:
        """Fly each design in each situation: as it stands for run 0, and perturbed for any other."""
        names: list[str | None] = []

        def flights() -> Iterable[tuple[str, Callable[[], cases.Job]]]:
            for design, run in wanted:
                for situation in self.situations:
                    job = self._job(design, situation, run)
                    name = _name_of(job) if job else None
                    names.append(name)
                    if job and name:
                        yield name, functools.partial(dict, job)

        self._runner.fly_each(flights(), lambda name, outcome: outcome | {"envelope": []})
        read = [self._read(self.store.get(name) if name else None) for name in names]
        groups = (read[i : i + len(self.situations)] for i in range(0, len(read), len(self.situations)))
        return [
            (np.array([scores for scores, _ in group]), sum(violation for _, violation in group)) for group in groups
        ]

    def _job(self, design: Design, situation: str, run: int) -> cases.Job | None:
        try:
            scenario = self.flown(design, situation)
        except InputError:  # within the bounds, but not a valid scenario
            return None
        nudge = (
            {"initial.gimbal_angles": Dispersion(type="normal", sigma=_NUDGE)}
            if scenario.vehicle.counts["gimbal"]
            else {"initial.attitude": Dispersion(type="attitude", within=_NUDGE)}
        )
        return cases.job(draw(scenario, self.tuning.perturbations or nudge, run)[1] if run else scenario, self.fsw)

    def _read(self, outcome: Any) -> tuple[list[float], float]:
        if outcome is None or outcome["crashed"] or outcome.get("errors"):
            return [math.nan] * len(self.tuning.objectives), _UNFLYABLE
        known = dict(zip(self._checks, outcome["checks"], strict=False)) | outcome["metrics"]
        scores = [known.get(objective, math.nan) for objective in self.tuning.objectives]
        if math.isfinite(known["settling_time"] + sum(scores)):
            return scores, 0.0
        off = np.nan_to_num(known["final_pointing_error"], nan=math.pi)  # so that the search can close in
        return scores, 1.0 + float(off)


def _name_of(job: cases.Job) -> str:
    return hashlib.sha256(json.dumps(job["scenario"]).encode()).hexdigest()
