"""Draws a panel of one run, or of several laid over each other."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hil.reports.logged_run import LoggedRun
from hil.reports.page import COLOURS, RED, Html, Page, band, packed, rule, run_colour, text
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
    levels = [level / size for _, _, own in shown if own.check for level in _levels(own.check)]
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
        trace_name = text(": ".join(filter(None, [run.label, line.label])) if several else line.label)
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
    shapes = []
    for owner in _owners(shown):
        own = owner.panel
        if own.check:
            marks, limits = _marked(own.check, owner, size, low < 0, across["range"])
            shapes += [mark for mark in marks if mark not in shapes]
            data += limits
            continue
        # A limit far beyond the data is named and not drawn, or it would flatten the lines.
        near = [float(limit / size) for limit in own.limits if 0 < abs(limit / size) <= 4 * peak]
        shapes += [rule(owner.colour, "dash", y=limit) for limit in near]
        if (top := max(own.limits, default=0.0) / size) > 4 * peak:
            title += f" ({owner.name} {top:.4g} {unit})"
    layout = {"xaxis": across, "yaxis": up, "shapes": shapes, "showlegend": several or len(panel.lines) > 1}
    layout["meta"] = {"least": float(panel.least / size)}
    css = ["wide"] if panel.wide or (several and panel.check) else []
    if several:  # which needs room for its legend
        css.append("compared")
    return page.figure(title, data, layout, timed=True, css=" ".join(css))


class _Owner(NamedTuple):
    """Whose limits a panel has: those of all runs, or of some."""

    panel: Panel
    name: str
    colour: str


def _owners(shown: Shown) -> list[_Owner]:
    """One for each set of limits and window among the runs, in the colour of the first run that has it."""
    sharing: dict[tuple[object, ...], list[tuple[int, LoggedRun, Panel]]] = {}
    for i, run, panel in shown:
        limits: tuple[object, ...] = tuple(panel.limits)
        if check := panel.check:
            limits = check.method, check.min, check.max, check.threshold, check.after, check.before
        sharing.setdefault(limits, []).append((i, run, panel))
    if len(sharing) == 1:
        return [_Owner(shown[0][2], "limit", RED)]
    owners = []
    for group in sharing.values():
        i, _, panel = group[0]
        owners.append(_Owner(panel, f"limit of {', '.join(run.label for _, run, _ in group)}", run_colour(i)))
    return owners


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


def _marked(
    check: Check, owner: _Owner, size: float, is_signed: bool, span: list[float]
) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """The shapes and the lines that show a check's window and limits. `size` is that of the plot's unit."""
    window = [check.after, check.before or span[1]]
    levels = [level / size for level in _levels(check)]
    if is_signed and _is_of_size(check):
        levels += [-level for level in levels]
    moments = [limit for limit in (check.min, check.max) if limit is not None and check.traits.is_moment]
    stroke = {"color": owner.colour, "width": 1.3, "dash": "dash" if check.threshold is None else "dot"}
    style = {"mode": "lines", "line": stroke, "name": text(owner.name), "meta": "limit"}
    lines = [
        {"x": window, "y": [y, y], "showlegend": owner.colour != RED and i == 0} | style for i, y in enumerate(levels)
    ]
    return [band(_WINDOW, *window), *(rule(owner.colour, "dash", x=x) for x in moments)], lines
