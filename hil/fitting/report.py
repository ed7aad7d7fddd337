"""A fit in words and in pictures, and the function that makes one from start to end."""

import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hil.fitting import fitter
from hil.fitting.evidence import Fit, Overlay, Value
from hil.importers.survey import paths_of
from hil.options import Options
from hil.outputs import Output, check_files, report_output
from hil.plugins import load_plugins
from hil.reports.page import COLOURS, GREY, Html, Page, badge, curve, table, tag, text
from hil.running.inputs import inputs_of
from hil.scenario.model import Scenario
from hil.verdict.result import quantity
from protocol.core.layout import XYZ
from protocol.core.units import display

HEADINGS = "Value", "Described", "Found", "Deviation", ""
_POINTS = 2000


def fit(
    data: str | Path | Sequence[str | Path],
    scenario: str | Path | Scenario,
    out: str | Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    columns: str | Path | None = None,
    start: object = None,
    end: object = None,
    report: str | Path | None = None,
    plugins: Iterable[str | Path] = (),
    force: bool = False,
) -> Fit:
    """Fit a scenario's plant to a log or to files of telemetry. `out` is a scenario that extends it with the result."""
    load_plugins(plugins)
    paths, overrides = paths_of(data), overrides or {}
    inputs = [*paths, *paths_of(columns or []), *inputs_of(scenario, overrides, Options())]
    outputs = [Output("--out", out), report_output(report)]  # a fitted scenario is not ours, since it may be edited
    check_files(inputs, outputs, force)
    samples, flown, doubts = fitter.read(paths, scenario, overrides, columns, (start, end))
    found = fitter.fit_plant(samples, flown)
    check_files(inputs, outputs, force)  # again, since the fit may have taken long
    if out:
        fitter.write(found, Path(out), paths, scenario, overrides)
    if report:
        title = f"{flown.name}, fitted to {paths[0].name}" + (" and more" if paths[1:] else "")
        _write_report(found, title, doubts, Path(out) if out else None, Path(report))
    return found


def in_words(value: Value) -> list[str]:
    suffix = {"T": "ut", "N m": "mnm"}.get(value.unit, "")
    described, found = (quantity(number, value.unit, suffix) for number in (value.described, value.value))
    size, unit = display(value.unit, suffix)
    if not value.determined:
        return [value.name, described, "", "", "left alone: the data cannot tell"]
    remark = "changed" if value.has_changed else ""
    return [value.name, described, found, f"{float(f'{value.deviation / size:.2g}'):g} {unit}".strip(), remark]


def misfit_in_words(overlay: Overlay) -> list[str]:
    return [overlay.title, *(quantity(one, overlay.unit, _suffix(overlay)) for one in overlay.misfits())]


def _suffix(overlay: Overlay) -> str:
    return "ut" if overlay.unit == "T" else ("rpm" if overlay.title.startswith("Wheel") else "")


def _write_report(found: Fit, title: str, doubts: list[str], written: Path | None, path: Path) -> None:
    changed = [value for value in found.values if value.has_changed]
    count = sum(value.determined for value in found.values)
    verdict = badge(False, "wrong polarity") if found.polarity else badge(None, f"{len(changed)} changed")
    page = Page(title, verdict, f"{count} of {len(found.values)} values were found, from all of the data.")
    page.add(tag("h2", "What changed"))
    page.add(*(tag("p", remark, css="remark") for remark in found.polarity))
    if changed:
        page.add(table([*HEADINGS[:-1], "Change"], ([*in_words(value)[:-1], _change(value)] for value in changed)))
        rest = "These differ from their description by more than three standard deviations. No other value does."
    else:
        rest = "No value differs from its description by more than three standard deviations."
    page.add(tag("p", rest, css="note"))
    if written:
        words = "The scenario with every value that was found: " if found.changes else "This scenario changes nothing: "
        page.add(tag("p", words, tag("code", written.resolve())))
    else:
        page.add(tag("p", "No scenario was written."))
    page.add(*(tag("p", f"Warning: {doubt}.", css="remark") for doubt in doubts))
    page.add(*(tag("p", note, css="note") for note in found.notes))
    if found.overlays:
        about = "Each plot shows a stretch of the recording under a trial fit that did not see it."
        page.add(tag("h2", "The held-out stretch"), tag("p", about, css="note"))
        page.add(table(["Median misfit", "Before", "After"], map(misfit_in_words, found.overlays)))
        figures = [figure for overlay in found.overlays for figure in _figures(page, overlay)]
        page.add(tag("div", *figures, css="grid below"))
    page.add(tag("h2", "All values"), table(HEADINGS, map(in_words, found.values)))
    page.write(path)


def _change(value: Value) -> str:
    """As a share of the description, if there is one to take a share of."""
    if not value.described:
        return ""
    if "scale" in value.name and value.value * value.described < 0:
        return "reversed"
    return f"{100 * (value.value - value.described) / abs(value.described):+.3g}%"


def _figures(page: Page, overlay: Overlay) -> list[Html]:
    """Before on the left, and after on the right, to one scale."""
    size, unit = display(overlay.unit, _suffix(overlay))
    every = slice(None, None, math.ceil(len(overlay.times) / _POINTS))
    times = overlay.times[every]
    all_values = np.array([overlay.recorded, overlay.before, overlay.after])[:, every] / size
    steps = np.diff(times, prepend=times[0])
    gaps = np.flatnonzero(steps > (longest := 5 * np.median(steps)))
    closed = np.ptp(times) > 3 * steps.clip(max=longest).sum()  # as the passes over a station are
    times = times[0] + np.cumsum(steps.clip(max=longest)) if closed else times
    times, all_values = np.insert(times, gaps, times[gaps]), np.insert(all_values, gaps, np.nan, axis=1)
    low, high = np.nanpercentile(all_values, [0.2, 99.8])
    layout = {"xaxis": {"ticksuffix": " s", "exponentformat": "none"}, "showlegend": True}
    layout["yaxis"] = {
        "title": {"text": text(unit), "standoff": 4},
        "range": [low - (high - low) / 15, high + (high - low) / 15],
    }
    figures, reference = [], "IGRF or the survey" if overlay.unit == "T" and all_values.shape[2] == 1 else "recorded"
    for when, model in zip(("before", "after"), all_values[1:], strict=True):
        data: list[dict[str, Any]] = []
        for i, (recorded, modelled) in enumerate(zip(all_values[0].T, model.T, strict=True)):
            name = f"model {XYZ[i]}" if model.shape[1] > 1 else "model"
            data += [
                curve(times, recorded, reference, GREY, 4, "f8") | {"showlegend": not i, "opacity": 0.5},
                curve(times, modelled, name if reference == "recorded" else "from its reading", COLOURS[i], 1.3, "f8"),
            ]
        figures.append(page.figure(f"{overlay.title}, {when}" + (" (gaps closed up)" if closed else ""), data, layout))
    return figures
