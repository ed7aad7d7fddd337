"""The tables of margins, limits and failure modes in words, which the terminal and the pages share."""

import math
from typing import TYPE_CHECKING, Any

from hil.verdict.result import quantity

if TYPE_CHECKING:
    from hil.studies.margins.loci import Margins
    from hil.studies.margins.measurement import Measurement
    from hil.studies.sweep.sweep import FailureMode

MARGINS = "Loop", "Gain margin", "Phase margin", "Delay margin", "Highest crossover"
LIMITS = "Key", "From", "Toward", "Passes", "Fails", "Why"
FAILURE_MODES = "Fault", "At", "Detected", "Isolated", "Worst error", "Final mode"
_ISOLATIONS = {"right": "", "unit": " (its unit)", "wrong": " (WRONG)", "": "nothing"}


def margin_rows(found: "Measurement") -> list[list[str]]:
    """Each margin stands with the frequency at which it lies, since a loop may cross over more than once."""
    if not found.response:
        return []
    is_rough = found.is_rough("gain_margin_deviation")
    loops = {"All axes together": found.multivariable} | {f"{name}, others closed": m for name, m in found.axes.items()}
    return [[name, _gain_margin(one, is_rough), *_at_crossovers(one)] for name, one in loops.items()]


def _gain_margin(margins: "Margins", is_rough: bool) -> str:
    gain = margins.gain_margin
    if not gain < math.inf:
        return "no limit seen"
    ratio = f"about {float(f'{gain:.2g}'):g}" if is_rough else f"{float(f'{gain:.3g}'):g}"
    return f"{ratio} ({20 * math.log10(gain):.1f} dB) at {margins.phase_crossover:.3g} rad/s"


def _at_crossovers(margins: "Margins") -> list[str]:
    if not margins.crossover > 0:
        return ["none"] * 3
    return [
        f"{math.degrees(margins.phase_margin):.1f} deg at {margins.phase_margin_frequency:.3g} rad/s",
        f"{margins.delay_margin:.3g} s at {margins.delay_margin_frequency:.3g} rad/s",
        f"{margins.crossover:.3g} rad/s",
    ]


def number(value: Any, unit: str = "", digits: int = 5) -> str:
    """A value of a scenario's key, which may be a list or a table."""
    if value is None:
        return ""
    if isinstance(value, list):
        shown = f"[{', '.join(number(item, digits=digits) for item in value)}]"
    elif isinstance(value, dict):
        shown = "{" + ", ".join(f"{name} = {number(item, digits=digits)}" for name, item in value.items()) + "}"
    else:
        shown = f"{value + 0.0:.{digits}g}" if isinstance(value, float) else str(value)
    return f"{shown} {unit}".strip()


def limit_values(row: dict[str, Any]) -> dict[str, str]:
    """A search's values with their unit, and with enough digits to tell the one that passes from the one that fails."""
    digits = next((n for n in range(5, 13) if number(row["passes"], digits=n) != number(row["fails"], digits=n)), 5)
    return {name: number(row[name], row.get("unit", ""), digits) for name in ("from", "to", "passes", "fails")}


def limit_headline(row: dict[str, Any]) -> str:
    values = limit_values(row)
    if row["passes"] is None:
        return f"{row['key']} already fails at {values['from']}"
    if not row["has_effect"]:
        return f"{row['key']} changes nothing from {values['from']} to {values['to']}"
    if row["fails"] is None:
        return f"{row['key']} has no limit from {values['from']} to {values['to']}"
    return f"{row['key']} passes at {values['passes']} and fails at {values['fails']}"


def limit_row(row: dict[str, Any], seeds: int) -> list[str]:
    why = row["reason"] or "no value that was tried fails"
    if row["reason"] and seeds > 1:
        why += f" (seed {row['seed']})"
    return [row["key"], *limit_values(row).values(), why]


def limit_remarks(row: dict[str, Any]) -> list[str]:
    remarks = ["the checks fail at its starting value."] if row["passes"] is None else []
    if not row["has_effect"]:
        remarks.append("it changes nothing that a check could see, in any flight. So no limit was tested.")
    if again := ", ".join(number(value, row.get("unit", "")) for value in row["passes_again"]):
        remarks.append(f"failure is not monotonic. It passes again at {again}, and may fail between steps of the scan.")
    return [f"{row['key']}: {remark}" for remark in remarks]


def failure_row(mode: "FailureMode") -> list[str]:
    return [
        mode.fault,
        f"{mode.at:g} s",
        f"after {mode.detected_after:.4g} s" if mode.detected else "no",
        ", ".join(mode.isolated) + _ISOLATIONS[mode.isolation],
        quantity(mode.worst_pointing_error, "rad"),
        mode.final_mode,
    ]
