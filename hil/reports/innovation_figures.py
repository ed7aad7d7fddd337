"""The section of a run's report that shows each sensor's test ratios and innovations."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hil.playback.innovations import MOST_SAMPLES, Innovations, InnovationSeries
from hil.playback.logged_innovations import LoggedInnovations, logged_innovations
from hil.reports.logged_run import LoggedRun
from hil.reports.page import COLOURS, GREY, RED, Html, Page, curve, packed, rule, tag, text
from protocol.core.jit import Array
from protocol.core.units import display

_KEY = (
    "A test ratio is a sample's normalised innovation squared over the gate, so that above 1 is an outlier. "
    "For the gyro in use, it is the square of the innovation over the limit for a glitch. "
    "These plots come from replaying the log. In a long run they show the worst sample of each short interval."
)
_BOUND = 3.0  # sigmas
_LOWEST_RATIO = 1e-4  # on the logarithmic axis
_GAP = 5.0  # times the usual spacing of the points, beyond which a line is broken


def innovation_section(page: Page, runs: Sequence[LoggedRun], across: dict[str, Any]) -> list[Html]:
    """Two plots for each sensor of each run, and a line for each run whose innovations are missing or end early."""
    figures, notes = [], []
    for run in runs:
        found = logged_innovations(run.reader, max(1, MOST_SAMPLES // len(runs)))
        of_run = f" of {run.label}" if len(runs) > 1 else ""
        if found.limitation:
            notes.append(tag("p", _limitation(found, of_run), css="note below"))
        for label, innovations in found.sensors.items():
            name = label.replace("_", " ").capitalize() + of_run
            figures.append(_test_ratio_figure(page, name, innovations, across))
            figures.append(_innovation_figure(page, name, innovations, across))
    if not figures:
        return notes
    return [tag("h2", "Innovations"), tag("p", _KEY, css="note"), *notes, tag("div", *figures, css="grid")]


def _limitation(found: LoggedInnovations, of_run: str) -> str:
    if found.sensors:
        return f"The innovations{of_run} are shown only up to {found.until:g} s: {found.limitation}."
    return f"The innovations{of_run} are not shown: {found.limitation}."


def _test_ratio_figure(page: Page, name: str, innovations: Innovations, across: dict[str, Any]) -> Html:
    series = innovations.series
    ratios = np.maximum(series.test_ratio, _LOWEST_RATIO)
    data = [_line(series, ratios, "test ratio", COLOURS[0])]
    if innovations.rejected:
        rejected = ~series.fused
        points = {"x": packed(series.time[rejected], "f8"), "y": packed(ratios[rejected])}
        marker = {"color": RED, "symbol": "x-thin", "size": 5, "line": {"color": RED, "width": 1}}
        data.append(points | {"mode": "markers", "name": "rejected", "marker": marker})
    top = math.log10(ratios[np.isfinite(ratios)].max(initial=1.0)) + 0.4
    bottom = math.log10(ratios[np.isfinite(ratios)].min(initial=0.1)) - 0.2
    up = {"type": "log", "range": [bottom, top], "exponentformat": "power", "dtick": math.ceil((top - bottom) / 5)}
    layout = {"xaxis": across, "yaxis": up, "shapes": [rule(RED, "dash", y=1.0)], "showlegend": True}
    title = f"{name}: test ratio ({innovations.rejected:,} of {innovations.fused + innovations.rejected:,} rejected)"
    return page.figure(title, data, layout, timed=True)


def _innovation_figure(page: Page, name: str, innovations: Innovations, across: dict[str, Any]) -> Html:
    series = innovations.series
    size, unit = display(innovations.unit, "nt" if innovations.unit == "T" else "")
    values = series.innovation / size
    bound = _BOUND * np.sqrt(np.abs(series.innovation_variance).max(axis=1)) / size
    data = [_line(series, values[:, i], axis, COLOURS[i]) for i, axis in enumerate("xyz")]
    data.append(_line(series, bound, f"{_BOUND:g} sigma of the widest axis", GREY))
    data.append(_line(series, -bound, "", GREY) | {"showlegend": False})

    # The range suits the usual samples, since a start or a fault would flatten them. A zoom fits what is in view.
    up: dict[str, Any] = {"title": {"text": text(unit), "standoff": 4}}
    usual = np.abs(values[series.fused] if series.fused.any() else values)
    reach = 1.5 * max(float(np.percentile(usual, 99)), float(np.median(bound)))
    if 0 < reach < math.inf:
        up["range"] = [-reach, reach]
    layout = {"xaxis": across, "yaxis": up, "showlegend": True}
    title = f"{name}: innovation in body axes"
    if np.abs(values).max() > reach:
        title += f" (peak {np.abs(values).max():.4g} {unit}, off the scale)"
    return page.figure(title, data, layout, timed=True)


def _line(series: InnovationSeries, values: Array, name: str, colour: str) -> dict[str, Any]:
    """A line that is broken where the sensor gave no samples."""
    time = series.time
    if len(time) > 1:
        spacing = np.diff(time)
        gaps = 1 + np.flatnonzero(spacing > _GAP * np.median(spacing))
        time = np.insert(time, gaps, time[gaps])
        values = np.insert(values, gaps, np.nan)
    return curve(time, values, name, colour, width=1.0, precision="f8")
