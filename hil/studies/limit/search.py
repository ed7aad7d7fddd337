"""How far a key can move from its value before the checks fail: a scan, and then bisection."""

import functools
import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hil.outputs import replacing
from hil.scenario.model import Scenario
from hil.scenario.overrides import value_at
from hil.studies import cases
from hil.studies.runner import StudyRunner
from protocol.errors import InputError

FAILING_MARK = b"# Written by `gyrostat limit`."
_HALVINGS = 20  # at most


@dataclass
class Limit:
    """The search along one key. A place on the way is a share of it, and values are in the unit that the key names."""

    key: str
    start: Any
    to: Any
    whole: bool  # whether it takes whole numbers only
    tried: dict[float, str] = field(default_factory=dict)  # each place, with why it failed; empty if it passed
    seeds: dict[float, int] = field(default_factory=dict)  # with which each failed
    failing_scenario: str | None = None
    fingerprints: dict[float, tuple[str, ...]] = field(default_factory=dict)  # of the flights at each place

    @classmethod
    def of(cls, scenario: Scenario, key: str, start: Any, to: Any) -> "Limit":
        """Without a `start` it is the scenario's value, or zero if that has none. Both ends must be valid."""
        own = value_at(scenario.resolved(), key)
        start = start if start is not None else own if own is not None else 0.0
        for what, value in (("its value in the scenario", own or 0), ("--from", start), ("--to", to)):
            if not _is_numeric(value):
                raise InputError(f"{key} cannot be moved: {what} is not a finite number or a list of them")
        try:
            ends = [np.array(end, float).tolist() for end in np.broadcast_arrays(start, to)]
        except ValueError:
            raise InputError(f"{key} is {start}, which has another shape than {to}") from None
        if ends[0] == ends[1]:
            raise InputError(f"{key} is {start} already; give --to the value to move it toward")
        limit = cls(key, ends[0], ends[1], whole=type(own) is int or (own is None and key.endswith("baud")))
        scenario.changed({key: limit.value(1.0)}).warn_of_input()
        try:
            limit.scenario_at(scenario, 0.0)
        except InputError as error:
            raise InputError(f"{error}\nGive --from a value that {key} can start at") from None
        return limit

    def value(self, place: float) -> Any:
        exact = np.add(self.start, np.subtract(self.to, self.start) * place)
        tidy = np.vectorize(lambda x: round(x) if self.whole else float(f"{x:.12g}"))
        return tidy(exact).tolist()

    def scenario_at(self, scenario: Scenario, place: float, seed: int | None = None) -> Scenario:
        return cases.varied(scenario, ({} if seed is None else {"seed": seed}) | {self.key: self.value(place)})

    @property
    def bracket(self) -> tuple[float | None, float | None]:
        """The places on either side of the first failure."""
        fails = min((place for place, reason in self.tried.items() if reason), default=None)
        return max((place for place in self.tried if fails is None or place < fails), default=None), fails

    @property
    def passes_again(self) -> list[Any]:
        """The values beyond the first failure that pass."""
        fails = self.bracket[1]
        return [self.value(p) for p, why in sorted(self.tried.items()) if fails is not None and p > fails and not why]

    @property
    def has_effect(self) -> bool:
        """False if the checks saw the same flight wherever the key stood. One without a fingerprint may differ."""
        kinds = set(self.fingerprints.values())
        is_on_the_line = self.key.startswith("link.")  # which is flown in real time, and shows in the timing
        return is_on_the_line or len(kinds) != 1 or not all(kinds.pop())

    def next_place(self, tolerance: float) -> float | None:
        """The gap must be small against the value, and against its distance from the start."""
        passes, fails = self.bracket
        if passes is None or fails is None:
            return None
        low, middle, high = (np.array(self.value(place)) for place in (passes, (passes + fails) / 2, fails))
        size = min(np.abs([low, high]).max(), np.abs(high - self.start).max())
        narrow = np.abs(high - low).max() <= tolerance * size or (middle == low).all() or (middle == high).all()
        return None if narrow else (passes + fails) / 2

    def to_json(self) -> dict[str, Any]:
        passes, fails = self.bracket
        return {
            "key": self.key,
            "from": self.value(0.0),
            "to": self.value(1.0),
            "passes": None if passes is None else self.value(passes),
            "fails": None if fails is None else self.value(fails),
            "reason": None if fails is None else self.tried[fails],
            "seed": None if fails is None else self.seeds[fails],
            "monotonic": not self.passes_again,
            "has_effect": self.has_effect,
            "passes_again": self.passes_again,
            "scenario": self.failing_scenario,
            "tried": [{"value": self.value(place), "passed": not why} for place, why in sorted(self.tried.items())],
        }

    def file_name(self, scenario: Scenario) -> str:
        return re.sub(r"[^\w.-]+", "-", f"{scenario.name}-fails-{self.key}.toml")

    def write_failing(self, scenario: Scenario, path: Path, flags: str) -> None:
        if (fails := self.bracket[1]) is not None:
            how = f"Fly it with {flags}" if flags else ""
            words = f"The nearest that fails: {self.key} = {self.value(fails)}. {how}"
            with replacing(path) as file:
                file.write(f"{FAILING_MARK.decode()} {' '.join(words.split())}\n")
                file.write(self.scenario_at(scenario, fails, self.seeds[fails]).to_toml())
            self.failing_scenario = str(path)


def _is_numeric(value: Any) -> bool:
    if isinstance(value, list):
        return bool(value) and all(map(_is_numeric, value))
    return type(value) in (int, float) and abs(value) < 1e300


def search(runner: StudyRunner, limits: list[Limit], steps: int, seeds: int, tolerance: float) -> None:
    """All keys are searched side by side. A value passes if it does with every seed."""
    scenario = runner.scenario
    runner.begin("search for limits")
    every_seed = [(scenario.seed + n) % 2**63 for n in range(seeds)]
    runner.foreseen = len(limits) * seeds * (steps + 7)

    def job(limit: Limit, place: float, seed: int) -> cases.Job:
        return cases.job(limit.scenario_at(scenario, place, seed), runner.fsw, cases.fingerprinted, of_checks=True)

    def name(limit: Limit, place: float, seed: int) -> str:
        return json.dumps({limit.key: limit.value(place), "seed": seed})

    wanted = [(limit, step / steps) for limit in limits for step in range(steps + 1)]
    for _ in range(1 + _HALVINGS):
        outcomes = runner.fly({name(*w, seed): functools.partial(job, *w, seed) for w in wanted for seed in every_seed})
        for limit, place in wanted:
            failures = (
                (seed, o["reason"]) for seed in every_seed if not (o := outcomes[name(limit, place, seed)])["passed"]
            )
            limit.seeds[place], limit.tried[place] = next(failures, (scenario.seed, ""))
            flown = (outcomes[name(limit, place, seed)] for seed in every_seed)
            limit.fingerprints[place] = tuple(outcome.get("fingerprint", "") for outcome in flown)
        wanted = [(limit, between) for limit in limits if (between := limit.next_place(tolerance)) is not None]
