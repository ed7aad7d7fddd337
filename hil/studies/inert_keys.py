"""Finds the keys that a study varies in vain, by flying with and without the change and comparing every row."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from hil.scenario.model import Scenario
from hil.studies import cases
from hil.studies.under_test import UnderTest
from hil.studies.workers import Workers
from protocol.errors import InputError

NO_EFFECT = "no effect in the cases that were tried: with its other values, they fly the same in every row"
_BRIEF = 20  # ticks, within which most keys show


class Trial(NamedTuple):
    """A scenario, and another value for one of its keys."""

    case: str  # trials with the same name share their scenario
    scenario: Scenario
    value: Any


def inert_keys(trials: Mapping[str, Iterable[Trial]], fsw: UnderTest, workers: Workers) -> list[str]:
    """The keys for which no trial changes anything. A key is tried no further once one has."""
    suspects = {key: iter(own) for key, own in trials.items()}
    inert: list[str] = []
    flown: dict[tuple[str, bool], str] = {}  # the fingerprints of the unchanged scenarios
    is_first = True
    while suspects:
        upcoming = {key: next(own, None) for key, own in suspects.items()}
        inert += [key for key, trial in upcoming.items() if trial is None]
        tried = {key: trial for key, trial in upcoming.items() if trial is not None}
        if is_first:
            tried = _unchanged(tried, True, flown, fsw, workers)
        suspects = {key: suspects[key] for key in _unchanged(tried, False, flown, fsw, workers)}
        is_first = False
    return [key for key in trials if key in inert]


def _unchanged(
    trials: dict[str, Trial], briefly: bool, flown: dict[tuple[str, bool], str], fsw: UnderTest, workers: Workers
) -> dict[str, Trial]:
    """Those that fly exactly as their scenario does. One that cannot be flown has plainly changed something."""

    def job(scenario: Scenario, changes: dict[str, Any]) -> cases.Job:
        if briefly:
            changes = changes | {"duration": min(scenario.duration, _BRIEF * scenario.vehicle.period)}
        return cases.job(cases.varied(scenario, changes), fsw, cases.fingerprinted)

    def jobs() -> Iterator[tuple[Any, cases.Job]]:
        for case, scenario in {trial.case: trial.scenario for trial in trials.values()}.items():
            if (case, briefly) not in flown:
                yield (case, briefly), job(scenario, {})
        for key, trial in trials.items():
            try:
                yield key, job(trial.scenario, {key: trial.value})
            except InputError:
                continue

    changed: dict[str, str] = {}
    for name, outcome in workers(jobs()):
        fingerprint = "" if outcome.get("errors") else outcome.get("fingerprint", "")
        if name in trials:
            changed[name] = fingerprint
        else:
            flown[name] = fingerprint
    return {key: one for key, one in trials.items() if changed.get(key) and changed[key] == flown[one.case, briefly]}
