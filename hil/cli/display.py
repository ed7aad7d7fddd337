"""What the terminal shows. Results go to standard output; progress, events and warnings to standard error."""

import json
import math
import sys
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, Self

import typer
from rich.console import Console
from rich.table import Table
from rich.text import Text

from hil.files import printable
from hil.verdict.result import Result, quantity
from protocol.events import Code

if TYPE_CHECKING:
    from hil.playback.comparison import Comparison
    from hil.rows import LoggedEvent
    from hil.running.listener import Listener

out = Console(highlight=False, markup=False, emoji=False, width=None if sys.stdout.isatty() else 120)
err = Console(highlight=False, markup=False, emoji=False, stderr=True, soft_wrap=True)

_SEVERITY_STYLES = ("dim", "yellow", "red")
_EVENTS_SHOWN = 200


def tell(text: object, style: str = "dim", label: str = "") -> None:
    err.print(
        Text.assemble((f"{label}: " if label else "", f"bold {style}"), (printable(text), "" if label else style))
    )


def say(text: object, style: str = "") -> None:
    out.print(Text(printable(text), style), soft_wrap=True)


def print_json(result: dict[str, Any]) -> None:
    print(json.dumps(result, allow_nan=False))


def grid(*headings: str) -> Table:
    return Table(
        *headings, box=None, show_header=any(headings), header_style="bold", pad_edge=False, padding=(0, 2, 0, 0)
    )


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print it and a blank line, if it has any rows."""
    made = grid(*headings)
    for row in rows:
        made.add_row(*(cell if isinstance(cell, Text) else Text(printable(cell)) for cell in row))
    if made.rows:
        out.print(made, "")


def verdict(passed: bool) -> Text:
    return Text("pass", "green") if passed else Text("FAIL", "bold red")


def announce_compiling() -> None:
    """Say so, once, if a kernel is not in the cache."""
    from numba.core import event

    class Announcer(event.Listener):
        told = False

        def on_start(self, _: object) -> None:
            if not self.told:
                self.told = True
                tell("Compiling kernels. This happens once, and takes up to half a minute.")

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", Announcer())


class Bar:
    """A progress bar that is drawn by the caller's own thread, and only on a terminal."""

    def __init__(self, title: str, total: int | None, every: float = 0.1) -> None:
        from rich import progress

        columns = progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeRemainingColumn()
        title_column = progress.TextColumn("{task.description}", markup=False)
        self._bar = progress.Progress(
            title_column, *columns, console=err, auto_refresh=False, transient=True, disable=not err.is_terminal
        )
        self._task = self._bar.add_task(printable(title), total=total)
        self._every, self._next = every, 0.0 if err.is_terminal else math.inf

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar.live.is_started:
            self._bar.stop()

    def update(self, done: int, total: int | None = None) -> None:
        if (now := time.perf_counter()) >= self._next:
            self._bar.start()
            self._bar.update(self._task, completed=done, total=total, refresh=True)
            self._next = now + self._every


def listener(bar: Bar, peer: str) -> "Listener":
    from hil.running.listener import Listener

    shown = 0

    def listening(addresses: dict[str, str]) -> None:
        purposes = {"commands": "Taking telecommands on", "publish": "Publishing on", "link": f"Waiting for {peer} on"}
        for purpose, words in purposes.items():
            if purpose in addresses:
                tell(f"{words} {addresses[purpose]}")

    def event(event: "LoggedEvent") -> None:
        nonlocal shown
        if event.severity or event.code in (Code.MODE, Code.ACCEPTED):
            shown += 1
            if shown <= _EVENTS_SHOWN:
                text = f"{event.time:9.2f} s  {event.source:5} {event.code}: {event.text}".replace("\n", "; ")
                tell(text, _SEVERITY_STYLES[event.severity])
            elif shown == _EVENTS_SHOWN + 1:
                tell("Further events are in the log only.")

    return Listener(listening=listening, event=event, progress=bar.update)


def check_table(result: Result) -> None:
    if result.checks:
        checks = grid("Check", "Value", "Limit", "Data", "")
        for check in result.checks:
            name = Text(printable(check.label))
            checks.add_row(name, check.value_text(), check.limit_text(), check.coverage_text(), verdict(check.passed))
        out.print(checks)
        out.print()


def _sensor_quantity(size: float, unit: str) -> str:
    return "" if math.isnan(size) else quantity(size, unit, "nt" if unit == "T" else "")


def _innovation_table(found: "Comparison") -> None:
    rows = grid("MEKF", "Fused", "Rejected", "Test ratio, mean", "Peak", "Innovation, RMS", "Expected at the end")
    for name, one in found.innovations.items():
        expected = math.sqrt(abs(sum(one.latest.innovation_variance)))
        rows.add_row(
            Text(printable(name)),
            f"{one.fused:,}",
            f"{one.rejected:,}",
            "" if math.isnan(one.test_ratio_mean) else f"{one.test_ratio_mean:.3g}",
            f"{one.test_ratio_peak:.3g}",
            _sensor_quantity(one.innovation_rms, one.unit),
            _sensor_quantity(expected, one.unit),
        )
    if found.innovations:
        out.print("", rows)


def uptake(found: "Comparison") -> None:
    """Print what the flight software made of each sensor in a replay, and its events."""
    sensors = grid("Sensor", "Samples", "Used", "Rejected", "Residual, median", "95th percentile")
    for name, *counts, median, high, unit in found.sensors:
        residuals = [_sensor_quantity(size, str(unit)) for size in (median, high)]
        sensors.add_row(name, *("" if count is None else f"{count:,}" for count in counts), *residuals)
    out.print(sensors)
    _innovation_table(found)
    events = ", ".join(f"{count:,} {code}" for code, count in found.events.most_common())
    print(f"\nEvents: {printable(events) or 'none'}" + (f"\nIt starts at {found.start}" if found.start else ""))
    for event in [event for event in (found.result.events if found.result else ()) if event.code == Code.ISOLATED][:10]:
        say(f"Isolated at {event.time:g} s: {event.text}", "yellow")


def remarks(result: Result) -> None:
    for number, remark in enumerate(result.remarks()):
        say(remark, "red" if number < len(result.errors) else "yellow")


def summary(result: Result, realtime: bool) -> None:
    failed = sum(not check.passed for check in result.checks)
    check_table(result)
    facts = grid("", "")
    for name, text in result.facts(realtime).items():
        facts.add_row(Text(name, "bold"), Text(printable(text)))
    out.print(facts)
    if result.remarks():
        out.print()
        remarks(result)
    count = len(result.checks)
    if failed:
        words = f"{failed} of {count} checks FAILED"
    elif result.errors:
        words = "NOT COMPLETE, and so FAILED,"
    elif count:
        words = f"all {count} checks passed" if count > 1 else "the check passed"
    else:
        words = "done, with no checks evaluated" if result.not_evaluated else "done, with no checks"
    words += f" in {result.ticks:,} ticks"
    if not result.passed:
        style = "bold red"
    elif result.remarks() or not count:
        style = "bold yellow"
    else:
        style = "bold green"
    if result.passed and count and result.remarks():
        words += ", but see the notes above"
    out.print(Text(f"\n{printable(result.scenario)}: {words}", style))


def conclude(result: Result, realtime: bool, json: bool, report: Path | None = None) -> NoReturn:
    if json:
        print_json(result.to_json())
    else:
        summary(result, realtime)
    if report:
        print(f"Report: {report.resolve()}", file=sys.stderr if json else sys.stdout)
    raise typer.Exit(0 if result.passed else 1)
