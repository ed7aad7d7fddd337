"""The report of a search: its Pareto front and, for a pyramid of CMGs, what the skew angle buys."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np

from hil.reports.page import COLOURS, GREY, RED, Html, Page, badge, packed, rule, table, tag, text
from hil.reports.provenance import provenance
from hil.studies.tuning.search import Design, Search
from hil.verdict.result import quantity
from protocol.core.jit import Array
from protocol.core.units import DEGREE, display
from protocol.devices.cmg import Cmgs


def write_report(search: Search, front: list[Design]) -> Path:
    tuning, path = search.tuning, search.store.folder / "report.html"
    about = (
        f"{tuning.population} designs by {tuning.generations} generations, in these situations: "
        f"{', '.join(search.situations)}."
    )
    page = Page(
        search.scenario.name, badge(bool(front), f"{len(front)} on the front" if front else "no design settled"), about
    )
    page.add(*(tag("p", note, css="remark") for note in search.notes))
    finalists = {number: design for number, design in enumerate(front, 1) if design.perturbed is not None}
    if front:
        pairs = list(itertools.combinations(range(len(tuning.objectives)), 2)) or [(0, 0)]
        page.add(tag("h2", "Pareto front"), *(_pareto(page, search, front, finalists, *pair) for pair in pairs))
        page.add(tag("h2", "Finalists"), _finalists(search, finalists))
    cmgs = search.scenario.spacecraft.cmgs
    if cmgs.pyramid_skew is not None:
        first = next(iter(search.situations))
        skews = [
            (search.flown(design, first).spacecraft.cmgs.pyramid_skew or 0.0) / DEGREE for design in finalists.values()
        ]
        page.add(
            tag("h2", "Momentum envelope against skew angle"), tag("p", "Dotted lines mark the finalists.", css="note")
        )
        page.add(tag("div", *_envelopes(page, cmgs, skews), css="grid"))
    page.add(*provenance(search.scenario.resolved(), search.fsw.description))
    page.write(path)
    return path


def momentum_reach(cmgs: Cmgs, working: Array) -> Array:
    """The most momentum that the working CMGs hold along x, along y, along z, and in their worst direction.

    It is that of the envelope's convex hull, whose extent along a direction d is sum h |g x d|.
    """
    polar, around = np.meshgrid(np.linspace(0, np.pi, 91), np.linspace(0, np.pi, 91))
    directions = np.stack(
        [np.sin(polar) * np.cos(around), np.sin(polar) * np.sin(around), np.cos(polar)], axis=-1
    ).reshape(-1, 3)
    cosines = directions @ np.cross(*cmgs.frames()).T
    extent = np.sqrt(np.maximum(0, 1 - cosines**2)) @ (working * cmgs.momentum)
    return np.append((extent[:, None] / np.maximum(np.abs(directions), 1e-9)).min(axis=0), extent.min())


def _envelopes(page: Page, cmgs: Cmgs, marked: list[float]) -> list[Html]:
    skews = np.arange(2.0, 90.0, 2.0)
    arrays = [cmgs.model_copy(update={"pyramid_skew": skew * DEGREE}) for skew in skews]
    states = {"healthy": [1, 1, 1, 1], "CMG 1 out": [0, 1, 1, 1], "CMG 2 out": [1, 0, 1, 1]}
    reach = {
        name: np.array([momentum_reach(array, np.array(working)) for array in arrays])
        for name, working in states.items()
    }
    lines = [rule(GREY, "dot", x=x) for x in marked]
    layout = {
        "shapes": lines,
        "xaxis": {"ticksuffix": " deg"},
        "yaxis": {"title": {"text": "N m s"}, "rangemode": "tozero"},
    }
    dashes = dict(zip(states, ("solid", "solid", "dash"), strict=True))
    return [
        page.figure(
            title,
            [
                {
                    "x": packed(skews),
                    "y": packed(values[:, i]),
                    "name": name,
                    "mode": "lines",
                    "line": {"dash": dashes[name]},
                }
                for name, values in reach.items()
            ],
            layout,
        )
        for i, title in enumerate(("Along x (roll)", "Along y (pitch)", "Along z (yaw)", "In the worst direction"))
    ]


def _pareto(
    page: Page, search: Search, front: list[Design], finalists: dict[int, Design], across: int, up: int
) -> Html:
    """With one objective there is no trade, so the scores are drawn in the order that they were found."""
    names = search.tuning.objectives
    (x_size, x_unit), (y_size, y_unit) = (display(search.units[names[i]]) for i in (across, up))

    def points(scores: Any, name: str, **style: Any) -> dict[str, Any]:
        scores = np.reshape(scores, (-1, len(names)))
        x = scores[:, across] / x_size if across != up else np.arange(1, len(scores) + 1)
        y = scores[:, up] / y_size
        return {
            "x": packed(np.where(np.isfinite(x), x, np.nan)),
            "y": packed(np.where(np.isfinite(y), y, np.nan)),
            "name": name,
            "mode": "markers",
            **style,
        }

    data = [points(search.tried, "settled designs", marker={"color": GREY, "size": 5, "opacity": 0.6})]
    axes = {
        "xaxis": {"title": {"text": "settled designs, in order"}},
        "yaxis": {"title": {"text": text(f"{names[up]} {y_unit and f'({y_unit})'}")}},
    }
    if across != up:
        own = {number: search.weighted(design.scores) for number, design in finalists.items()}
        moves = [
            [own[n], np.median(d.perturbed, axis=0), own[n] * np.nan]
            for n, d in finalists.items()
            if d.perturbed is not None and len(d.perturbed)
        ]
        hollow = {"color": RED, "symbol": "circle-open", "size": [0, 9, 0] * len(moves)}
        data += [
            points(
                [search.weighted(design.scores) for design in front], "front", marker={"color": COLOURS[0], "size": 7}
            ),
            points(
                moves, "median when perturbed", mode="lines+markers", marker=hollow, line={"color": RED, "width": 1}
            ),
            points(
                list(own.values()),
                "finalists",
                mode="markers+text",
                text=list(map(str, own)),
                textposition="bottom left",
                marker={"color": COLOURS[1], "size": 10},
            ),
        ]
        axes["xaxis"] = {"title": {"text": text(f"{names[across]} {x_unit and f'({x_unit})'}")}}
    return page.figure("Weighted mean over the situations", data, axes, css="tall")


def _finalists(search: Search, finalists: dict[int, Design]) -> Html:
    rows = []
    for i, objective in enumerate(search.tuning.objectives):
        unit, runs = search.units[objective], [d.perturbed[:, i] for d in finalists.values() if d.perturbed is not None]
        rows.append([objective, *(quantity(search.weighted(design.scores)[i], unit) for design in finalists.values())])
        for name, pick in (("median", np.median), ("worst", np.max)) if search.tuning.perturbed_runs else ():
            rows.append(
                [f"{objective}, {name} when perturbed", *(quantity(float(pick(values)), unit) for values in runs)]
            )
    rows += [[name, *(f"{design.values[name]:.5g}" for design in finalists.values())] for name in search.variables]
    return table(["Design", *finalists], rows)
