"""The table of failure modes in words, which the terminal and the report share."""

from hil.studies.sweep.sweep import FailureMode
from hil.verdict.result import quantity

FAILURE_MODES = "Fault", "At", "Detected", "Isolated", "Worst error", "Final mode"
_ISOLATIONS = {"right": "", "unit": " (its unit)", "wrong": " (WRONG)", "": "nothing"}


def failure_row(mode: FailureMode) -> list[str]:
    return [
        mode.fault,
        f"{mode.at:g} s",
        f"after {mode.detected_after:.4g} s" if mode.detected else "no",
        ", ".join(mode.isolated) + _ISOLATIONS[mode.isolation],
        quantity(mode.worst_pointing_error, "rad"),
        mode.final_mode,
    ]
