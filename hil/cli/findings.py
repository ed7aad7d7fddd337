"""What `margins`, `limit` and `sweep` show on the terminal."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from hil.cli import display
from hil.studies import wording

if TYPE_CHECKING:
    from hil.studies.margins.measurement import Measurement
    from hil.studies.sweep.sweep import Sweep


def margins(found: "Measurement", name: str) -> None:
    from hil.studies.margins.wording import MARGINS, margin_rows

    display.table(MARGINS, margin_rows(found))
    if found.response is None:
        display.say(f"{name}: no margins, since {found.reasons[0]}.", "bold red")
        return
    display.say(f"Peak sensitivity: {found.response.sensitivity.max():.3g}\n")
    for reason in found.reasons:
        display.say(f"Doubt: {reason}.", "yellow")
    display.say(*((f"{name}: trusted", "bold green") if found.trusted else (f"{name}: NOT TRUSTED", "bold red")))


def limits(rows: list[dict[str, Any]], seeds: int) -> None:
    display.table(wording.LIMITS, (wording.limit_row(row, seeds) for row in rows))
    for row in rows:
        for remark in wording.limit_remarks(row):
            display.say(remark, "yellow")
    for row in rows:
        files(**{"nearest failing scenario": row["scenario"]})


def sweep(found: "Sweep", name: str) -> None:
    from hil.studies.sweep.wording import FAILURE_MODES, failure_row

    rows = ([*failure_row(mode), display.verdict(mode.passed)] for mode in found.modes)
    display.table([*FAILURE_MODES, ""], rows)
    for note in found.notes:
        display.say(note, "yellow")
    display.say(f"{name}: {found.describe()}", "bold green" if found.passed else "bold red")


def files(**paths: Path | str | None) -> None:
    for what, path in paths.items():
        if path:
            display.say(f"{what.capitalize()}: {path}")
