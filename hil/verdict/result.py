"""The outcome of a run."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from protocol.core.units import display

if TYPE_CHECKING:
    from hil.rows import LoggedEvent
    from hil.verdict.recording import Recording

_ROUND_OFF = 1e-12  # relative; a command at its limit must not fail a check typed in degrees


class Verdict(NamedTuple):
    """One check. Values are in SI: NaN where there was no data, and infinite for a moment that never came."""

    name: str
    value: float
    min: float | None
    max: float | None
    unit: str
    passed: bool
    suffix: str = ""  # of the unit that the scenario gave the limits in
    coverage: float = 1.0  # the share of the window's ticks that had data
    lack: str = ""  # of data, if that fails the check whatever its value
    requirement: str = ""
    untested: str = ""  # why it could not have failed, if it could not

    @property
    def label(self) -> str:
        return labelled(self.requirement, self.name)

    @property
    def margin(self) -> float:
        """The distance to the nearest limit, which is negative beyond it."""
        return self._nearest()[0]

    def margin_text(self) -> str:
        """With its share of the limit, where there is one limit and that is not zero."""
        margin, limit = self._nearest()
        if not math.isfinite(margin) or self.lack:
            return ""
        if abs(margin) <= abs(limit) * _ROUND_OFF:
            margin = 0.0
        one_sided = (self.min is None or self.max is None) and limit and margin
        return quantity(margin + 0.0, self.unit, self.suffix) + (f" ({margin / abs(limit):.0%})" if one_sided else "")

    def _nearest(self) -> tuple[float, float]:
        sides = ((1, self.min), (-1, self.max))
        return min(((sign * (self.value - at), at) for sign, at in sides if at is not None), default=(math.inf, 0.0))

    def admits(self, value: float) -> bool:
        if self.min is None and self.max is None:
            return True
        low, high = -math.inf if self.min is None else self.min, math.inf if self.max is None else self.max
        return bool(low - abs(low) * _ROUND_OFF <= value <= high + abs(high) * _ROUND_OFF)

    def value_text(self) -> str:
        value = quantity(self.value, self.unit, self.suffix)
        if self.lack:
            return self.lack if math.isnan(self.value) else f"{value}, with {self.lack}"
        return f"{value}, but untested" if self.untested else value

    def coverage_text(self) -> str:
        """Never rounded to all or to none."""
        percent = 100 * self.coverage
        return ">99%" if 99 < percent < 100 else f"{percent:.2g}%" if 0 < percent < 10 else f"{percent:.0f}%"

    def limit_text(self) -> str:
        low, high = (quantity(limit or 0.0, self.unit, self.suffix) for limit in (self.min, self.max))
        if self.min is None or self.max is None:
            return f"at most {high}" if self.min is None else f"at least {low}"
        return high if low == high else f"{low.split()[0]} to {high}"


@dataclass
class Result:
    """`metrics` and `timing` are in SI, with their units in `units`. `data` holds the rows, if they were kept."""

    scenario: str
    ticks: int
    checks: list[Verdict]
    metrics: dict[str, float]
    timing: dict[str, float]
    units: dict[str, str]
    events: list["LoggedEvent"]  # the first thousand
    link: dict[str, Any] = field(default_factory=dict)
    data: "Recording | None" = None
    basis: str = "truth"  # or "estimate", where there is no plant to tell the truth
    notes: list[str] = field(default_factory=list)  # what a reader must know to trust the checks
    not_evaluated: list[tuple[str, str]] = field(default_factory=list)  # checks by name, each with the reason
    is_mission: bool = False  # so that its settling time means nothing
    has_target: bool = True  # without one, no pointing figure means anything
    errors: list[str] = field(default_factory=list)  # why the run is not complete; they also lead the notes

    @property
    def passed(self) -> bool:
        """The run was complete, and no check failed."""
        return not self.errors and all(check.passed for check in self.checks)

    def add_error(self, reason: str) -> None:
        self.notes.insert(len(self.errors), f"{reason[:1].upper()}{reason[1:]}")
        self.errors.append(reason)

    def facts(self, realtime: bool) -> dict[str, str]:
        """The metrics, the timing and the link's health, in words."""
        facts = self._metrics_in_words() | self._timing_in_words()
        if realtime:
            facts["Missed deadlines"] = self._missed_deadlines()
        if self.link:
            facts["Link"] = link_health(self.link)
        return facts

    def _metrics_in_words(self) -> dict[str, str]:
        metrics = {name: value for name, value in self.metrics.items() if not math.isnan(value)}
        facts = {}

        def words(name: str) -> str:
            return quantity(metrics[name], self.units[name])

        has_pointing = self.has_target and "final_pointing_error" in metrics
        if has_pointing and self.is_mission:
            facts["Final pointing error"] = words("final_pointing_error")
        elif has_pointing and "settling_time" in metrics:
            facts["Settling time"] = f"{words('settling_time')}; final pointing error {words('final_pointing_error')}"
        uses = {name[5:-4].replace("_", " "): share for name, share in metrics.items() if name.endswith("_use")}
        if uses:
            facts["Peak actuator use"] = ", ".join(f"{device} {share:.0%}" for device, share in uses.items())
        if "gimbal_drive" in metrics:
            facts["Gimbal drive"] = words("gimbal_drive")
        if "thruster_impulse" in metrics:
            facts["Thrusters"] = f"{words('thruster_impulse')}; {words('propellant_used')} of propellant"
        return facts

    def _timing_in_words(self) -> dict[str, str]:
        facts = {}
        for signal in ("cycle_time", "lateness", "round_trip"):
            if f"{signal}_worst" in self.timing:
                figures = [
                    f"{name} {self.timing[f'{signal}_{name}'] * 1e6:,.0f}" for name in ("median", "p99", "worst")
                ]
                facts[signal.replace("_", " ").capitalize()] = f"{', '.join(figures)} us"
        return facts

    def _missed_deadlines(self) -> str:
        missed = round(self.timing.get("missed", 0))
        in_stalls = min(missed, self.link.get("skipped", 0))
        words = f"{missed:,} of {self.ticks:,}"
        return f"{words}, {in_stalls:,} of them in stalls of the loop" if in_stalls else words

    def remarks(self) -> list[str]:
        """The notes, and the checks that were not evaluated, as sentences."""
        by_reason: dict[str, list[str]] = {}
        for name, reason in self.not_evaluated:
            by_reason.setdefault(reason, []).append(name)
        return self.notes + [f"Not evaluated, since {why}: {'; '.join(names)}." for why, names in by_reason.items()]

    def to_json(self) -> dict[str, Any]:
        """Plain values only. What is not finite becomes None."""
        checks = [
            {k: v for k, v in check._asdict().items() if k != "suffix"} | {"margin": check.margin}
            for check in self.checks
        ]
        events = [event._asdict() | {"severity": event.severity.name.lower()} for event in self.events]
        plain = "scenario", "passed", "basis", "errors", "notes", "ticks", "metrics", "timing", "units", "link"
        skipped = [{"name": name, "reason": reason} for name, reason in self.not_evaluated]
        parts = {name: getattr(self, name) for name in plain}
        return dict(finite_or_none(parts | {"checks": checks, "not_evaluated": skipped, "events": events}))


def labelled(requirement: str, name: str) -> str:
    return f"{requirement}: {name}" if requirement else name


def link_health(link: dict[str, Any]) -> str:
    troubles = [f"{count} {name}" for name, count in link.items() if name != "url" and count]
    return f"{link.get('url')}: {', '.join(troubles) or 'clean'}"


def finite_or_none(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: finite_or_none(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [finite_or_none(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def quantity(value: float, unit: str, suffix: str = "") -> str:
    """A value as people read it."""
    if not math.isfinite(value):
        return "no data" if math.isnan(value) else "never" if unit == "s" else "infinite"
    size, name = display(unit, suffix)
    shown = value / size + 0.0  # which turns -0 into 0
    return f"{shown:.0f} {name}".strip() if 1e4 <= abs(shown) < 1e7 else f"{shown:.4g} {name}".strip()
