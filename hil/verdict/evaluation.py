"""Works out a run's checks, metrics and timing from its rows and events, as they come."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from hil.rows import HOLD_BACK, TIMING, LoggedEvent
from hil.verdict.checks import GIMBAL_DRIVE, Check, Metrics
from hil.verdict.claims import Claims
from hil.verdict.completeness import COMPLETE, Completeness, Ending
from hil.verdict.gauge import Gauge
from hil.verdict.live_status import Conditions, LiveStatus, check_so_far
from hil.verdict.measures import TIMED
from hil.verdict.result import Result, Verdict, labelled
from hil.verdict.signals import Block, Signals
from hil.verdict.targets import can_work_out
from protocol.events import Code, sources_of

_EVENTS_KEPT = 1000
_TIMING = {
    **{
        f"{signal}_{name}": Check.model_construct(signal=signal, measure=measure)
        for signal in ("cycle_time", "lateness", "round_trip")
        for name, measure in (("median", "median"), ("p99", "p99"), ("worst", "peak"))
    },
    "missed": Check.model_construct(signal="missed", measure="total"),
}
# Every run is held to this, which is listed only if it fails.
NO_STAGE_FAILS = Check.model_construct(name="Failures of a stage", event=Code.STAGE_FAILED, max=0.0)


class Evaluation:
    """With `replay`, or without the truth, the rows are a recording and not a flight of the scenario. A check that
    they cannot answer is then named as not evaluated, where in a flight it would fail."""

    def __init__(
        self, signals: Signals, checks: Sequence[Check], metrics: Metrics, realtime: bool, replay: bool = False
    ) -> None:
        self._signals, self._settings, self._checks, self._replay = signals, metrics, checks, replay
        vehicle, grace = signals.vehicle, HOLD_BACK * realtime
        self._standard = metrics.standard(signals)
        self._metrics = {name: Gauge(check, vehicle, grace) for name, check in self._standard.items()}
        self._timing = {name: Gauge(check, vehicle) for name, check in _TIMING.items()}
        self._gauges = {
            i: Gauge(check, vehicle, grace)
            for i, check in enumerate([*checks, NO_STAGE_FAILS])
            if not (check.metric or self._lacks(check))
        }
        self.claims, self._conditions = Claims(signals), Conditions()
        self._completeness = Completeness(signals)
        self._events: list[LoggedEvent] = []
        self._ticks, self._end, self._unanswered = 0, -math.inf, 0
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
        self.claims.add(block)
        self._completeness.add(block)
        if "gimbal_effort" in self._signals:
            running = self._effort + block["gimbal_effort"].cumsum()
            self._effort = float(running[-1])
            if unsettled := np.count_nonzero(~(block.time >= self._metrics["settling_time"].value())):
                self._effort_until_settled = float(running[unsettled - 1]) / (self._ticks + unsettled)
        self._ticks, self._end = self._ticks + len(block.time), float(block.time[-1])

    def hear(self, event: LoggedEvent) -> None:
        if len(self._events) < _EVENTS_KEPT:
            self._events.append(event)
        self._conditions.hear(event)
        self._completeness.hear(event)
        self._unanswered += (event.source, event.code) == ("plant", Code.UNANSWERED)
        for gauge in self._gauges.values():
            gauge.hear(event)

    def result(self, scenario: str, ending: Ending = COMPLETE) -> Result:
        metrics = {name: gauge.value() for name, gauge in self._metrics.items()}
        timing = {name: value for name, gauge in self._timing.items() if not math.isnan(value := gauge.value(True))}
        units = {name: c.result_unit(self._signals, self._settings) for name, c in (self._standard | _TIMING).items()}
        if "gimbal_effort" in self._signals:
            metrics[GIMBAL_DRIVE], units[GIMBAL_DRIVE] = self._effort_until_settled, ""
        units = {name: units[name] for name in metrics | timing}
        result = Result(scenario, self._ticks, [], metrics, timing, units, list(self._events))
        result.basis = "truth" if self._signals.has_truth else "estimate"
        result.is_mission = self._signals.is_mission
        result.has_target = self._signals.orders.has_target
        for reason in self._completeness.errors(ending):
            result.add_error(reason)
        result.notes += self._notes() + self._completeness.notes()
        for i, check in enumerate(self._checks):
            if reason := self._lacks(check) or self._undecided(check, verdict := self._verdict(i, check)):
                result.not_evaluated.append((labelled(check.requirement, check.title), reason))
            else:
                result.checks.append(verdict)
                result.notes += self._outage_notes(i, check, verdict)
        if (failures := self._verdict(len(self._checks), NO_STAGE_FAILS)).value > 0:
            result.checks.append(failures)
        return result

    def live_status(self, is_over: bool = False) -> LiveStatus:
        rows = [
            check_so_far(
                self._standard.get(check.metric or "", check), self._so_far(i, check, is_over), self._end, is_over
            )
            for i, check in enumerate(self._checks)
            if not self._lacks(check)
        ]
        return LiveStatus(rows, self._conditions.now())

    def moments(self, index: int) -> list[float]:
        """Of the events that a check has counted."""
        return self._gauges[index].moments if index in self._gauges else []

    def _so_far(self, index: int, check: Check, is_over: bool) -> Verdict:
        """A window that is still open does not lack the data that are yet to come."""
        is_open = not is_over and self._end <= (check.before or math.inf)
        return self._verdict(
            index, check.model_copy(update={"allow_gap": True, "min_coverage": 0.0}) if is_open else check
        )

    def _gauge(self, index: int, check: Check) -> Gauge:
        if check.metric == GIMBAL_DRIVE:
            return self._metrics["settling_time"]
        return self._metrics[check.metric] if check.metric else self._gauges[index]

    def _verdict(self, index: int, check: Check) -> Verdict:
        gauge = self._gauge(index, check)
        value = self._effort_until_settled if check.metric == GIMBAL_DRIVE else gauge.value(check.allow_gap)
        lack = gauge.lack(check)
        measuring = self._standard.get(check.metric or "", check)
        if math.isinf(value) and not measuring.traits.is_moment:
            lack = lack or "values that are not finite"
        unit, suffix = check.result_unit(self._signals, self._settings), "" if check.method in TIMED else check.unit
        verdict = Verdict(check.title, value, check.min, check.max, unit, False, suffix, gauge.coverage.share, lack)
        return verdict._replace(passed=verdict.admits(value) and not lack, requirement=check.requirement)

    def _outage_notes(self, index: int, check: Check, verdict: Verdict) -> list[str]:
        """A pass that did not see all of its window says so, unless the check states what it can do without."""
        outage = self._gauge(index, check).coverage.outage
        is_final = self._standard.get(check.metric or "", check).method == "final"
        if outage is None or not verdict.passed or is_final or check.allow_gap or check.min_coverage:
            return []
        return [f"'{verdict.label}' had no data between {outage.start:g} s and {outage.end:g} s."]

    def _lacks(self, check: Check) -> str:
        """Why rows of this kind can never answer a check."""
        signals = check.signals
        if self._replay and any(channel.name in signals for channel in TIMING):
            return "a replay does not repeat the timing"
        if self._signals.has_truth:
            return ""
        if check.event:
            return (
                ""
                if "fsw" in sources_of(check.event) and not check.of_healthy
                else "only the plant's side has these events"
            )
        known = check.metric in self._settings.names(self._signals) if check.metric else True
        return "" if known and all(name in self._signals for name in signals) else "it needs the plant's truth"

    def _undecided(self, check: Check, verdict: Verdict) -> str:
        """Why this recording does not."""
        if self._signals.has_truth and not self._replay:
            return ""
        end = self._end + self._signals.vehicle.period / 2
        may_yet_come = verdict.unit == "s" and verdict.value == math.inf and (check.max or check.min or 0.0) > end
        if check.after + (check.window or 0.0) > end or (check.before or 0.0) > end or may_yet_come:
            return f"the recording ends at {self._end:g} s"
        return "" if verdict.coverage else "there are no data for it"

    def _notes(self) -> list[str]:
        signals = self._signals
        if not signals.has_truth:
            return ["There is no truth here, so these results rest on the FSW's own estimate."]
        own = {s.target.type: None for s in signals.orders.stretches() if not can_work_out(s.target, True)}
        notes = [
            f"The '{kind}' target is taken from the FSW's own report, since only it knows that type." for kind in own
        ]
        asks = any(check.event and sources_of(check.event) == ("fsw",) for check in self._checks)
        if asks and not (self.claims.housekeeping or any(event.source == "fsw" for event in self._events)):
            notes.append("The FSW sent no housekeeping and no event, so the checks on its events prove nothing.")
        if self._unanswered:
            notes.append(f"The FSW did not answer {self._unanswered} telecommand(s) of the timeline.")
        return notes + self.claims.notes()
