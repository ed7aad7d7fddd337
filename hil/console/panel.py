"""The side panel: state, checks, events and rolling plots."""

import html
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import viser

from hil.console.feeds import LiveFeed, LogFeed
from hil.console.seeking import RECENT_ROWS
from hil.record.log import Description
from hil.reports.page import text
from hil.rows import MODE_NAMES, LoggedEvent
from hil.verdict.live_status import FAILED, HOLDING, PASSED, UNMET
from hil.verdict.result import link_health, quantity
from hil.verdict.signals import Block
from protocol.core.units import display

_COLOURS = ("#5aa9f0", "#f0a04b", "#5ad68f", "#e87bd0", "#a79bff", "#c9a26b")
_SEVERITY_COLOURS = ("#aab1bc", "#f0c04b", "#ff7b72")
_STATE_COLOURS = {HOLDING: "#5ad68f", PASSED: "#5ad68f", UNMET: _SEVERITY_COLOURS[1], FAILED: _SEVERITY_COLOURS[2]}
_EVENTS_SHOWN, _POINTS = 4, 500
_VERDICT_COLOURS = {True: _STATE_COLOURS[PASSED], False: _STATE_COLOURS[FAILED], None: _SEVERITY_COLOURS[1]}


class Panel:
    def __init__(self, gui: viser.GuiApi, run: Description, add_controls: Callable[[], None]) -> None:
        """`add_controls` is called where they belong: above all that may be long, so that they stay in view."""
        self._gui, self._name = gui, run.scenario["name"]
        self._orders = run.signals.orders
        self._state = gui.add_html("")
        add_controls()
        self._checks, self._events = gui.add_html(""), gui.add_html("")
        # Plots run in seconds before now, since viser loses track of an axis whose ends move.
        self._span = max(20.0, run.scenario["duration"] / 20)
        side, read = ("true", "true") if run.signals.has_truth else ("estimated", "measured")
        wanted = [
            ("pointing_error", "Pointing error", ""),
            (f"{side}_body_rate", "Body rate", ""),
            ("gimbal_rate_command", "Gimbal rate command", ""),
            (f"{read}_wheel_speed", "Wheel speed", "rpm"),
        ]
        self._plots = [self._plot(run, *plot) for plot in wanted if plot[0] in run.signals]

    def show(self, window: Block, feed: LiveFeed | LogFeed) -> None:
        live_status, conclusion = feed.live_status, feed.conclusion
        status = text(feed.status)
        if conclusion:
            status = f"<b style='color:{_VERDICT_COLOURS[conclusion.passed]}'>{status}</b>"
        missed = f"; {window['missed'].sum():.0f} of the ticks shown were missed" if window["missed"].any() else ""
        devices = "; ".join(f"{name} {', '.join(how)}" for name, how in live_status.devices.items())
        pointing = _latest(window, "pointing_error", lambda error: quantity(error, "rad")) or "no data"
        facts = {
            self._name: status,
            "Time": seconds(window.time[-1]),
            "Mode": _latest(window, "mode", lambda mode: MODE_NAMES.get(mode, f"{mode:g}")) or "not reported",
            "Pointing error": pointing if self._orders.has_target else "no target was ordered",
            "Link": text((link_health(feed.link) if feed.link else "unknown") + missed),
            "Devices": text(devices or "no trouble known"),
        }
        rows = "".join(
            f"<tr><td style='width:9em;opacity:.7'>{text(name)}</td><td>{markup}</td></tr>"
            for name, markup in facts.items()
        )
        self._state.content = f"<table style='font-size:13px;margin:0 10px 6px'>{rows}</table>"
        rows = "".join(_check_row(*check) for check in (conclusion or live_status).checks)
        self._checks.content = f"<table style='font-size:12px;margin:0 10px 6px;width:95%'>{rows}</table>"
        self._events.content = _remarks_and_events(conclusion.remarks if conclusion else [], feed.events())
        self._roll(window)

    def _roll(self, window: Block) -> None:
        ago = window.time - window.time[-1]
        shown = np.flatnonzero(ago >= -self._span)
        shown = shown[:: -1 - len(shown) // _POINTS][::-1]
        for handle, name, size in self._plots:
            known = shown[np.isfinite(window[name][shown]).all(axis=1)]
            if len(known) > 1 and (name != "pointing_error" or self._orders.has_target):
                handle.data = (ago[known], *(window[name][known, : len(_COLOURS)] / size).T.copy())

    def _plot(self, run: Description, name: str, title: str, suffix: str) -> tuple[Any, str, float]:
        channel = run.signals.describe(name)
        size, unit = display(channel.unit, suffix)
        series: Any = (
            {},
            *(
                {"label": label, "stroke": colour, "width": 1.5}
                for label, colour in zip(channel.labels, _COLOURS, strict=False)
            ),
        )
        key = "".join(f" <span style='color:{line['stroke']}'>{text(line['label'])}</span>" for line in series[1:])
        self._gui.add_html(f"<div style='font-size:12px;font-weight:600;margin:0 12px'>{title} ({unit}){key}</div>")
        data = (np.array([-self._span, 0.0]), *[np.zeros(2)] * (len(series) - 1))
        axes: Any = ({"size": 22, "ticks": {"size": 3}, "gap": 2}, {"size": 56})
        return (
            self._gui.add_uplot(
                data,
                series,
                scales={"x": {"time": False, "auto": False, "range": (-self._span, 0.0)}},
                axes=axes,
                legend={"show": False},
                height=96,
                padding=(8, 12, 0, 0),
            ),
            name,
            size,
        )


def seconds(time: float) -> str:
    """With as many decimals as it has, so that no two ticks read alike."""
    return f"{np.format_float_positional(time, precision=6, trim='0')} s"


def _latest(window: Block, name: str, in_words: Callable[[float], str]) -> str:
    """A signal's latest value, with its time if that is not the time shown. Empty if it has had none for a while."""
    time, values = window.time[-RECENT_ROWS:], window[name][-RECENT_ROWS:, 0]
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return ""
    words = in_words(float(values[known[-1]]))
    return words if known[-1] == len(values) - 1 else f"{words}, as of {seconds(time[known[-1]])}"


def _remarks_and_events(remarks: Sequence[str], events: Sequence[LoggedEvent]) -> str:
    """The newest event comes first."""
    lines = [f"<div style='color:{_SEVERITY_COLOURS[1]}'>{text(remark)}</div>" for remark in remarks]
    for event in reversed(events[-_EVENTS_SHOWN:]):
        words = f"{seconds(event.time)} {event.code}: {event.text[:200]}"
        lines.append(f"<div style='color:{_SEVERITY_COLOURS[event.severity]}'>{text(words)}</div>")
    return f"<div style='font-size:12px;margin:4px 12px 10px'>{''.join(lines) or 'No events yet'}</div>"


def _check_row(name: str, value: str, limit: str, state: str) -> str:
    colour, cell = _STATE_COLOURS.get(state, _SEVERITY_COLOURS[0]), "<td style='white-space:nowrap;padding-left:8px"
    cells = f"<td>{text(name)}</td>{cell}'>{text(value)}</td>{cell};color:{colour}'>{text(state)}</td>"
    return f"<tr title='{html.escape(limit)}'>{cells}</tr>"
