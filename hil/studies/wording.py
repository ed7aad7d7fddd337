"""A key's values and their limits in words, which the terminal and the reports share."""

from typing import Any

LIMITS = "Key", "From", "Toward", "Passes", "Fails", "Why"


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
