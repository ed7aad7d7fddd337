"""A fault sweep: each fault alone in each device, and a table of the failure modes."""

import functools
import json
import math
import shlex
from collections import Counter
from typing import NamedTuple

from hil import plugins
from hil.outputs import replacing
from hil.record.export.formats import cell
from hil.scenario.model import Scenario
from hil.studies import cases
from hil.studies.runner import StudyRunner
from hil.studies.sweep.failure_modes import Choice, Entry, faults_of, isolated_devices, isolation, new_signs, watched
from protocol.errors import InputError
from protocol.telecommands import PLANT_COMMANDS
from sim.config.faults import Fault


class FailureMode(NamedTuple):
    """One row of the table, in SI."""

    device: str
    number: int
    type: str
    fault: str  # in words
    at: float
    detected: bool
    detected_after: float  # NaN if it was not
    detected_by: str
    isolated: list[str]
    isolation: str  # right, unit, wrong, or empty
    worst_pointing_error: float
    final_mode: str
    passed: bool
    reason: str
    command: str
    untested: str  # why it could not have failed, if it could not


class Sweep(NamedTuple):
    """Single points of failure come first among `modes`: the faults that fail the run by themselves."""

    modes: list[FailureMode]
    notes: list[str]
    baseline: cases.Outcome  # of the run without a fault
    sound: bool  # whether that run passed, but for checks that need the scenario's own faults

    @property
    def passed(self) -> bool:
        """Something was tested, and nothing failed."""
        has_tested = not all(mode.untested for mode in self.modes)
        return self.sound and has_tested and all(mode.passed for mode in self.modes)

    def totals(self) -> dict[str, int]:
        isolations = Counter(mode.isolation for mode in self.modes)
        return {
            "runs": len(self.modes),
            "failed": sum(not mode.passed for mode in self.modes),
            "detected": sum(mode.detected for mode in self.modes),
            "failed_undetected": sum(not (mode.passed or mode.detected) for mode in self.modes),
            "isolated_rightly": isolations["right"] + isolations["unit"],
            "isolated_wrongly": isolations["wrong"],
        }

    def describe(self) -> str:
        return (
            "{failed} of {runs} cases failed, {failed_undetected} of them undetected. The fault was detected in "
            "{detected}, and its device or unit isolated in {isolated_rightly}. "
            "A healthy device was isolated in {isolated_wrongly}."
        ).format(**self.totals())


def planned(scenario: Scenario, choice: Choice) -> tuple[list[Entry], list[str]]:
    """The faults to inject, and what there is to say about them. Raises `InputError` before anything is flown."""
    if not scenario.checks:
        raise InputError(f"{scenario.name} has no checks, so nothing can fail; add [[checks]] to it")
    for time in choice.times:
        if not 0 <= time < scenario.duration:
            raise InputError(f"--at {time:g} is not within the run, which lasts {scenario.duration:g} s")
    entries, unsized = faults_of(scenario.vehicle, choice._replace(times=[*dict.fromkeys(choice.times)]))
    if not entries:
        raise InputError("no fault of those types applies to those devices" + ("; give --size" if unsized else ""))
    cases.varied(scenario, {"faults": entries})
    return entries, [f"Left out, since they need a --size: {', '.join(unsized)}."] if unsized else []


