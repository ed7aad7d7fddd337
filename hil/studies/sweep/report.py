"""The report of a fault sweep."""

import math
from pathlib import Path
from typing import Any

from hil.reports.page import COLOURS, RED, Html, Page, badge, table, tag, text
from hil.reports.provenance import provenance
from hil.scenario.model import Scenario
from hil.studies.commands import command_to_copy, where_to_run
from hil.studies.sweep import wording
from hil.studies.sweep.sweep import FailureMode, Sweep
from hil.studies.under_test import UnderTest
from hil.verdict.orders import Orders


def write_report(sweep: Sweep, scenario: Scenario, fsw: UnderTest, path: Path) -> None:
    fatal, survived = ([mode for mode in sweep.modes if mode.passed == passed] for passed in (False, True))
    words = f"{len(survived)} of {len(sweep.modes)} faults survived"
    page = Page(f"{scenario.name}: failure modes", badge(sweep.passed, words), sweep.describe())
    page.add(*(tag("p", note, css="remark") for note in sweep.notes))
    headings = list(wording.FAILURE_MODES)
    if Orders(scenario.resolved(), scenario.vehicle).has_target:
        page.add(_overview(page, sweep))
    else:
        headings.remove("Worst error")
    page.add(
        tag("p", "Click a verdict for the command that runs its case again. ", where_to_run(fsw), css="note below")
    )
    for title, modes in (("Single points of failure", fatal), ("Faults that are survived", survived)):
        if modes:
            rows = [_row(mode, headings) for mode in modes]
            page.add(tag("h2", title), tag("div", table([*headings, ""], rows), css="modes"))
    page.add(*provenance(scenario.resolved(), fsw.description))
    page.write(path)


def _row(mode: FailureMode, headings: list[str]) -> list[object]:
    more = [tag("p", f"First sign: {mode.detected_by}")] if mode.detected else []
    more.append(command_to_copy(mode.command))
    heading = tag("summary", badge(mode.passed), " ", mode.reason.partition("; ")[0])
    others = [tag("p", f"Also: {mode.reason.partition('; ')[2]}")] if "; " in mode.reason else []
    cells = dict(zip(wording.FAILURE_MODES, wording.failure_row(mode), strict=True))
    return [*(cells[name] for name in headings), tag("details", heading, *others, *more)]


def _overview(page: Page, sweep: Sweep) -> Html:
    data: list[dict[str, Any]] = []
    for passed in (True, False):
        for detected in (True, False):
            modes = [
                m for m in sweep.modes if (m.passed, m.detected) == (passed, detected) and m.worst_pointing_error > 0
            ]
            marker = {
                "color": COLOURS[0] if passed else RED,
                "symbol": "circle" if detected else "circle-open",
                "size": 9,
            }
            data.append(
                {
                    "x": [text(f"{mode.device} {mode.number}") for mode in modes],
                    "y": [math.degrees(mode.worst_pointing_error) for mode in modes],
                    "hovertext": [text(f"{mode.fault} at {mode.at:g} s") for mode in modes],
                    "hoverinfo": "text+y",
                    "mode": "markers",
                    "marker": marker,
                    "name": f"{'passes' if passed else 'fails'}, {'detected' if detected else 'not detected'}",
                }
            )
    layout = {
        "xaxis": {"type": "category", "categoryorder": "category ascending"},
        "yaxis": {"type": "log", "exponentformat": "power", "dtick": 1, "title": {"text": "deg"}},
        "showlegend": True,
    }
    return page.figure("Worst pointing error after each fault", data, layout, css="tall")
