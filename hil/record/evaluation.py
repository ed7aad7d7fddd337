"""Works out a run's checks, metrics and timing from its rows and events, as they come."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hil.record.checks import GIMBAL_DRIVE, Check, Metrics
from hil.record.measures import MEASURES, TIMED
from hil.record.result import Result, Verdict
from hil.record.rows import LoggedEvent
from hil.record.signals import Block, Signals
from protocol.jit import Array

_EVENTS_KEPT = 1000
_TIMING = {
    **{
        f"{signal}_{name}": Check.model_construct(signal=signal, measure=measure)
        for signal in ("cycle_time", "lateness", "round_trip")
        for name, measure in (("median", "median"), ("p99", "p99"), ("worst", "peak"))
    },
    "missed": Check.model_construct(signal="missed", measure="total"),
}


class _Gauge:
    """One check's measure, within its window."""

    def __init__(self, check: Check, period: float) -> None:
        self._check, self._slack = check, period * 1e-6
        names = [name for name in (check.signal, check.relative_to) if name]
        self._measures = {name: MEASURES[check.method](check.threshold or 0.0, period) for name in names}
        self._events, self._first_event = 0, math.inf

    def add(self, block: Block) -> None:
        inside = self._inside(block.time) if self._check.after or self._check.before else None
        if inside is not None and not inside.any():
            return
        for name, measure in self._measures.items():
            time, values = block.time, np.ascontiguousarray(block[name].T)
            usable = ~np.isnan(values.sum(axis=0)) if inside is None else inside & ~np.isnan(values.sum(axis=0))
            if usable.all():
                measure.add(time, values)
            elif usable.any():
                measure.add(time[usable], values[:, usable])

    def hear(self, event: LoggedEvent) -> None:
        if event.code == self._check.event and self._check.containing in event.text and self._inside(event.time):
            self._events, self._first_event = self._events + 1, min(self._first_event, event.time)

    @property
    def value(self) -> float:
        if self._check.event:
            return float(self._events) if self._check.method == "count" else self._first_event
        value, *divisor = (measure.value for measure in self._measures.values())
        return value if not divisor else value / divisor[0] if divisor[0] else math.nan

    def _inside(self, time: Array | float) -> Any:
        return (time >= self._check.after - self._slack) & (time <= (self._check.before or math.inf) + self._slack)


class Evaluation:
    def __init__(self, signals: Signals, checks: Sequence[Check], metrics: Metrics) -> None:
        self._signals, self._settings, self._checks = signals, metrics, checks
        period = signals.vehicle.period
        self._standard = metrics.standard(signals)
        self._metrics = {name: _Gauge(check, period) for name, check in self._standard.items()}
        self._timing = {name: _Gauge(check, period) for name, check in _TIMING.items()}
        self._gauges = {i: _Gauge(check, period) for i, check in enumerate(checks) if not check.metric}
        self._events: list[LoggedEvent] = []
        self._ticks = 0
        self._effort = self._effort_until_settled = 0.0

    def add(self, block: Block) -> None:
        for _ in self.add_piecemeal(block):
            pass

    def add_piecemeal(self, block: Block) -> Iterator[None]:
        """Pauses after each gauge, so that a real-time loop can spread the work over many ticks."""
        for gauges in (self._metrics, self._timing, self._gauges):
            for gauge in gauges.values():
                gauge.add(block)
                yield
        if "gimbal_effort" in self._signals:
            running = self._effort + block["gimbal_effort"].cumsum()
            self._effort = float(running[-1])
            if unsettled := np.count_nonzero(~(block.time >= self._metrics["settling_time"].value)):
                self._effort_until_settled = float(running[unsettled - 1]) / (self._ticks + unsettled)
        self._ticks += len(block.time)

    def hear(self, event: LoggedEvent) -> None:
        if len(self._events) < _EVENTS_KEPT:
            self._events.append(event)
        for gauge in self._gauges.values():
            gauge.hear(event)

    def result(self, scenario: str) -> Result:
        metrics = {name: gauge.value for name, gauge in self._metrics.items()}
        timing = {name: gauge.value for name, gauge in self._timing.items() if not math.isnan(gauge.value)}
        units = {name: c.result_unit(self._signals, self._settings) for name, c in (self._standard | _TIMING).items()}
        if "gimbal_effort" in self._signals:
            metrics[GIMBAL_DRIVE], units[GIMBAL_DRIVE] = self._effort_until_settled, ""
        values = [metrics[c.metric] if c.metric else self._gauges[i].value for i, c in enumerate(self._checks)]
        verdicts = [self._verdict(check, value) for check, value in zip(self._checks, values, strict=True)]
        units = {name: units[name] for name in metrics | timing}
        return Result(scenario, self._ticks, verdicts, metrics, timing, units, list(self._events))

    def _verdict(self, check: Check, value: float) -> Verdict:
        unit, suffix = check.result_unit(self._signals, self._settings), "" if check.method in TIMED else check.unit
        verdict = Verdict(check.title, value, check.min, check.max, unit, False, suffix)
        return verdict._replace(passed=verdict.admits(value))
