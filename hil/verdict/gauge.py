"""One check's number, taken from rows and events as they come."""

import functools
import math
from typing import Any

import numpy as np

from hil.rows import LoggedEvent
from hil.verdict.checks import Check
from hil.verdict.coverage import Coverage
from hil.verdict.indices import PointingIndex
from hil.verdict.measures import MEASURES
from hil.verdict.signals import Block
from protocol.core.jit import Array
from protocol.events import ANSWERS, Code, sources_of
from protocol.vehicle import Vehicle

_MOMENTS_KEPT = 1000


class Gauge:
    """For a check on events, every tick that was flown counts as data."""

    def __init__(self, check: Check, vehicle: Vehicle, grace: float = 0.0) -> None:
        self._check, self._slack = check, vehicle.slack
        self._names = check.signals
        self._measures = [MEASURES[check.method](check.threshold or 0.0, vehicle.period) for _ in self._names]
        if check.index:
            self._measures = [PointingIndex(check.series(), check.confidence)]
        self.moments: list[float] = []  # of the first events that it has counted
        self._sources = sources_of(check.event or "")
        self._events, self._first_event = 0, math.inf
        self._faulty: set[tuple[str | None, int | None]] = set()  # each device and number that has had a fault
        self.coverage = Coverage(vehicle, check.after, check.before, grace)

    def add(self, block: Block) -> None:
        time, signals = block.time, [block.samples(name) for name in self._names]
        inside = self._inside(time) if self._check.after or self._check.before else block.all
        known = functools.reduce(np.logical_and, [signal.whole for signal in signals] or [block.all])
        ticks = self.coverage.add(time, known, inside)
        for measure, (values, _, part) in zip(self._measures, signals, strict=True):
            usable = inside & (part if measure.takes_parts else known)
            if usable.all():
                measure.add(time, values, ticks)
            elif usable.any():
                measure.add(time[usable], values[:, usable], ticks)

    def hear(self, event: LoggedEvent) -> None:
        if (event.source, event.code) == ("plant", Code.FAULT):
            self._faulty.add((event.device, event.number))
        wanted = event.code == self._check.event and self._check.containing in event.text
        wanted = wanted and not (self._check.of_healthy and self._is_of_a_faulty_device(event))
        if wanted and event.source in self._sources and self._inside(event.time):
            self._events, self._first_event = self._events + 1, min(self._first_event, event.time)
            if self._events <= _MOMENTS_KEPT:
                self.moments.append(event.time)

    def value(self, allow_gap: bool = False) -> float:
        """NaN with no data. So is a statement about the end of a window whose data stopped, unless that is allowed."""
        if not self.coverage.share:
            return math.nan
        if self._check.event:
            return float(self._events) if self._check.method == "count" else self._first_event
        if self._measures[0].of_the_end and not allow_gap and self.coverage.stopped_at is not None:
            return math.nan
        value, *divisor = (measure.value for measure in self._measures)
        return value if not divisor else value / divisor[0] if divisor[0] else math.nan

    def lack(self, check: Check) -> str:
        """What is missing of its data, if that fails `check` whatever its value."""
        coverage = self.coverage
        if not check.allow_gap:
            if coverage.stopped_at is not None:
                return f"no data after {coverage.stopped_at:g} s"
            if coverage.are_strays(of_the_last_sample=self._check.method == "final"):
                return f"only {coverage.count:,} stray sample{'s' if coverage.count > 1 else ''}"
        if coverage.share < check.min_coverage:
            return f"less data than {check.min_coverage:.0%}"
        return ""

    def _is_of_a_faulty_device(self, event: LoggedEvent) -> bool:
        """An answer is about its telecommand, whichever device that names."""
        return event.code not in ANSWERS and (event.device, event.number) in self._faulty

    def _inside(self, time: Array | float) -> Any:
        return (time >= self._check.after - self._slack) & (time <= (self._check.before or math.inf) + self._slack)
