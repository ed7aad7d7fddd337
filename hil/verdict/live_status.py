"""The live status of a run: each check so far, each faulty or isolated device, and in the end the verdict."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from hil.rows import LoggedEvent
from hil.verdict.checks import Check
from hil.verdict.result import Result, Verdict, quantity
from protocol.events import Code

WAITING, HOLDING, UNMET, PASSED, FAILED = "not begun", "holds so far", "not met yet", "passed", "FAILED"
NOT_EVALUATED = "not evaluated"
ISOLATED = "isolated"
_MOST_DEVICES = 500


class LiveStatus(NamedTuple):
    checks: list[tuple[str, str, str, str]]  # of each: its name, its value so far, its limit and its state
    devices: dict[str, list[str]]  # by kind and number: the types of its faults, and `ISOLATED`


class Conclusion(NamedTuple):
    """The verdict on a run that is over, as a watcher is told it."""

    passed: bool | None
    words: str
    checks: list[tuple[str, str, str, str]]  # as in `LiveStatus`
    remarks: list[str]


def overall_verdict(results: Sequence[Result]) -> tuple[bool | None, str]:
    """Whether the runs passed, which is None where they neither failed nor earned a pass, and that in words."""
    checks = [check for result in results for check in result.checks]
    failed = sum(not check.passed for check in checks)
    if failed:
        return False, f"{failed} of {len(checks)} checks failed"
    if not all(result.passed for result in results):
        return False, "incomplete"
    if any(result.not_evaluated for result in results):
        return None, "incomplete"
    if not checks:
        return None, "no checks"
    if any(check.untested for check in checks):
        return None, "not all checks were tested"
    if any(result.basis != "truth" for result in results):
        return None, "passed, by the FSW's own estimate"
    return True, f"all {len(checks)} checks passed" if len(checks) > 1 else "the check passed"


def conclusion(result: Result) -> Conclusion:
    """The conclusion of a run that went on to its end."""
    checks = [
        (check.label, check.value_text(), check.limit_text(), PASSED if check.passed else FAILED)
        for check in result.checks
    ]
    checks += [(name, "", reason, NOT_EVALUATED) for name, reason in result.not_evaluated]
    passed, words = overall_verdict([result])
    return Conclusion(passed, words, checks, result.remarks())


def check_so_far(check: Check, verdict: Verdict, time: float, is_over: bool) -> tuple[str, str, str, str]:
    """A check's name, value, limit and state at this time. It has failed once nothing to come could mend it. For a
    check on a metric, `check` is the one that measures that metric."""
    value = verdict.value
    low = verdict.min
    high = verdict.max
    above = high is not None and value > high and not verdict.admits(value)
    awaits_a_moment = check.traits.is_moment and not check.traits.of_the_end
    if is_over or time > (check.before or math.inf) or (awaits_a_moment and value < math.inf):
        state = PASSED if verdict.passed else FAILED
    elif time < check.after:
        state = WAITING
    elif awaits_a_moment:
        state = HOLDING if high is None else UNMET
        if high is not None and time > high:
            state = FAILED
    elif (check.traits.rises and check.confidence == 1 and not check.relative_to and above) or (
        check.method == "min" and low is not None and value < low and not verdict.admits(value)
    ):
        state = FAILED
    else:
        state = HOLDING if verdict.admits(value) else UNMET
    shown = quantity(value, verdict.unit, verdict.suffix) if math.isfinite(value) or state in (PASSED, FAILED) else ""
    return verdict.label, shown, verdict.limit_text(), state


class Conditions:
    """Follows each device's faults, as the plant tells them, and its isolation, as the flight software does."""

    def __init__(self) -> None:
        self._devices: dict[str, list[str]] = {}

    def hear(self, event: LoggedEvent) -> None:
        if event.device is None or len(self._devices) >= _MOST_DEVICES:
            return
        is_mark = (event.source, event.code) == ("fsw", Code.ACCEPTED) and event.health is not None
        if event.source == "plant" and event.code == Code.FAULT:
            self._conditions_of(event).append(event.fault or "")
        elif event.source == "plant" and event.code == Code.FAULT_CLEARED:
            self._remove(event, event.fault or "")
        elif is_mark or event.code in (Code.ISOLATED, Code.RESTORED):
            self._remove(event, ISOLATED)
            if event.code == Code.ISOLATED or event.health == "failed":
                self._conditions_of(event).append(ISOLATED)

    def now(self) -> dict[str, list[str]]:
        return {device: [*dict.fromkeys(found)] for device, found in self._devices.items() if found}

    def _conditions_of(self, event: LoggedEvent) -> list[str]:
        return self._devices.setdefault(f"{event.device} {event.number}", [])

    def _remove(self, event: LoggedEvent, condition: str) -> None:
        """Only once, since a device may have two faults of one type."""
        conditions = self._conditions_of(event)
        if condition in conditions:
            conditions.remove(condition)
