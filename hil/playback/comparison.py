"""How the commands of a replay compare with the recorded ones."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hil.playback.innovations import Innovations
from hil.playback.sensor_usage import SensorUsage
from hil.record.cycles import Cycle
from hil.verdict.result import Result, finite_or_none
from protocol.core.jit import Array

_MOST_OMISSIONS = 8


class Difference(NamedTuple):
    tick: int
    time: float
    field: str
    recorded: float
    replayed: float


@dataclass
class Comparison:
    """`compared` is less than `ticks` where the record holds no command, or one that was not that tick's own."""

    ticks: int = 0
    compared: int = 0
    differing: int = 0
    largest_difference: float = 0.0
    first: Difference | None = None
    commanded: int = 0  # the ticks for which the record holds a command, whether or not it could be compared
    omissions: tuple[str, ...] = ()  # what was not compared, and why
    result: Result | None = None  # the scenario's checks
    sensors: list[SensorUsage] = field(default_factory=list)
    events: Counter[str] = field(default_factory=Counter)  # of the flight software, by code
    warnings: list[str] = field(default_factory=list)  # what was skipped in files of telemetry, or looks wrong
    start: str = ""  # the date of their first row, if they have one
    versions: list[str] = field(default_factory=list)  # that a log was written with, where they are not today's
    innovations: dict[str, Innovations] = field(default_factory=dict)  # by sensor, if our MEKF ran

    @property
    def matched(self) -> bool:
        """Every command of every tick was compared, and none differs."""
        return 0 < self.compared == self.ticks and not (self.differing or self.omissions)

    @property
    def passed(self) -> bool:
        """The record is complete, no check failed, and the commands matched. Sensors alone have only their checks."""
        return (self.matched or (self.ticks > 0 and not self.commanded)) and (self.result is None or self.result.passed)

    def omit(self, what: str) -> None:
        if what not in self.omissions and len(self.omissions) < _MOST_OMISSIONS:
            self.omissions += (what,)

    def add(self, cycle: Cycle, replayed: Array, fields: list[str], tolerance: float) -> None:
        """Compare a tick at which the record holds at least part of a command. NaN on one side is a difference."""
        self.compared += 1
        recorded = cycle.command
        is_nan = np.isnan(recorded)
        if not cycle.is_exact and is_nan.any():
            self.omit(f"the record lacks {', '.join(np.compress(is_nan, fields))}")
        if replayed.tobytes() == recorded.tobytes():
            return
        agrees = (replayed == recorded) | (is_nan & np.isnan(replayed) if cycle.is_exact else is_nan)
        with np.errstate(invalid="ignore", over="ignore"):
            differences = np.where(agrees, 0.0, np.abs(replayed - recorded))
        differences[np.isnan(differences)] = math.inf
        self.largest_difference = max(self.largest_difference, float(differences.max()))
        if differences.max() > tolerance:
            self.differing += 1
            i, telemetry = int(differences.argmax()), cycle.telemetry
            self.first = self.first or Difference(
                telemetry.tick, telemetry.time_ns / 1e9, fields[i], float(recorded[i]), float(replayed[i])
            )

    def describe(self, tolerance: float) -> str:
        start, omitted = f"Replayed {self.ticks:,} ticks.", "; ".join(self.omissions)
        if self.first:
            tick, time, name, recorded, replayed = self.first
            size = f"by up to {self.largest_difference:.3g}"
            if self.largest_difference == math.inf:
                size = "where one side has a value and the other has none"
            lines = [
                f"Commands differ at {self.differing:,} of {self.compared:,} ticks, {size}.",
                f"The first is at tick {tick} ({time:g} s): {name} was {recorded!r} and is now {replayed!r}.",
            ]
            if omitted:
                lines.append(f"Only a part was compared: {omitted}.")
            if self.versions:
                lines.append(f"The log was written with {', '.join(self.versions)}; try a --tolerance.")
            return "\n".join(lines)
        if not self.commanded:
            return f"{start} There were no commands to compare."
        if not self.compared:
            return f"{start} Nothing was compared, so this is not a match: {omitted}."
        how = (
            f"within {tolerance:g} (at worst {self.largest_difference:.3g})"
            if self.largest_difference
            else "bit for bit"
        )
        if self.matched:
            return f"{start} All {self.compared:,} compared commands match {how}."
        return (
            f"{start} Only a part was compared, so this is not a match: {omitted}.\n"
            f"What was compared, at {self.compared:,} ticks, agrees {how}."
        )

    def to_json(self) -> dict[str, Any]:
        plain = "ticks", "compared", "differing", "largest_difference", "matched", "passed", "omissions"
        parts = {name: getattr(self, name) for name in plain} | {"first": self.first._asdict() if self.first else None}
        parts |= {"sensors": [one._asdict() for one in self.sensors], "events": dict(self.events)}
        parts["innovations"] = {sensor: one.to_json() for sensor, one in self.innovations.items()}
        parts |= {"warnings": self.warnings, "start": self.start or None, "versions": self.versions}
        judged = self.result.to_json() if self.result else {}
        parts |= {name: judged.get(name) for name in ("basis", "errors", "notes", "checks", "not_evaluated")}
        return dict(finite_or_none(parts))
