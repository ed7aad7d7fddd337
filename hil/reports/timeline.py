"""The modes and events of runs: a strip, a list, and the marks that cross every plot."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hil.reports.logged_run import LoggedRun
from hil.reports.page import COLOURS, GREY, RED, Html, Page, band, rule, run_colour, table, tag, text
from hil.rows import MODE_NAMES, LoggedEvent
from protocol.event_text import without_reason
from protocol.events import Code, Severity
from protocol.wire.messages import MODES

_MARKS, _SHORT_LIST, _LISTED = 100, 6, 300  # events
_LABEL_LENGTH = 44
_ECLIPSE = "rgba(60,70,90,0.10)"
_MARKED = Code.FAULT, Code.FAULT_CLEARED, Code.ISOLATED, Code.RESTORED, Code.MODE, Code.ACCEPTED
_DASHES: dict[str, str] = {Code.FAULT: "solid", Code.ISOLATED: "dashdot"}
_KEY = "Solid lines are faults, dash-dotted lines are isolations, and dotted lines are other events"


def timeline(page: Page, runs: Sequence[LoggedRun], across: dict[str, Any]) -> list[Html]:
    """Also puts the marks on `page`."""
    several = len(runs) > 1
    rows = [text(f"events of {run.label}") if several else "events" for run in runs]
    data = []
    for i, run in enumerate(runs):
        data += [_modes(run, run_colour(i)), _events(run.result.events, rows[i])]
        _mark(page, run, run_colour(i) if several else "", _MARKS // len(runs))
    eclipses = runs[0].eclipses()[:_MARKS] if all(run.eclipses() == runs[0].eclipses() for run in runs) else []
    page.marks += [band(_ECLIPSE, *eclipse) for eclipse in eclipses]

    order = [name for name in (*reversed(rows), *MODES) if any(name in trace["y"] for trace in data)]
    up = {"type": "category", "categoryorder": "array", "categoryarray": order, "fixedrange": True}
    up |= {"range": [-0.6, len(order) - 0.4], "dtick": 1}
    layout = {"xaxis": across, "yaxis": up, "hovermode": "closest", "showlegend": several}
    title = _KEY + (", each in its run's colour" if several else "") + ("; grey bands are eclipses" if eclipses else "")
    return [page.figure(title, data, layout, timed=True, css="wide compared" if several else "wide"), *_listing(runs)]


def _modes(run: LoggedRun, colour: str) -> dict[str, Any]:
    time, modes = run.line("mode")
    changes = np.flatnonzero(np.diff(np.nan_to_num(modes, nan=-1), prepend=-2) != 0).tolist()
    kept = [*changes, len(modes) - 1] if len(modes) else []
    return {
        "x": time[kept].tolist(),
        "y": [MODE_NAMES.get(mode) for mode in modes[kept]],
        "mode": "lines",
        "line": {"shape": "hv", "width": 3, "color": colour},
        "name": text(run.label),
        "hoverinfo": "y",
    }


def _events(events: Sequence[LoggedEvent], row: str) -> dict[str, Any]:
    return {
        "x": [event.time for event in events],
        "y": [row] * len(events),
        "mode": "markers",
        "marker": {"color": [_colour(event) for event in events], "size": 9, "symbol": "diamond"},
        "hovertext": [text(f"{event.time:.10g} s, {event.code}: {event.text[:120]}") for event in events],
        "hoverinfo": "text",
        "showlegend": False,
    }


def _colour(event: LoggedEvent) -> str:
    if event.code == Code.FAULT or event.severity == Severity.ERROR:
        return RED
    return COLOURS[1] if event.severity else GREY


def _mark(page: Page, run: LoggedRun, colour_of_run: str, most: int) -> None:
    """If there are too many, faults and errors come first. A run that is shown alone has no colour of its own."""
    events = [event for event in run.result.events if event.code in _MARKED or event.severity == Severity.ERROR]
    for event in sorted(events, key=lambda event: _colour(event) != RED)[:most]:
        colour = colour_of_run or _colour(event)
        page.marks.append(rule(colour, _DASHES.get(event.code, "dot"), x=event.time))
        label = f"{run.label}: {_label(event)}" if colour_of_run else _label(event)
        page.labels.append({"x": event.time, "text": text(label), "colour": colour, "urgent": _colour(event) == RED})


def _label(event: LoggedEvent) -> str:
    """A short label for an event's mark. The strip's hover text and the list give its sentence in full."""
    what = without_reason(event.text)
    if event.code not in (Code.ISOLATED, Code.RESTORED, Code.MODE, Code.ACCEPTED):
        what = f"{what} ({event.code})"
    return what if len(what) <= _LABEL_LENGTH else f"{what[: _LABEL_LENGTH - 3]}..."


def _listing(runs: Sequence[LoggedRun]) -> list[Html]:
    several = len(runs) > 1
    events = sorted(((event, run) for run in runs for event in run.result.events), key=lambda pair: pair[0].time)
    if not events:
        return []
    rows = [
        [f"{event.time:.10g} s", *([run.label] if several else []), event.source, event.code, event.text]
        for event, run in events[:_LISTED]
    ]
    listing = table(["Time", *(["Run"] if several else []), "From", "Event", ""], rows)
    total = sum(run.event_count for run in runs)
    if total <= _SHORT_LIST:
        return [listing]
    heading = f"List {total} events" if total == len(rows) else f"List the first {len(rows)} of {total:,} events"
    return [tag("details", tag("summary", heading), listing)]
