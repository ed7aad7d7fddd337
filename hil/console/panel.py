"""The side panel: state, rolling plots, events and, if allowed, commands."""

import html
import shlex
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import viser

from hil.record.log import Description
from hil.reports.page import text
from hil.rows import MODE_NAMES, LoggedEvent
from hil.verdict.result import link_health, quantity
from hil.verdict.signals import Block
from hil.verdict.standing import FAILED, HOLDING, PASSED, UNMET, Standing
from protocol.core.units import display

_COLOURS = ("#5aa9f0", "#f0a04b", "#5ad68f", "#e87bd0", "#a79bff", "#c9a26b")
_SEVERITY_COLOURS = ("#aab1bc", "#f0c04b", "#ff7b72")
_STATE_COLOURS = {HOLDING: "#5ad68f", PASSED: "#5ad68f", UNMET: _SEVERITY_COLOURS[1], FAILED: _SEVERITY_COLOURS[2]}
_EVENTS_SHOWN, _POINTS = 4, 500
_FAULTS = ("stuck", "dead", "off", "effectiveness", "bias", "noisy", "intermittent")


class Panel:
    def __init__(self, gui: viser.GuiApi, run: Description) -> None:
        self._gui, self._name = gui, run.scenario["name"]
        self._state, self._checks, self._events = (gui.add_html("") for _ in range(3))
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

    def show(
        self, window: Block, status: str, link: dict[str, Any], events: Sequence[LoggedEvent], standing: Standing
    ) -> None:
        def latest(name: str) -> float:
            values = window[name][-50:, 0]
            return float(values[np.isfinite(values)][-1]) if np.isfinite(values).any() else np.nan

        missed = f"; {window['missed'].sum():.0f} of the ticks shown were missed" if window["missed"].any() else ""
        facts = {
            self._name: status,
            "Time": f"{window.time[-1]:.1f} s",
            "Mode": MODE_NAMES.get(latest("mode"), "not reported"),
            "Pointing error": quantity(latest("pointing_error"), "rad"),
            "Link": (link_health(link) if link else "unknown") + missed,
            "Devices": "; ".join(f"{name} {', '.join(how)}" for name, how in standing.devices.items())
            or "no trouble known",
        }
        rows = "".join(
            f"<tr><td style='width:9em;opacity:.7'>{text(k)}</td><td>{text(v)}</td></tr>" for k, v in facts.items()
        )
        self._state.content = f"<table style='font-size:13px;margin:0 10px 6px'>{rows}</table>"
        rows = "".join(_check_row(*check) for check in standing.checks)
        self._checks.content = f"<table style='font-size:12px;margin:0 10px 6px;width:95%'>{rows}</table>"
        latest_events = [(e.severity, f"{e.time:.1f} s {e.code}: {e.text[:160]}") for e in events[-_EVENTS_SHOWN:]]
        lines = [f"<div style='color:{_SEVERITY_COLOURS[s]}'>{text(words)}</div>" for s, words in latest_events[::-1]]
        self._events.content = (
            f"<div style='font-size:12px;margin:4px 12px 10px'>{''.join(lines) or 'No events yet'}</div>"
        )
        ago = window.time - window.time[-1]
        shown = np.flatnonzero(ago >= -self._span)
        shown = shown[:: -1 - len(shown) // _POINTS][::-1]
        for handle, name, size in self._plots:
            known = shown[np.isfinite(window[name][shown]).all(axis=1)]
            if len(known) > 1:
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


def _check_row(name: str, value: str, limit: str, state: str) -> str:
    colour, cell = _STATE_COLOURS.get(state, _SEVERITY_COLOURS[0]), "<td style='white-space:nowrap;padding-left:8px"
    cells = f"<td>{text(name)}</td>{cell}'>{text(value)}</td>{cell};color:{colour}'>{text(state)}</td>"
    return f"<tr title='{html.escape(limit)}'>{cells}</tr>"


def add_controls(gui: viser.GuiApi, run: Description, send: Callable[[Sequence[str]], str]) -> None:
    """`send` takes a telecommand as the words of `gyrostat send`, and returns the answer."""
    devices = run.vehicle.labels()
    with gui.add_folder("Commands"):
        device, fault = gui.add_dropdown("Device", devices), gui.add_dropdown("Fault", _FAULTS)
        value = gui.add_text("Value", "", hint="In SI, for the faults that take one")
        inject, clear = gui.add_button("Inject fault", color="red"), gui.add_button("Clear fault", color="gray")
        typed = gui.add_text("Telecommand", "mode standby", hint="As for gyrostat send")
        submit, answer = gui.add_button("Send telecommand"), gui.add_html("")

    def order(words: Callable[[], str]) -> Callable[[Any], None]:
        def on_click(_: Any) -> None:
            splitter = shlex.shlex(words(), posix=True)
            splitter.whitespace_split = True
            try:
                reply = send(list(splitter))
            except ValueError as error:  # an open quote
                reply = str(error)
            answer.content = f"<div style='font-size:12px;margin:0 12px 8px'>{text(reply)}</div>"

        return on_click

    inject.on_click(
        order(
            lambda: f"inject {device.value} {fault.value}" + (f" 'value={value.value}'" if value.value.strip() else "")
        )
    )
    clear.on_click(order(lambda: f"clear {device.value}"))
    submit.on_click(order(lambda: typed.value))
