"""The one place that decides whether a run was complete. One that was not cannot pass, whatever its checks say."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hil.rows import LoggedEvent
from hil.verdict.signals import Block, Signals
from protocol.events import QUIET_FOR, Code, Severity

_GLITCH = 3  # ticks; as long as a command lasts by default
_NEVER_FINITE = "the flight software's commands were never finite"


class Ending(NamedTuple):
    """How a run or its record ended, as far as its rows and events do not show it."""

    outcome: str = ""  # what stopped the run or made it void; empty if nothing did
    damage: str = ""  # to the record of it
    reached: float = math.inf  # s; the time of its last tick
    planned: float = 0.0  # s; the time that the last tick should have

    def errors(self) -> list[str]:
        found = [reason for reason in (self.outcome, self.damage) if reason]
        if not found and self.reached < self.planned:
            found.append(f"it stops at {self.reached:g} s, short of the scenario's {self.planned:g} s")
        return found


COMPLETE = Ending()


def not_finite_to_the_end(since: float | None, end: float, period: float, columns: Sequence[str]) -> str:
    """The outcome of a run in which every command from `since` on held a value that was not finite.
    The last had it in these `columns`."""
    where = f" ({', '.join(columns[:4])}{', ...' if columns[4:] else ''})"
    if since == 0:
        return _NEVER_FINITE + where
    if since is not None and end - since > (_GLITCH - 0.5) * period:
        return f"the flight software's commands were not finite from {since:g} s to the end{where}"
    return ""


class Completeness:
    """Follows the rows and events that show whether the flight software was there, and commanding."""

    def __init__(self, signals: Signals) -> None:
        self._has_plant = signals.has_truth
        self._commands = [channel.name for channel in signals.vehicle.command if channel.labels]
        self._end = 0.0
        self._had_finite = self._had_nonzero = self._had_housekeeping = False
        self._not_finite_at = -math.inf  # the latest report of a command that was not finite
        self._idled_since: float | None = None  # by the watchdog
        self._idled = 0.0  # s, before that
        self._lost_at: float | None = None

    def add(self, block: Block) -> None:
        self._end = float(block.time[-1])
        if self._had_nonzero:
            return
        self._had_housekeeping |= bool(np.isfinite(block["mode"]).any())
        for name in self._commands:
            finite = block[name][np.isfinite(block[name])]
            self._had_finite |= bool(finite.size)
            self._had_nonzero |= bool(finite.any())

    def hear(self, event: LoggedEvent) -> None:
        if (event.source, event.code) == ("fsw", Code.NOT_FINITE):
            self._not_finite_at = event.time
        elif event.source == "link" and self._has_plant:
            self._hear_link(event)

    def errors(self, ending: Ending) -> list[str]:
        """Each reason why the run is not complete."""
        found = ending.errors()
        if ending.outcome:  # which is the cause of whatever else is missing
            return found
        silent_since = [time for time in (self._idled_since, self._lost_at) if time is not None]
        if silent_since:
            found.append(
                f"the flight software was silent at the end: no command was fresh since {min(silent_since):g} s"
            )
        elif self._commands and self._never_commanded():
            found.append(_NEVER_FINITE)
        return found

    def notes(self) -> list[str]:
        """What was missing for a while, which does not fail the run."""
        if not self._idled:
            return []
        return [f"The watchdog idled the actuators for {self._idled:.3g} s in all, since no fresh command came."]

    def _hear_link(self, event: LoggedEvent) -> None:
        if event.code == Code.PEER_LOST:
            self._lost_at = event.time
        elif event.code == Code.RECONNECTED:
            self._lost_at = None
        elif event.code == Code.WATCHDOG and event.severity == Severity.ERROR:
            self._idled_since = event.time
        elif event.code == Code.WATCHDOG and self._idled_since is not None:
            self._idled += event.time - self._idled_since
            self._idled_since = None

    def _never_commanded(self) -> bool:
        """Flight software like ours replaces what is not finite with zero before the plant sees it. It has
        housekeeping, and it repeats its event for as long as that goes on."""
        is_still_reported = self._had_housekeeping and self._end - self._not_finite_at <= QUIET_FOR
        return not self._had_finite or (is_still_reported and not self._had_nonzero)
