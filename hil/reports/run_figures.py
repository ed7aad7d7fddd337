"""Draws a panel of one run, or of several laid over each other."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hil.reports.logged_run import LoggedRun
from hil.reports.page import COLOURS, RED, Html, Page, band, packed, rule, text
from hil.reports.panels import Panel
from hil.verdict.checks import Check
from protocol.core.jit import Array
from protocol.core.units import display

_DASHES = ("solid", "dot", "dash", "dashdot")
_LOG_DECADES = 9
_WINDOW = "rgba(42,148,97,0.10)"
_FLAT = 1e-9  # of its size, by which round-off moves a line
Shown = Sequence[tuple[int, LoggedRun, Panel]]  # each run that has a panel, with its place among all runs


def is_flat(shown: Shown) -> bool:
    """A panel with no data at all is not flat, but absent."""
    lines = [(values, p) for _, run, p in shown for line in p.lines if len(values := _known(run.line(line.column)[1]))]
    return bool(lines) and all(
        not panel.check and np.ptp(values) <= max(_FLAT * abs(values).max(), panel.least / 1000, 1e-15)
        for values, panel in lines
    )


def figure(page: Page, shown: Shown, several: bool, across: dict[str, Any]) -> Html:
    _, first, panel = shown[0]
    signals, column = first.reader.run.signals, panel.lines[0].column
    size, unit = display(signals.describe(column).unit if column in signals else panel.unit, panel.suffix)
    drawn = [(i, run, own, line) for i, run, own in shown for line in sorted(own.lines, key=lambda line: not line.pale)]
    series = [
        (time, values * line.factor / size) for _, run, _, line in drawn for time, values in [run.line(line.column)]
    ]
    levels = [level / size for level in _levels(panel.check)] if panel.check else []
    every = _known(np.concatenate([values for _, values in series]))
    log = panel.log or (
        bool(levels) and min(levels) > 0 and every.min(initial=0) >= 0 and every.max(initial=0) > 20 * max(levels)
    )
    if not len(every := every[every > 0] if log else every):
        return Html()

    data = []
    for (i, run, own, line), (time, values) in zip(drawn, series, strict=True):
        strong = [line for line in own.lines if not line.pale]
        n = strong.index(line) if line in strong else 0
        shade = i if several else line.colour if line.colour is not None else max(1, len(strong)) if line.pale else n
        stroke = {
            "color": COLOURS[shade % len(COLOURS)],
            "width": 2.6 if line.pale else 1.2,
            "dash": _DASHES[n % 4 * several],
        }
        trace = {"x": packed(time, "f8"), "y": packed(np.where(values > 0, values, np.nan) if log else values)}
        trace_name = text(f"{run.label} {line.label}".strip() if several else line.label)
        style = {"mode": "lines", "line": stroke, "name": trace_name, "opacity": 0.45 if line.pale else 1}
        if len(_known(values)):
            data.append(trace | style | {"showlegend": bool(line.label) or (several and not line.pale)})

    low, high = min([float(every.min()), *levels]), max([float(every.max()), *levels])
    peak, title = max(-low, high), panel.title
    up = {"title": {"text": text(unit), "standoff": 4}} | (_logarithmic(low, high, levels) if log else {})
    if panel.zoom and 5 * (late := _late_size(series, across["range"])) < peak:
        up["range"], title = [-late, late], f"{title}, zoomed to the end of the run"
    elif not log and peak < panel.least / size:
        up["range"] = [-panel.least / size, panel.least / size]
    # A limit far beyond the data is named and not drawn, or it would flatten the lines.
    shapes = [rule(RED, "dash", y=float(limit / size)) for limit in panel.limits if 0 < abs(limit / size) <= 4 * peak]
    if (top := max(panel.limits, default=0.0) / size) > 4 * peak:
        title += f" (limit {top:.4g} {unit})"
    if panel.check:
        shapes, limits = _marked(
            panel.check, levels + [-y for y in levels if low < 0 and _is_of_size(panel.check)], across["range"]
        )
        data += limits
    layout = {"xaxis": across, "yaxis": up, "shapes": shapes, "showlegend": several or len(panel.lines) > 1}
    return page.figure(title, data, layout, timed=True, css="wide" if panel.wide else "")


def _known(values: Array) -> Array:
    return values[np.isfinite(values)]


def _logarithmic(low: float, high: float, levels: list[float]) -> dict[str, Any]:
    top = math.log10(high)
    bottom = max(math.log10(low), math.log10(min(levels)) - 3 if levels else top - _LOG_DECADES) - 0.1
    ticks = {"dtick": math.ceil((top - bottom) / 5)} if top - bottom > 1.5 else {}
    return {"type": "log", "range": [bottom, top + 0.2], "exponentformat": "power"} | ticks


def _late_size(series: list[tuple[Array, Array]], span: list[float]) -> float:
    """A range that holds most of the last third, where a start that is far off would flatten it."""
    late = [sizes for time, values in series if len(sizes := abs(_known(values[time > (span[0] + 2 * span[1]) / 3])))]
    return max((4 * float(np.percentile(sizes, 75)) for sizes in late), default=0.0) or math.inf


def _levels(check: Check) -> list[float]:
    if check.threshold is not None:
        return [check.threshold]
    placed = check.traits.is_level and not check.relative_to
    return [limit for limit in (check.min, check.max) if limit is not None and placed]


def _is_of_size(check: Check) -> bool:
    return check.method not in ("min", "max")


def _marked(check: Check, levels: list[float], span: list[float]) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """The shapes and the lines that show a check's window and limits."""
    window = [check.after, check.before or span[1]]
    moments = [limit for limit in (check.min, check.max) if limit is not None and check.traits.is_moment]
    stroke = {"color": RED, "width": 1.3, "dash": "dash" if check.threshold is None else "dot"}
    lines = [
        {"x": window, "y": [y, y], "mode": "lines", "line": stroke, "name": "limit", "showlegend": False}
        for y in levels
    ]
    return [band(_WINDOW, *window), *(rule(RED, "dash", x=x) for x in moments)], lines
