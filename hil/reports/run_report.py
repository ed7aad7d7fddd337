"""The report of one run, or of several laid over each other."""

import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hil.files import REPORT_MARK, check_writable
from hil.record.log import LogReader
from hil.reports.page import COLOURS, GREY, RED, Html, Page, badge, packed, rule, table, tag, text
from hil.reports.panels import Panel, panels
from hil.reports.thinning import extremes
from hil.rows import MODE_NAMES, LoggedEvent
from hil.verdict.doubts import after_the_end, unknown_codes
from protocol.core.jit import Array
from protocol.core.units import display
from protocol.errors import InputError
from protocol.events import Code, Severity
from protocol.wire.messages import MODES

_POINTS = 400_000  # in the whole report, which keeps it under 15 MB
_POINTS_A_LINE = 5000
_MARKS, _SHORT_LIST, _LISTED = 100, 6, 300  # events
_DASHES = ("solid", "dot", "dash", "dashdot")
_LOG_DECADES = 9


class _Run:
    """One log, read once: its result, and its lines thinned."""

    def __init__(self, reader: LogReader, label: str, share: float) -> None:
        self.reader, self.label, self.panels = reader, label, panels(reader.run, parted=True)
        columns = {"mode", *(line.column for panel in self.panels for line in panel.lines)}
        ticks = reader.path.stat().st_size / (8 * reader.run.layout.size)
        group = math.ceil(2 * ticks / min(_POINTS_A_LINE, _POINTS * share / len(columns)))
        parts: dict[str, list[tuple[Array, Array]]] = {column: [] for column in columns}
        evaluation = reader.run.evaluation()
        for part in reader.blocks():
            if isinstance(part, LoggedEvent):
                evaluation.hear(part)
                continue
            evaluation.add(part)
            for column in columns:
                parts[column].append(extremes(part.time, part[column][:, 0], group))
        if not parts["mode"]:
            raise InputError(f"{reader.path} holds no ticks")
        self.lines = {column: np.concatenate(pieces, axis=1) for column, pieces in parts.items()}
        self.result = evaluation.result(reader.run.scenario["name"])
        self.panels = panels(reader.run, evaluation.claims.parted)
        self.result.link = reader.end.get("link", {})
        self.shortfall = reader.end.get("outcome") or ("" if reader.whole else "the log is damaged or cut short")
        scenario = reader.run.scenario
        if reader.run.signals.has_truth and self.result.ticks <= round(scenario["duration"] * scenario["rate_hz"]):
            self.shortfall = self.shortfall or f"it stops short of the scenario's {scenario['duration']:g} s"
        doubts = unknown_codes(scenario) + after_the_end(scenario, reader.run.vehicle) * reader.run.signals.has_truth
        self.remarks = self.result.remarks() + [f"Warning: {doubt}." for doubt in doubts]

    def line(self, column: str) -> tuple[Array, Array]:
        """Where values are sparse, as thinned housekeeping is, the gaps between them are closed."""
        time, values = self.lines[column]
        known = np.isfinite(values)
        lonely = np.count_nonzero(known[1:] & known[:-1]) < np.count_nonzero(known) / 2
        return (time[known], values[known]) if lonely else (time, np.where(known, values, np.nan))


def report(logs: str | Path | Sequence[str | Path], out: str | Path, *, force: bool = False) -> None:
    """Write the report of one log, or of several for comparison."""
    readers = [LogReader(path) for path in ([logs] if isinstance(logs, str | Path) else logs)]
    if Path(out).resolve() in [reader.path.resolve() for reader in readers]:
        raise InputError("the report would overwrite its own log")
    check_writable(Path(out), force, REPORT_MARK)
    labels = next(
        (names for names in zip(*(_names(reader) for reader in readers), strict=True) if len(set(names)) == len(names)),
        [f"run {number}" for number in range(1, len(readers) + 1)],
    )
    runs = [_Run(reader, label, 1 / len(readers)) for reader, label in zip(readers, labels, strict=True)]

    description = readers[0].run.scenario["description"] if len(runs) == 1 else f"{len(runs)} runs compared"
    page = Page(" and ".join(labels), _verdict(runs), description)
    page.add(*(tag("p", f"{run.label} is not complete: {run.shortfall}.", css="note") for run in runs if run.shortfall))
    for run in runs:
        page.add(*(tag("p", f"{run.label}: " * (len(runs) > 1), remark, css="remark") for remark in run.remarks))
    page.add(tag("div", *_tables(runs), css="grid tables"))
    span = [min(run.lines["mode"][0, 0] for run in runs), max(run.lines["mode"][0, -1] for run in runs)]
    across = {"range": span, "ticksuffix": " s", "exponentformat": "none"}
    page.add(tag("h2", "Modes and events"), *_timeline(page, runs, across))

    titles = dict.fromkeys((panel.section, panel.title) for run in runs for panel in run.panels)
    for section in dict.fromkeys(section for section, _ in titles):
        figures = [_figure(page, runs, title, across) for where, title in titles if where == section]
        if any(figures):
            page.add(tag("h2", section), tag("div", *figures, css="grid"))
    page.write(Path(out))


def _names(reader: LogReader) -> tuple[str, ...]:
    return reader.run.scenario["name"], reader.path.stem, str(reader.path)


def _verdict(runs: list[_Run]) -> Html:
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


