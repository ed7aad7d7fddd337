"""The report of a campaign. It reads the outcomes as a stream, twice, so memory does not grow with them."""

import heapq
import math
import shlex
from pathlib import Path
from typing import Any

import numpy as np

from hil import plugins
from hil.reports.page import COLOURS, RED, Html, Page, badge, curve, packed, rule, table, tag, text
from hil.reports.provenance import provenance
from hil.studies import wording
from hil.studies.campaign.campaign import Campaign, Tally
from hil.studies.cases import ENVELOPE_BINS
from hil.studies.commands import command_to_copy, where_to_run
from hil.studies.key_units import unit_of_key
from hil.verdict.orders import Orders
from hil.verdict.result import Verdict, quantity
from protocol.core.units import DEGREE, display

_BARS, _WORST = 30, 10
_POINTING_METRICS = "settling_time", "final_pointing_error"
_LEVELS = np.geomspace(1e-9, math.pi, 1001)  # rad; of the histogram behind the envelope's percentiles


def write_report(campaign: Campaign, tally: Tally) -> Path:
    template, path = campaign.template, campaign.store.folder / "report.html"
    checked = {check.metric for check in campaign.scenario.checks} | {("settling_time" if template.is_mission else "")}
    has_target = Orders(campaign.scenario.resolved(), campaign.scenario.vehicle).has_target
    if not has_target:
        checked.update(_POINTING_METRICS)
    subjects = template.checks + [
        Verdict(name, 0, None, None, template.units[name], True) for name in template.metrics if name not in checked
    ]

    def values(outcome: Any) -> Any:
        metrics = [outcome["metrics"].get(subject.name, math.nan) for subject in subjects[len(template.checks) :]]
        return np.array((outcome["checks"] + [math.nan] * len(subjects))[: len(template.checks)] + metrics)

    low, high, failures = np.full(len(subjects), np.nan), np.full(len(subjects), np.nan), np.zeros(len(subjects), int)
    levels, worst = np.zeros((ENVELOPE_BINS, len(_LEVELS)), int), []  # type: ignore[var-annotated]
    for _, outcome in campaign.outcomes():
        row = values(outcome)
        finite = np.where(np.isfinite(row), row, np.nan)
        low, high = np.fmin(low, finite), np.fmax(high, finite)
        verdicts = (outcome.get("verdicts", [])[: len(template.checks)] + [True] * len(subjects))[: len(subjects)]
        failures += [not (ok and s.admits(value)) for ok, s, value in zip(verdicts, subjects, row, strict=True)]
        peaks = np.array(outcome["envelope"])
        known = np.flatnonzero(np.isfinite(peaks))
        levels[known, np.minimum(np.searchsorted(_LEVELS, peaks[known]), len(_LEVELS) - 1)] += 1
    edges = [
        np.linspace(a, b if b > a else a + max(abs(a), 1e-9) / 100, _BARS + 1) for a, b in np.nan_to_num([low, high]).T
    ]
    bars = np.zeros((len(subjects), _BARS), int)
    varying = [i for i in range(len(template.checks)) if not math.isclose(low[i], high[i]) or failures[i]]
    for case, outcome in campaign.outcomes():
        row = values(outcome)
        for i in np.flatnonzero(np.isfinite(row)).tolist():
            bars[i, min(np.searchsorted(edges[i], row[i], side="right") - 1, _BARS - 1)] += 1
        strain, i = max(((_strain(subjects[i], row[i]), i) for i in varying), default=(0.0, -1))
        nearest = "" if i < 0 else f"{subjects[i].name} is {quantity(row[i], subjects[i].unit, subjects[i].suffix)}"
        worst = heapq.nlargest(_WORST, [*worst, (not outcome["passed"], strain, -case, outcome["reason"] or nearest)])

    page = Page(
        campaign.scenario.name,
        badge(tally.passed == tally.runs, f"{tally.passed} of {tally.runs} passed"),
        tally.describe(),
    )
    page.add(*(tag("p", note, css="remark") for note in campaign.notes))
    rows = [
        [
            check.label,
            check.limit_text(),
            *(quantity(end[i], check.unit, check.suffix) for end in (low, high)),
            badge(not failures[i], f"{failures[i]} failed" if failures[i] else ""),
        ]
        for i, check in enumerate(template.checks)
    ]
    page.add(table(["Check", "Limit", "Least", "Most", ""], rows))
    if has_target:
        page.add(tag("h2", "Error envelope"), _envelope(page, levels, campaign.scenario.duration))
    order = "Failures first, then the cases nearest a limit. Each command writes its case's log afresh."
    page.add(tag("h2", "Worst cases"), tag("p", order, " ", where_to_run(campaign.fsw), css="note"))
    listed = [
        [-case, badge(not failed), why, _drawn(campaign, -case), command_to_copy(rerun_command(campaign, -case))]
        for failed, _, case, why in worst
    ]
    page.add(tag("div", table(["Case", "", "Why", "What it drew", "To run it again"], listed), css="cases"))
    figures = [
        _histogram(page, subject, edges[i], bars[i])
        for i, subject in enumerate(subjects)
        if low[i] < high[i] and not math.isclose(low[i], high[i])
    ]
    page.add(tag("h2", "Distributions"), tag("div", *figures, css="grid"))
    page.add(*provenance(campaign.scenario.resolved(), campaign.fsw.description))
    page.write(path)
    return path


