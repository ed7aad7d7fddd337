"""The report of a margin measurement, with Bode and Nichols plots."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from hil.margins.loci import Margins, Response
from hil.margins.measurement import SIGNS, Measurement
from hil.reports import wording
from hil.reports.page import COLOURS, GREY, RED, Html, Page, badge, curve, rule, table, tag
from hil.reports.provenance import provenance
from hil.scenario.model import Scenario

_FREQUENCY = {"type": "log", "title": {"text": "rad/s", "standoff": 2}, "exponentformat": "power", "dtick": 1}


def write_report(found: Measurement, scenario: Scenario, software: str, path: Path) -> None:
    verdict = badge(found.trusted, "trusted" if found.trusted else "not trusted" if found.response else "not measured")
    where = (
        f"The loop is broken at the actuators' commands, as it stands after {scenario.duration:g} s of the scenario."
    )
    page = Page(f"{scenario.name}: stability margins", verdict, where)
    page.add(*(tag("p", f"{reason[:1].upper()}{reason[1:]}.", css="remark") for reason in found.reasons))
    if response := found.response:
        page.add(table(wording.MARGINS, wording.margin_rows(found)))
        together = {f"eigenvalue {n}": locus for n, locus in enumerate(response.together(), 1)}
        page.add(tag("h2", "All axes together"), _plots(page, response, together, found.together))
        singly = dict(zip(found.axes, response.singly(), strict=True))
        page.add(tag("h2", "One axis, with the others closed"), _plots(page, response, singly, Margins()))
        signs = [
            [
                name.replace("_", " ").capitalize(),
                f"{value:.2g}",
                f"{SIGNS[name][0]:g}",
                badge(not found.is_rough(name)),
            ]
            for name, value in found.signs.items()
        ]
        drawn = _curve(response, "", response.frequencies, 20 * np.log10(response.sensitivity), COLOURS[0])
        layout = {"xaxis": _FREQUENCY, "yaxis": {"title": {"text": "dB"}}, "showlegend": False}
        sensitivity = page.figure(f"Sensitivity, which peaks at {response.sensitivity.max():.3g}", drawn, layout)
        trust = tag("div", table(["Sign of trouble", "Value", "Most", ""], signs), sensitivity, css="grid")
        page.add(tag("h2", "Trust and sensitivity"), trust)
    test = {"Test": f"{len(response.lines)} lines, averaged over {found.periods} periods"} if response else {}
    page.add(*provenance(scenario.resolved(), software, test))
    page.write(path)


def _plots(page: Page, response: Response, loci: dict[str, Any], margins: Margins) -> Html:
    w, gains, phases, nichols = response.frequencies, [], [], []
    for (name, locus), colour in zip(loci.items(), COLOURS, strict=False):
        gain, phase = 20 * np.log10(abs(locus) + 1e-30), np.degrees(np.unwrap(np.angle(locus)))
        crossing = np.flatnonzero(gain > 0).max(initial=0)
        phase -= 360 * math.ceil(phase[crossing] / 360)  # so that it lags at its crossover
        gains += _curve(response, name, w, gain, colour)
        phases += _curve(response, name, w, phase, colour)
        nichols += _curve(response, name, phase, gain, colour)
    critical = {
        "x": [-180],
        "y": [0],
        "mode": "markers",
        "marker": {"color": RED, "symbol": "x", "size": 10},
        "name": "-1",
    }
    marks = [rule(GREY, "dot", x=at) for at in (margins.crossover, margins.phase_crossover) if at > 0]
    decibels = {"title": {"text": "dB"}}
    degrees = {"title": {"text": "deg", "standoff": 2}, "range": [-375, 15], "dtick": 90}
    bode = [
        page.figure(title, data, {"xaxis": _FREQUENCY, "yaxis": up, "shapes": [rule(RED, "dash", y=level), *marks]})
        for title, data, up, level in (
            ("Bode: gain, with a dot at each measured line", gains, decibels, 0),
            ("Bode: phase", phases, degrees, -180),
        )
    ]
    chart = page.figure("Nichols", [*nichols, critical], {"xaxis": degrees, "yaxis": decibels}, css="tall")
    return tag("div", tag("div", *bode, css="stack"), chart, css="grid")


def _curve(response: Response, name: str, x: Any, y: Any, colour: str) -> list[dict[str, Any]]:
    measured = np.minimum(np.searchsorted(response.frequencies, response.lines), len(x) - 1)
    dots = curve(x[measured], y[measured], name, colour) | {"mode": "markers", "marker": {"color": colour, "size": 4}}
    hover = {"hovertext": [f"{line:.3g} rad/s" for line in response.lines], "showlegend": False}
    return [curve(x, y, name, colour) | {"hoverinfo": "skip"}, dots | hover]