def _tables(runs: list[_Run]) -> list[Html]:
    labels = [run.label for run in runs] if len(runs) > 1 else [""]
    verdicts = [
        {
            (c.name, c.limit_text()): (
                tag("span", badge(c.passed), " ", c.value_text(), css="value"),
                c.coverage_text(),
            )
            for c in run.result.checks
        }
        for run in runs
    ]
    facts = [run.result.facts(run.reader.run.realtime) for run in runs]
    checks = [
        [row[0], tag("span", row[1], css="value"), *(cell for found in verdicts for cell in found.get(row, ("", "")))]
        for row in dict.fromkeys(itertools.chain(*verdicts))
    ]
    summary = [[row, *(found.get(row, "") for found in facts)] for row in dict.fromkeys(itertools.chain(*facts))]
    headings = ["Check", "Limit", *(heading for label in labels for heading in (label or "Value", "Data"))]
    tables = [table(headings, checks)] * bool(checks) + [table(["Summary", *labels], summary)]
    return [tag("div", part, css="wide" * (len(runs) > 1 or not checks)) for part in tables]


def _timeline(page: Page, runs: list[_Run], across: dict[str, Any]) -> list[Html]:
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
        colours = [
            RED
            if event.code == Code.FAULT or event.severity == Severity.ERROR
            else COLOURS[1]
            if event.severity
            else GREY
            for event in events
        ]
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
            listed.append([f"{event.time:g} s", *[run.label] * (len(runs) > 1), event.source, event.code, event.text])
            if (colour == RED or event.code in (Code.MODE, Code.ACCEPTED, Code.FAULT_CLEARED)) and len(
                page.marks
            ) < _MARKS:
                page.marks.append(rule(colour, "dot", x=event.time))

    up = {"type": "category", "categoryorder": "array", "categoryarray": ["events", *MODES]}
    up["categoryarray"] = [name for name in up["categoryarray"] if any(name in trace["y"] for trace in data)]
    layout = {"xaxis": across, "yaxis": up, "hovermode": "closest", "showlegend": len(runs) > 1}
    strip = page.figure(
        "Red lines are faults and errors; grey lines are mode changes and telecommands",
        data,
        layout,
        timed=True,
        css="strip",
    )
    headings = ["Time", *["Run"] * (len(runs) > 1), "From", "Event", ""]
    listing = table(headings, listed[:_LISTED])
    if len(listed) > _SHORT_LIST:
        listing = tag("details", tag("summary", f"List {min(len(listed), _LISTED)} events"), listing)
    return [strip, *[listing] * bool(listed)]


def _figure(page: Page, runs: list[_Run], title: str, across: dict[str, Any]) -> Html:
    shown = [(i, run, panel) for i, run in enumerate(runs) for panel in run.panels if panel.title == title]
    _, first, panel = shown[0]
    size, unit = display(first.reader.run.signals.describe(panel.lines[0].column).unit, panel.suffix)
    data, low, high = [], math.inf, -math.inf
    for i, run, own in shown:
        strong = [line for line in own.lines if not line.pale]
        for line in sorted(own.lines, key=lambda line: not line.pale):
            time, values = run.line(line.column)
            values = np.where(values > 0, values, np.nan) / size if panel.log else values / size
            if np.isnan(values).all():
                continue
            low, high = min(low, np.nanmin(values)), max(high, np.nanmax(values))
            n = strong.index(line) if line in strong else 0
            colour = COLOURS[(i if len(runs) > 1 else max(1, len(strong)) if line.pale else n) % len(COLOURS)]
            stroke = {
                "color": colour,
                "width": 2.6 if line.pale else 1.2,
                "dash": _DASHES[n % 4 if len(runs) > 1 else 0],
            }
            name = text(f"{run.label} {line.label}".strip() if len(runs) > 1 else line.label)
            data.append(
                {
                    "x": packed(time, "f8"),
                    "y": packed(values),
                    "mode": "lines",
                    "line": stroke,
                    "name": name,
                    "opacity": 0.45 if line.pale else 1,
                }
            )
    if not data:
        return Html()
    layout = {"xaxis": across, "showlegend": len(runs) > 1 or len(panel.lines) > 1} | _vertical(
        panel, size, unit, float(low), float(high)
    )
    return page.figure(
        title + _limit_note(panel, size, unit, max(-low, high)), data, layout, timed=True, css="wide" * panel.wide
    )


def _near(limit: float, peak: float) -> bool:
    """A limit far beyond the data is named and not drawn, or it would flatten the lines."""
    return abs(limit) <= 4 * peak


def _limit_note(panel: Panel, size: float, unit: str, peak: float) -> str:
    top = max(panel.limits, default=0.0) / size
    return "" if not top or _near(top, peak) else f" (limit {top:.4g} {unit})"


def _vertical(panel: Panel, size: float, unit: str, low: float, high: float) -> dict[str, Any]:
    up: dict[str, Any] = {"title": {"text": text(unit), "standoff": 4}}
    if panel.log:
        top = math.log10(high)
        up |= {
            "type": "log",
            "range": [max(math.log10(low), top - _LOG_DECADES) - 0.1, top + 0.2],
            "exponentformat": "power",
        }
        up |= {"dtick": math.ceil((top - up["range"][0]) / 5)} if top - up["range"][0] > 1.5 else {}
    elif max(-low, high) < panel.least / size:
        up["range"] = [-panel.least / size, panel.least / size]
    levels = [float(limit / size) for limit in panel.limits if limit and _near(limit / size, max(-low, high))]
    return {
        "yaxis": up,
        "shapes": [rule(RED, "dash", y=y) for y in levels],
    }
