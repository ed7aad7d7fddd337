"""One run of a study, as a worker does it: plain data in, plain data out, and no timings."""

import contextlib
import functools
import hashlib
import math
import os
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hil.options import Options
from hil.plugins import load_exactly, loaded
from hil.release import VERSION
from hil.rows import HEAD
from hil.running.launch import run_plant
from hil.running.listener import Listener
from hil.scenario.model import Scenario
from hil.studies.code_record import EDITED, CodeRecord, recording
from hil.studies.under_test import UnderTest
from hil.verdict.input_warnings import after_the_end
from hil.verdict.result import Result
from hil.verdict.signals import Block
from protocol.errors import GyrostatError, InputError
from protocol.events import Code

ENVELOPE_BINS = 200
FAILED_WITH_TIMEOUT = (
    "failed_with_timeout"  # in the outcome of the user's code, if it failed, as it might not with another
)
_TIMING_END = HEAD.size // 8  # the place in a row after the timing, which differs from one flight to the next
_NO_VALUE = -1e300

Job = dict[str, Any]
Outcome = dict[str, Any]  # passed, reason, metrics, checks by name, and the peak pointing error in each bin of time
Task = Callable[..., Outcome]  # a function of a module, so that a worker can find it


def varied(scenario: Scenario, changes: dict[str, Any]) -> Scenario:
    """Without the warnings, which the user has had of the scenario itself."""
    with warnings.catch_warnings(action="ignore"):
        return scenario.changed(changes)


def never_reached(scenario: Scenario) -> list[str]:
    """What a case plans for after its end, as a draw may make it do."""
    return after_the_end(scenario.resolved(), scenario.vehicle)


def last_judged(scenario: Scenario) -> float:
    """The time beyond which no check looks."""
    ends = (check.after if check.method == "initial" else check.before or math.inf for check in scenario.checks)
    return max(ends, default=0.0)


def job(scenario: Scenario, fsw: UnderTest | None = None, task: Task | None = None, **arguments: Any) -> Job:
    """`task` is what the worker does with the scenario and the flight software. By default it judges ours."""
    fsw = fsw or UnderTest.of(Options())
    table = {name: value for name, value in scenario.resolved().items() if name not in ("dispersions", "tuning")}
    return {
        "version": VERSION,
        "scenario": table,
        "plugins": dict(loaded),
        "fsw": fsw.for_scenario(scenario),
        "task": functools.partial(task or judged, **arguments),
    }


def crashed(reason: str) -> Outcome:
    return {
        "passed": False,
        "crashed": True,
        "reason": reason,
        "metrics": {},
        "checks": [],
        "verdicts": [],
        "envelope": [],
    }


def fly(job: Job) -> Outcome:
    """The outcome also has the `code` that was run, which the store takes out of it."""
    if job["version"] != VERSION:
        raise GyrostatError(f"a worker has Gyrostat {VERSION}, but this is {job['version']}")
    load_exactly(job["plugins"])
    fsw = job["fsw"]
    if fsw.digest:
        with contextlib.suppress(OSError):
            os.chdir(fsw.folder)
        if fsw.software.digest() != fsw.digest:
            raise InputError(EDITED.format("it"))
    with recording(fsw) as code:
        outcome = _attempt(job, fsw)
    if fsw.digest and (outcome.get("crashed") or outcome.get("errors")):
        outcome[FAILED_WITH_TIMEOUT] = fsw.given.timeout
    return outcome | {"code": code}


def _attempt(job: Job, fsw: UnderTest) -> Outcome:
    try:
        with warnings.catch_warnings(action="ignore"):
            scenario = Scenario.checked(job["scenario"], "the case", own_fsw=fsw.software.is_ours)
        return job["task"](scenario, fsw)
    except Exception as error:
        return crashed(str(error) if isinstance(error, GyrostatError) else f"{type(error).__name__}: {error}")


def judged(scenario: Scenario, fsw: UnderTest, onlooker: Listener | None = None) -> Outcome:
    envelope, onlooker = np.full(ENVELOPE_BINS, np.nan), onlooker or Listener()

    def add_to_envelope(block: Block) -> None:
        bins = np.minimum(block.time / scenario.duration * ENVELOPE_BINS, ENVELOPE_BINS - 1).astype(np.intp)
        np.fmax.at(envelope, bins, block["pointing_error"][:, 0])
        onlooker.block(block)

    result = run_plant(
        scenario, fsw.software, fsw.options(), Listener(event=onlooker.event, block=add_to_envelope, quiet=True)
    )
    reasons = [event.text for event in result.events if event.code == Code.STAGE_FAILED][:1] or [*result.errors]
    reasons += [
        f"{c.label} is {c.value_text()}" + ("" if c.lack else f", not {c.limit_text()}")
        for c in result.checks
        if not c.passed
    ]
    return {
        "passed": result.passed,
        "crashed": False,
        "errors": result.errors,
        "notes": [*result.notes[len(result.errors) :], *(f"Warning: {text}." for text in never_reached(scenario))],
        "untested": "" if any(not check.untested for check in result.checks) else "no check could have failed",
        "reason": "; ".join(reasons),
        "metrics": result.metrics,
        "checks": [check.value for check in result.checks],
        "verdicts": [check.passed for check in result.checks],
        "envelope": [float(f"{peak:.3g}") if math.isfinite(peak) else math.nan for peak in envelope],
    }


def fingerprinted(scenario: Scenario, fsw: UnderTest, of_checks: bool = False) -> Outcome:
    """A judged flight with a digest that is the same only if nothing has changed: nothing at all, or `of_checks`
    nothing that they could see."""
    digest = hashlib.sha256()
    end = last_judged(scenario) + scenario.vehicle.slack if of_checks else math.inf

    def add(values: Any) -> None:
        digest.update((np.nan_to_num(values, nan=_NO_VALUE) + 0.0).tobytes())  # so that -0 is 0, and all NaN are alike

    def see(block: Block) -> None:
        add(block.rows[block.time <= end, _TIMING_END:])

    outcome = judged(scenario, fsw, Listener(block=see))
    add(np.array(outcome["checks"], float))
    digest.update(repr(scenario.checks).encode())
    if not of_checks:
        add(np.array([*outcome["metrics"].values()], float))
    return outcome | {"fingerprint": digest.hexdigest()}


class FirstTick(NamedTuple):
    result: Result  # which shows the numbers that a run gives
    code: CodeRecord


def first_tick(scenario: Scenario, fsw: UnderTest) -> FirstTick:
    """A run of one tick, which compiles the kernels once for all workers."""
    with warnings.catch_warnings(action="ignore"), recording(fsw) as code:
        brief = scenario.changed({"duration": scenario.vehicle.period})
        result = run_plant(brief, fsw.for_scenario(brief).software, fsw.options(), Listener(quiet=True))
    del result.checks[len(scenario.checks) :]  # a stage that failed is no column of the table
    return FirstTick(result, code)
