"""The page around any report: text that stays text, tables, and figures for the inlined plotly."""

import base64
import html
import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hil.files import printable
from hil.outputs import REPORT_MARK, replacing
from hil.release import VERSION

COLOURS = ("#1f6fb2", "#e07b1a", "#2a9461", "#b8439a", "#6b5bd2", "#8a6a3b", "#1aa3b0", "#6d7480")
RED, GREY = "#c9302c", "#8a919c"

_HERE = Path(__file__).parent
_NOTHING_FROM_OUTSIDE = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"


class Html(str):
    """Markup of our own. Any other string is escaped on its way into a page."""


def text(value: object) -> str:
    """Safe in HTML, and in the labels of a figure, which plotly reads as HTML too."""
    return value if isinstance(value, Html) else html.escape(printable(value), quote=False).replace("%{", "%&#123;")


def tag(name: str, *content: object, css: str = "") -> Html:
    attribute = f' class="{css}"' if css else ""
    return Html(f"<{name}{attribute}>{''.join(map(text, content))}</{name}>")


def run_colour(place: int) -> str:
    """Of the run that has this place among those compared."""
    return COLOURS[place % len(COLOURS)]


def badge(passed: bool | None, words: str = "") -> Html:
    """None is neither a pass nor a failure."""
    if passed is None:
        return tag("span", words, css="badge neutral")
    return tag("span", words or ("pass" if passed else "fail"), css="badge " + ("pass" if passed else "fail"))


def table(headings: Sequence[object], rows: Iterable[Sequence[object]]) -> Html:
    head = tag("tr", *(tag("th", heading) for heading in headings)) if any(headings) else ""
    return tag("div", tag("table", head, *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows)), css="table")


def packed(values: Any, precision: str = "f4") -> dict[str, str]:
    """Numbers as one of plotly's typed arrays."""
    with np.errstate(over="ignore"):
        return {"dtype": precision, "bdata": base64.b64encode(np.asarray(values, f"<{precision}").tobytes()).decode()}


def curve(x: Any, y: Any, name: str, colour: str, width: float = 1.3, precision: str = "f4") -> dict[str, Any]:
    """A line of a figure. `precision` is that of x."""
    stroke = {"color": colour, "width": width}
    return {"x": packed(x, precision), "y": packed(y), "mode": "lines", "name": text(name), "line": stroke}


def rule(colour: str, dash: str, *, x: float | None = None, y: float | None = None) -> dict[str, Any]:
    """A line right across a figure, at this x or at this y."""
    place = (
        {"x0": x, "x1": x, "yref": "paper", "y0": 0, "y1": 1}
        if y is None
        else {"y0": y, "y1": y, "xref": "paper", "x0": 0, "x1": 1}
    )
    return {"type": "line", **place, "line": {"color": colour, "dash": dash, "width": 1}}


def band(colour: str, start: float, end: float) -> dict[str, Any]:
    """A stretch of x, shaded behind the lines."""
    place = {"x0": start, "x1": end, "yref": "paper", "y0": 0, "y1": 1}
    return {"type": "rect", **place, "fillcolor": colour, "line": {"width": 0}, "layer": "below"}


class Page:
    def __init__(self, title: str, verdict: Html, subtitle: str = "") -> None:
        self._title = title
        self._parts = [tag("header", tag("h1", title, " ", verdict), tag("p", subtitle))]
        self._figures: list[dict[str, Any]] = []
        self.marks: list[dict[str, Any]] = []  # shapes drawn on every figure that has time across it
        self.labels: list[dict[str, Any]] = []  # of those marks, for the wide figures

    def add(self, *parts: Html) -> None:
        self._parts += parts

    def figure(
        self, title: str, data: list[dict[str, Any]], layout: dict[str, Any], *, timed: bool = False, css: str = ""
    ) -> Html:
        """Figures that are `timed` zoom together."""
        self._figures.append({"data": data, "layout": layout, "timed": timed})
        return tag("figure", tag("figcaption", title), tag("div", css="plot"), css=css)

    def write(self, path: Path) -> None:
        from plotly.offline import get_plotlyjs

        drawn = {"figures": self._figures, "marks": self.marks, "labels": self.labels, "colours": COLOURS}
        content = json.dumps(drawn, allow_nan=False).replace("<", r"\u003c")
        with replacing(path) as file:
            file.write(
                '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
                f'{REPORT_MARK.decode()} {VERSION}">\n'
                f'<meta http-equiv="Content-Security-Policy" content="{_NOTHING_FROM_OUTSIDE}">\n'
                '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">\n'
                f"{tag('title', self._title)}<style>{(_HERE / 'page.css').read_text()}</style></head>\n"
                f"<body>{tag('main', *self._parts)}\n"
                f'<script type="application/json" id="content">{content}</script>\n'
                f"<script>{get_plotlyjs()}</script>\n<script>{(_HERE / 'page.js').read_text()}</script></body></html>\n"
            )