def sweep(runner: StudyRunner, entries: list[Entry], notes: list[str], keep_faults: bool) -> Sweep:
    runner.begin("sweep")
    runner.foreseen = len(entries) + 2
    base, baseline, sound, set_aside = _baseline(runner, keep_faults)
    with replacing(path := runner.store.folder / ("with-faults.toml" if keep_faults else "baseline.toml")) as file:
        file.write(base.to_toml())
    kept = base.resolved()["faults"]

    def job(entry: Entry) -> cases.Job:
        return cases.job(cases.varied(base, {"faults": [*kept, entry]}), runner.fsw, watched, since=entry["at"])

    named = {json.dumps([*kept, entry]) + (" on top" if keep_faults else ""): entry for entry in entries}
    outcomes = runner.fly({name: functools.partial(job, entry) for name, entry in named.items()})
    flags = runner.fsw.for_scenario(base).flags() + plugins.flags()
    flags += ["--link", "inproc"] if runner.fsw.software.is_ours and not base.link.active else []
    modes = [
        _row(base, entry, outcomes[name], baseline, ["gyrostat", "run", str(path), *flags, *_setting([*kept, entry])])
        for name, entry in named.items()
    ]
    modes.sort(key=lambda m: (m.passed, m.isolation != "wrong", m.detected and not m.passed))
    notes = notes + set_aside
    for why, count in Counter(mode.untested for mode in modes if mode.untested).items():
        notes.append(f"{why[0].upper()}{why[1:]}, so {count} case(s) pass whatever their fault does.")
    if not any(outcome.get("signs") or outcome.get("mode") for outcome in outcomes.values()):
        notes.append("The flight software reports no events and no mode, so no detection could be seen.")
    with replacing(runner.store.folder / "results.csv") as file:
        file.write(",".join(FailureMode._fields) + "\n")
        for mode in modes:
            file.write(",".join(map(cell, mode._replace(isolated="; ".join(mode.isolated)))) + "\n")  # type: ignore[arg-type]
    return Sweep(modes, notes, baseline, sound)


def _baseline(runner: StudyRunner, keep_faults: bool) -> tuple[Scenario, cases.Outcome, bool, list[str]]:
    """The scenario that faults are added to. A check that fails without one says nothing of them, and is set aside."""
    given = base = runner.scenario
    table = given.resolved()
    timeline = [entry for entry in table["timeline"] if entry["command"] not in PLANT_COMMANDS]
    if not keep_faults and (given.faults or timeline != table["timeline"]):
        base = cases.varied(given, {"faults": [], "timeline": timeline})
    wanted = {"as given": given} | ({} if base is given else {"without faults": base})
    found = runner.fly({n: functools.partial(cases.job, s, runner.fsw, watched, since=0.0) for n, s in wanted.items()})
    as_given, baseline = found["as given"], found.get("without faults", found["as given"])
    if baseline["crashed"] or baseline.get("errors") or not all(baseline["verdicts"][len(given.checks) :]):
        raise InputError(f"the scenario does not fly to its end even with no fault added: {baseline['reason']}")
    failing = [i for i in range(len(given.checks)) if not baseline["verdicts"][i]]
    broken = [i for i in failing if as_given["crashed"] or not as_given["verdicts"][i]]
    notes = ["The scenario's own faults are left out, so that each case has one."] if base is not given else []
    for why, which in (("need those faults", set(failing) - set(broken)), ("FAIL with no fault added", broken)):
        if titles := "; ".join(given.checks[i].title for i in sorted(which)):
            notes.append(f"Set aside, since they {why}: {titles}.")
    checks = [check for i, check in enumerate(table["checks"]) if i not in failing]
    return cases.varied(base, {"checks": checks}), baseline, not broken, notes


def _setting(faults: list[Entry]) -> list[str]:
    tables = (", ".join(f"{name}={json.dumps(value)}" for name, value in fault.items()) for fault in faults)
    return ["--set", "faults=[" + ", ".join(f"{{{table}}}" for table in tables) + "]"]


def _row(
    base: Scenario, entry: Entry, outcome: cases.Outcome, baseline: cases.Outcome, rerun: list[str]
) -> FailureMode:
    signs, fault = new_signs(outcome, baseline), Fault.model_validate(entry)
    isolated = isolated_devices(base.vehicle, signs)
    time, code, text = signs[0][:3] if signs else (math.nan, "", "")
    return FailureMode(
        fault.device,
        fault.index + 1,
        fault.type,
        fault.describe(base.vehicle),
        fault.at,
        bool(signs),
        round(time - fault.at, 6),
        f"{code}: {text}" if signs else "",
        list(isolated),
        isolation(entry, isolated.values()),
        outcome.get("worst", math.nan),
        outcome.get("mode", ""),
        outcome["passed"],
        outcome["reason"],
        shlex.join(rerun),
        _why_untested(base, fault.at, outcome) if outcome["passed"] else "",
    )


def _why_untested(base: Scenario, at: float, outcome: cases.Outcome) -> str:
    if not base.checks:
        return "every check is set aside"
    last = cases.last_judged(base)
    return f"no check looks beyond {last:g} s" if at >= last else outcome.get("untested", "")
