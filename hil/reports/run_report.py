"""The report of one run, or of several laid over each other."""

import itertools
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hil.outputs import check_files, report_output
from hil.record.log import LogReader
from hil.reports.innovation_figures import innovation_section
from hil.reports.logged_run import LoggedRun
from hil.reports.page import Html, Page, badge, table, tag
from hil.reports.panels import CHECKS, Panel
from hil.reports.provenance import configuration, particulars
from hil.reports.run_figures import figure, is_flat
from hil.reports.timeline import timeline
from hil.verdict.live_status import overall_verdict

_CHECKS_KEY = "A check's window is green. Red dashes are its limits, and a level of red dots is its threshold."
_OWN_LIMITS = " Where the runs' limits differ, each is in the colour of its run."
_HOW_TO_ZOOM = (
    "To zoom, drag across any plot: all of them follow, and their vertical axes are rescaled. Double-click to zoom out."
)


def report(logs: str | Path | Sequence[str | Path], out: str | Path, *, force: bool = False) -> None:
    """Write the report of one log, or of several for comparison."""
    write_report([logs] if isinstance(logs, str | Path) else logs, Path(out), force)


def write_report(logs: Sequence[str | Path], out: Path, force: bool) -> list[LoggedRun]:
    readers = [LogReader(path) for path in logs]
    check_files(logs, [report_output(out)], force)
    labels = next(
        (names for names in zip(*(_names(reader) for reader in readers), strict=True) if len(set(names)) == len(names)),
        [f"run {number}" for number in range(1, len(readers) + 1)],
    )
    runs = [LoggedRun(reader, label, 1 / len(readers)) for reader, label in zip(readers, labels, strict=True)]

    description = readers[0].run.scenario["description"] if len(runs) == 1 else f"{len(runs)} runs compared"
    verdict = overall_verdict([run.result for run in runs])
    page = Page(" and ".join(labels), badge(*verdict), description)
    for run in runs:
        page.add(*(tag("p", f"{run.label}: " if len(runs) > 1 else "", remark, css="remark") for remark in run.remarks))
    page.add(tag("div", *_tables(runs), css="stack tables"))
    span = [min(run.span[0] for run in runs), max(run.span[1] for run in runs)]
    across = {"range": span, "ticksuffix": " s", "exponentformat": "none"}
    page.add(tag("h2", "What was flown"), *_flown(runs))
    page.add(tag("h2", "Modes and events"), tag("p", _HOW_TO_ZOOM, css="note"), *timeline(page, runs, across))
    _add_plots(page, runs, across)
    page.add(*innovation_section(page, runs, across))
    page.write(out)
    return runs


def _add_plots(page: Page, runs: list[LoggedRun], across: dict[str, Any]) -> None:
    several, flat = len(runs) > 1, []
    sections: dict[str, dict[tuple[str, str], list[tuple[int, LoggedRun, Panel]]]] = {}
    for i, run in enumerate(runs):
        for panel in run.panels:
            # Checks of one name share a plot only if they measure the same thing.
            subject = " ".join(panel.check.signals) if panel.check else ""
            sections.setdefault(panel.section, {}).setdefault((panel.title, subject), []).append((i, run, panel))
    for section, plots in sections.items():
        figures = []
        for (title, _), shown in plots.items():
            if is_flat(shown):
                flat.append(title)
            else:
                figures.append(figure(page, shown, several, across))
        if any(figures):
            key = [tag("p", _CHECKS_KEY, _OWN_LIMITS if several else "", css="note")] if section == CHECKS else []
            page.add(tag("h2", section), *key, tag("div", *figures, css="grid"))
    if flat:
        page.add(tag("p", f"These are flat, and so not drawn: {'; '.join(flat)}.", css="note below"))


def _flown(runs: list[LoggedRun]) -> list[Html]:
    described, several = [run.reader.run for run in runs], len(runs) > 1
    found = [particulars(run.scenario, run.software, run.version, run.epoch) for run in described]
    rows = [[name, *(one[name] for one in found)] for name in found[0]]
    if several:
        rows.insert(0, ["Log", *(str(run.reader.path) for run in runs)])
    return [
        table(["", *(run.label * several for run in runs)], rows),
        *(
            configuration(
                run.reader.run.scenario, "The resolved configuration" + (f" of {run.label}" if several else "")
            )
            for run in runs
        ),
    ]


def _names(reader: LogReader) -> tuple[str, ...]:
    return reader.run.scenario["name"], reader.path.stem, str(reader.path)


def _check_cells(run: LoggedRun) -> dict[tuple[str, str, int], tuple[Html, str, str]]:
    """By each check's label, its limit, and how many checks before it have the same of both."""
    cells, seen = {}, Counter[tuple[str, str]]()
    for check in run.result.checks:
        row = check.label, check.limit_text()
        value = tag("span", badge(check.passed), " ", check.value_text(), css="value")
        cells[*row, seen[row]] = value, check.margin_text(), check.coverage_text()
        seen[row] += 1
    return cells


def _tables(runs: list[LoggedRun]) -> list[Html]:
    labels = [run.label for run in runs] if len(runs) > 1 else [""]
    verdicts = [_check_cells(run) for run in runs]
    facts = [run.result.facts(run.reader.run.realtime) for run in runs]
    checks = [
        [row[0], tag("span", row[1], css="value"), *(cell for found in verdicts for cell in found.get(row, [""] * 3))]
        for row in dict.fromkeys(itertools.chain(*verdicts))
    ]
    summary = [[row, *(found.get(row, "") for found in facts)] for row in dict.fromkeys(itertools.chain(*facts))]
    headings = ["Check", "Limit", *(heading for label in labels for heading in (label or "Value", "Margin", "Data"))]
    return ([table(headings, checks)] if checks else []) + [table(["Summary", *labels], summary)]
