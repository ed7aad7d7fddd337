"""The tables of margins, limits and failure modes in words, which the terminal and the pages share."""

import math
from typing import TYPE_CHECKING, Any

from hil.verdict.result import quantity

if TYPE_CHECKING:
    from hil.margins.measurement import Measurement
    from hil.studies.sweep import FailureMode

MARGINS = "Loop", "Gain margin", "Phase margin", "Delay margin", "Crossover"
LIMITS = "Key", "From", "Toward", "Passes", "Fails", "Why"
FAILURE_MODES = "Fault", "At", "Detected", "Isolated", "Worst error", "Final mode"
_ISOLATIONS = {"right": "", "unit": " (its unit)", "wrong": " (WRONG)", "": "nothing"}


def margin_rows(found: "Measurement") -> list[list[str]]:
    rows, about = [], "about " if found.is_rough("gain_margin_deviation") else ""
    loops = {"All axes together": found.together} | {f"{name}, others closed": m for name, m in found.axes.items()}
    for name, (gain, phase, delay, crossover, _) in loops.items() if found.response else ():
        gain_text = f"{about}{float(f'{gain:.{2 if about else 3}g}'):g} ({20 * math.log10(gain):.1f} dB)"
        others = f"{math.degrees(phase):.1f} deg", f"{delay:.3g} s", f"{crossover:.3g} rad/s"
        rows.append(
            [name, gain_text if gain < math.inf else "no limit seen", *(others if crossover > 0 else ["none"] * 3)]
        )
    return rows


def number(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(number, value))}]"
    return "" if value is None else f"{value:.5g}" if isinstance(value, float) else str(value)


def limit_row(row: dict[str, Any], seeds: int) -> list[str]:
    why = row["reason"] or "no value that was tried fails"
    if row["reason"] and seeds > 1:
        why += f" (seed {row['seed']})"
    return [row["key"], *(number(row[name]) for name in ("from", "to", "passes", "fails")), why]


def limit_remarks(row: dict[str, Any]) -> list[str]:
    remarks = ["the checks fail at its starting value."] if row["passes"] is None else []
    if again := ", ".join(map(number, row["passes_again"])):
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
