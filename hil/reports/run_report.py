"""The report of one run, or of several laid over each other."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hil.files import REPORT_MARK, check_writable
from hil.record.log import LogReader
from hil.reports.logged_run import LoggedRun
from hil.reports.page import COLOURS, GREY, RED, Html, Page, badge, band, rule, table, tag, text
from hil.reports.panels import CHECKS
from hil.reports.provenance import configuration, particulars
from hil.reports.run_figures import figure, is_flat
from hil.rows import MODE_NAMES, LoggedEvent
from protocol.errors import InputError
from protocol.events import Code, Severity
from protocol.wire.messages import MODES

_MARKS, _SHORT_LIST, _LISTED = 100, 6, 300  # events
_ECLIPSE = "rgba(60,70,90,0.10)"
_CHECKS_KEY = "A check's window is green. Red dashes are its limits, and a level of red dots is its threshold."


def report(logs: str | Path | Sequence[str | Path], out: str | Path, *, force: bool = False) -> None:
    """Write the report of one log, or of several for comparison."""
    write_report([logs] if isinstance(logs, str | Path) else logs, Path(out), force)


def write_report(logs: Sequence[str | Path], out: Path, force: bool) -> list[LoggedRun]:
    readers = [LogReader(path) for path in logs]
    if out.resolve() in [reader.path.resolve() for reader in readers]:
        raise InputError("the report would overwrite its own log")
    check_writable(out, force, REPORT_MARK)
    labels = next(
        (names for names in zip(*(_names(reader) for reader in readers), strict=True) if len(set(names)) == len(names)),
        [f"run {number}" for number in range(1, len(readers) + 1)],
    )
    runs = [LoggedRun(reader, label, 1 / len(readers)) for reader, label in zip(readers, labels, strict=True)]

    description = readers[0].run.scenario["description"] if len(runs) == 1 else f"{len(runs)} runs compared"
    page = Page(" and ".join(labels), _verdict(runs), description)
    page.add(*(tag("p", f"{run.label} is not complete: {run.shortfall}.", css="note") for run in runs if run.shortfall))
    for run in runs:
        page.add(*(tag("p", f"{run.label}: " if len(runs) > 1 else "", remark, css="remark") for remark in run.remarks))
    page.add(tag("div", *_tables(runs), css="stack tables"))
    span = [min(run.span[0] for run in runs), max(run.span[1] for run in runs)]
    across = {"range": span, "ticksuffix": " s", "exponentformat": "none"}
    page.add(tag("h2", "What was flown"), *_flown(runs))
    page.add(tag("h2", "Modes and events"), *_timeline(page, runs, across))

    titles, flat = dict.fromkeys((panel.section, panel.title) for run in runs for panel in run.panels), []
    for section in dict.fromkeys(section for section, _ in titles):
        figures = []
        for place in (place for place in titles if place[0] == section):
            shown = [(i, run, panel) for i, run in enumerate(runs) for panel in run.panels if panel[:2] == place]
            if is_flat(shown):
                flat.append(place[1])
            else:
                figures.append(figure(page, shown, len(runs) > 1, across))
        if any(figures):
            key = [tag("p", _CHECKS_KEY, css="note")] if section == CHECKS else []
            page.add(tag("h2", section), *key, tag("div", *figures, css="grid"))
    page.add(*([tag("p", f"These are flat, and so not drawn: {'; '.join(flat)}.", css="note below")] if flat else []))
    page.write(out)
    return runs


def _flown(runs: list[LoggedRun]) -> list[Html]:
    described, several = [run.reader.run for run in runs], len(runs) > 1
    found = [particulars(run.scenario, run.software, run.version, run.epoch) for run in described]
    rows = [[name, *(one[name] for one in found)] for name in found[0]]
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


def _verdict(runs: list[LoggedRun]) -> Html:
    checks = [check for run in runs for check in run.result.checks]
    if failed := sum(not check.passed for check in checks):
        return badge(False, f"{failed} of {len(checks)} checks failed")
    if any(run.shortfall or run.result.not_evaluated for run in runs):
        return tag("span", "incomplete", css="badge neutral")
    if not checks:
        return tag("span", "no checks", css="badge neutral")
    if any(run.result.basis != "truth" for run in runs):
        return tag("span", "passed, by the FSW's own estimate", css="badge neutral")
    return badge(True, f"all {len(checks)} checks passed" if checks[1:] else "the check passed")


def _tables(runs: list[LoggedRun]) -> list[Html]:
    labels = [run.label for run in runs] if len(runs) > 1 else [""]
    verdicts = [
        {
            (c.label, c.limit_text()): (
                tag("span", badge(c.passed), " ", c.value_text(), css="value"),
                c.margin_text(),
                c.coverage_text(),
            )
            for c in run.result.checks
        }
        for run in runs
    ]
    facts = [run.result.facts(run.reader.run.realtime) for run in runs]
    checks = [
        [row[0], tag("span", row[1], css="value"), *(cell for found in verdicts for cell in found.get(row, [""] * 3))]
        for row in dict.fromkeys(itertools.chain(*verdicts))
    ]
    summary = [[row, *(found.get(row, "") for found in facts)] for row in dict.fromkeys(itertools.chain(*facts))]
    headings = ["Check", "Limit", *(heading for label in labels for heading in (label or "Value", "Margin", "Data"))]
    return ([table(headings, checks)] if checks else []) + [table(["Summary", *labels], summary)]


def _colour(event: LoggedEvent) -> str:
    if event.code == Code.FAULT or event.severity == Severity.ERROR:
        return RED
    return COLOURS[1] if event.severity else GREY


def _timeline(page: Page, runs: list[LoggedRun], across: dict[str, Any]) -> list[Html]:
    data, listed = [], []
    for i, run in enumerate(runs):
        time, modes = run.line("mode")
        changes = np.flatnonzero(np.diff(np.nan_to_num(modes, nan=-1), prepend=-2, append=-2)[:-1] != 0).tolist()
        kept = [*changes, len(modes) - 1] if len(modes) else []
        names = [MODE_NAMES.get(mode) for mode in modes[kept]]
        stroke = {"shape": "hv", "width": 3, "color": COLOURS[i % len(COLOURS)]}
        data.append(
            {
                "x": time[kept].tolist(),
                "y": names,
                "mode": "lines",
                "line": stroke,
                "name": text(run.label),
                "hoverinfo": "y",
            }
        )

        events = run.result.events
        colours = list(map(_colour, events))
        hover = [text(f"{event.time:g} s, {event.code}: {event.text[:120]}") for event in events]
        dots = {"color": colours, "size": 9, "symbol": "diamond"}
        data.append(
            {
                "x": [e.time for e in events],
                "y": ["events"] * len(events),
                "mode": "markers",
                "marker": dots,
                "hovertext": hover,
                "hoverinfo": "text",
                "showlegend": False,
            }
        )
        for event, colour in zip(events, colours, strict=True):
            listed.append(
                [f"{event.time:g} s", *([run.label] if len(runs) > 1 else []), event.source, event.code, event.text]
            )
            matters = colour == RED or event.code in (Code.MODE, Code.ACCEPTED, Code.FAULT_CLEARED)
            if matters and len(page.marks) < _MARKS:
                page.marks.append(rule(colour, "dot", x=event.time))

    up = {"type": "category", "categoryorder": "array", "categoryarray": ["events", *MODES]}
    up["categoryarray"] = [name for name in up["categoryarray"] if any(name in trace["y"] for trace in data)]
    layout = {"xaxis": across, "yaxis": up, "hovermode": "closest", "showlegend": len(runs) > 1}
    eclipses = runs[0].eclipses()[:_MARKS] if all(run.eclipses() == runs[0].eclipses() for run in runs) else []
    page.marks += [band(_ECLIPSE, *eclipse) for eclipse in eclipses]
    strip = page.figure(
        "Red lines are faults and errors; grey lines are mode changes and telecommands"
        + ("; grey bands are eclipses" if eclipses else ""),
        data,
        layout,
        timed=True,
        css="strip",
    )
    headings = ["Time", *(["Run"] if len(runs) > 1 else []), "From", "Event", ""]
    listing = table(headings, listed[:_LISTED])
    if len(listed) > _SHORT_LIST:
        listing = tag("details", tag("summary", f"List {min(len(listed), _LISTED)} events"), listing)
    return [strip, *([listing] if listed else [])]
