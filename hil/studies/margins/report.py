"""The report of a margin measurement, with Bode and Nichols plots."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from hil.reports.page import COLOURS, GREY, RED, Html, Page, badge, curve, rule, table, tag
from hil.reports.provenance import provenance
from hil.scenario.model import Scenario
from hil.studies.margins import wording
from hil.studies.margins.loci import Margins, Response
from hil.studies.margins.measurement import SIGNS, Measurement

_FREQUENCY = {"type": "log", "title": {"text": "rad/s", "standoff": 2}, "exponentformat": "power", "dtick": 1}
_TERMS = {
    "Gain margin": "The factor by which the loop's gain may rise before it goes unstable. It lies where the phase is "
    "-180 deg.",
    "Phase margin": "The least shift of phase that would make the loop unstable. It lies at a crossover.",
    "Delay margin": "The least added delay that would make the loop unstable. A delay costs more phase at a higher "
    "frequency, so it may lie at another crossover than the phase margin.",
    "Crossover": "A frequency at which the loop's gain is 1, or 0 dB. There may be several; the highest is about the "
    "loop's bandwidth.",
    "All axes together": "The margins against a change that all axes share, such as a late command. Each curve, or "
    "locus, is an eigenvalue of the open loop.",
    "Others closed": "The margins against a change in one axis alone. They hide the coupling between axes, and so may "
    "look better.",
    "Nichols chart": "Gain against phase. The loop is at the edge of stability where a locus meets a red cross.",
    "Sensitivity": "How much the loop amplifies a disturbance, in the worst direction. A peak above 2, or 6 dB, means "
    "a loop that rings.",
}
_SIGN_MEANINGS = {
    "distortion": "The response at frequencies that were not excited, as a share. A linear loop has none.",
    "scatter": "How much the response differs from one period of the test to the next, as a share.",
    "largest_step": "The largest change of the closed loop from one measured frequency to the next.",
    "gain_margin_deviation": "By what share the measured noise moves the gain margin.",
}


def write_report(found: Measurement, scenario: Scenario, software: str, path: Path) -> None:
    verdict = badge(found.trusted, "trusted" if found.trusted else "not trusted" if found.response else "not measured")
    where = (
        f"The loop is broken at the actuators' commands, as it stands after {scenario.duration:g} s of the scenario."
    )
    page = Page(f"{scenario.name}: stability margins", verdict, where)
    page.add(*(tag("p", f"{reason[:1].upper()}{reason[1:]}.", css="remark") for reason in found.reasons))
    if response := found.response:
        page.add(table(wording.MARGINS, wording.margin_rows(found)))
        page.add(tag("h2", "What the terms mean"), tag("div", table(["", ""], _TERMS.items()), css="terms"))
        loci = {f"eigenvalue {n}": locus for n, locus in enumerate(response.characteristic_loci(), 1)}
        page.add(tag("h2", "All axes together"), _plots(page, response, loci, found.multivariable))
        loop_at_a_time = dict(zip(found.axes, response.loop_at_a_time(), strict=True))
        page.add(tag("h2", "One axis, with the others closed"), _plots(page, response, loop_at_a_time, Margins()))
        signs = [
            [
                name.replace("_", " ").capitalize(),
                _SIGN_MEANINGS.get(name, ""),
                f"{value:.2g}",
                f"{SIGNS[name][0]:g}",
                badge(not found.is_rough(name)),
            ]
            for name, value in found.signs.items()
        ]
        drawn = _curve(response, "", response.frequencies, 20 * np.log10(response.sensitivity), COLOURS[0])
        layout = {"xaxis": _FREQUENCY, "yaxis": {"title": {"text": "dB"}}, "showlegend": False}
        sensitivity = page.figure(f"Sensitivity, which peaks at {response.sensitivity.max():.3g}", drawn, layout)
        trust = tag("div", table(["Sign of trouble", "", "Value", "Most", ""], signs), sensitivity, css="grid")
        page.add(tag("h2", "Trust and sensitivity"), trust)
    test = {"Test": f"{len(response.lines)} lines, averaged over {found.periods} periods"} if response else {}
    page.add(*provenance(scenario.resolved(), software, test))
    page.write(path)


def _plots(page: Page, response: Response, loci: dict[str, Any], margins: Margins) -> Html:
    w, gains, phases, nichols = response.frequencies, [], [], []
    least, most = -360.0, 0.0  # deg, of the phase axis
    for (name, locus), colour in zip(loci.items(), COLOURS, strict=False):
        gain, phase = 20 * np.log10(abs(locus) + 1e-30), np.degrees(np.unwrap(np.angle(locus)))
        crossing = np.flatnonzero(gain > 0).max(initial=0)
        phase -= 360 * math.ceil(phase[crossing] / 360)  # so that it lags at its crossover
        least, most = min(least, float(np.nanmin(phase))), max(most, float(np.nanmax(phase)))
        gains += _curve(response, name, w, gain, colour)
        phases += _curve(response, name, w, phase, colour)
        nichols += _curve(response, name, phase, gain, colour)
    half_turns = [
        angle for angle in range(-180 - 360 * math.ceil(-least / 360), math.ceil(most), 360) if angle >= least
    ]
    critical = {
        "x": half_turns,
        "y": [0] * len(half_turns),
        "mode": "markers",
        "marker": {"color": RED, "symbol": "x", "size": 10},
        "name": "-1",
    }
    frequencies = {margins.phase_crossover, margins.phase_margin_frequency, margins.delay_margin_frequency}
    marks = [rule(GREY, "dot", x=at) for at in sorted(at for at in frequencies if at > 0)]
    decibels = {"title": {"text": "dB"}}
    step = 90 * math.ceil((most - least) / 540)
    degrees = {"title": {"text": "deg", "standoff": 2}, "range": [least - 15, most + 15], "dtick": step}
    bode = []
    for title, data, up, levels in (
        ("Bode: gain, with a dot at each measured line", gains, decibels, [0]),
        ("Bode: phase" + ("; dotted lines are where the margins lie" if marks else ""), phases, degrees, half_turns),
    ):
        shapes = [*(rule(RED, "dash", y=level) for level in levels), *marks]
        bode.append(page.figure(title, data, {"xaxis": _FREQUENCY, "yaxis": up, "shapes": shapes}))
    chart = page.figure("Nichols", [*nichols, critical], {"xaxis": degrees, "yaxis": decibels}, css="tall")
    return tag("div", tag("div", *bode, css="stack"), chart, css="grid")


def _curve(response: Response, name: str, x: Any, y: Any, colour: str) -> list[dict[str, Any]]:
    measured = np.minimum(np.searchsorted(response.frequencies, response.lines), len(x) - 1)
    dots = curve(x[measured], y[measured], name, colour) | {"mode": "markers", "marker": {"color": colour, "size": 4}}
    hover = {"hovertext": [f"{line:.3g} rad/s" for line in response.lines], "showlegend": False}
    return [curve(x, y, name, colour) | {"hoverinfo": "skip"}, dots | hover]