def rerun_command(campaign: Campaign, case: int) -> str:
    words = ["gyrostat", "campaign", str(campaign.store.scenario_path), "--case", str(case)]
    return shlex.join([*words, "--force", "--log", f"case-{case}.log", *campaign.fsw.flags(), *plugins.flags()])


def _drawn(campaign: Campaign, case: int) -> Html:
    draws = campaign.store.get(case)["draws"]
    lines = [
        tag("p", f"{key} = {wording.number(value, unit_of_key(campaign.scenario, key), digits=4)}")
        for key, value in draws.items()
    ]
    return Html("".join(lines))


def _strain(check: Verdict, value: float) -> float:
    """How far out a value lies: 1 at a limit, and more beyond it."""
    if not math.isfinite(value):
        return 0.0 if check.admits(value) else math.inf
    if any(limit is not None and math.isclose(value, limit) for limit in (check.min, check.max)):
        return 0.0  # a saturated command or an exact count, which is no near miss
    if check.min is not None and check.max is not None and check.min < check.max:
        return abs(2 * value - check.min - check.max) / (check.max - check.min)
    beyond = [
        sign * (value - limit) / (abs(limit) or 1)
        for sign, limit in ((-1, check.min), (1, check.max))
        if limit is not None
    ]
    return 1 + max(beyond)


def _envelope(page: Page, levels: Any, duration: float) -> Html:
    time, below = (np.arange(ENVELOPE_BINS) + 0.5) * duration / ENVELOPE_BINS, levels.cumsum(axis=1)
    data = []
    for name, share, colour in (
        ("best", 1e-12, COLOURS[2]),
        ("median", 0.5, COLOURS[0]),
        ("95th percentile", 0.95, COLOURS[1]),
        ("worst", 1.0, RED),
    ):
        errors = np.where(below[:, -1] > 0, _LEVELS[(below >= share * below[:, -1:]).argmax(axis=1)] / DEGREE, np.nan)
        data.append(curve(time, errors, name, colour, 1.5))
    layout = {
        "xaxis": {"ticksuffix": " s", "exponentformat": "none"},
        "yaxis": {"type": "log", "dtick": 1, "exponentformat": "power", "title": {"text": "deg"}},
        "hovermode": "x",
    }
    return page.figure("Pointing error over all cases: the peak in each stretch of time", data, layout, css="tall")


def _histogram(page: Page, subject: Verdict, edges: Any, counts: Any) -> Html:
    size, unit = display(subject.unit, subject.suffix)
    centres, reach = (edges[1:] + edges[:-1]) / 2, edges[-1] - edges[0]
    colours = [COLOURS[0] if subject.admits(centre) else RED for centre in centres]
    near = [
        limit / size
        for limit in (subject.min, subject.max)
        if limit is not None and edges[0] - reach <= limit <= edges[-1] + reach
    ]
    lines = [rule(RED, "dash", x=x) for x in near]
    layout = {
        "bargap": 0.08,
        "shapes": lines,
        "xaxis": {"title": {"text": text(unit), "standoff": 2}},
        "yaxis": {"title": {"text": "cases"}},
    }
    return page.figure(
        subject.name,
        [{"type": "bar", "x": packed(centres / size, "f8"), "y": counts.tolist(), "marker": {"color": colours}}],
        layout,
    )
