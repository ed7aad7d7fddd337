"""Input warnings about what a scenario asks for that can never happen, so that a run would pass untested."""

from typing import Any

from hil.verdict.checks import Check
from protocol.core.spelling import unknown
from protocol.events import Code
from protocol.vehicle import Vehicle


def unknown_codes(scenario: dict[str, Any]) -> list[str]:
    """A warning for each check on an event code that nothing raises. `scenario` is the resolved table."""
    known = [*map(str, Code), *scenario["fsw"].get("event_codes", ())]
    return [
        f"checks.{number}: {unknown('event code', check['event'], known)} (list your FSW's own in fsw.event_codes)"
        for number, check in enumerate(scenario["checks"], 1)
        if check.get("event", known[0]) not in known
    ]


def after_the_end(scenario: dict[str, Any], vehicle: Vehicle) -> list[str]:
    """A warning for the faults, the telecommands and each window of a check that lie beyond the end of the run."""
    end = round(scenario["duration"] * vehicle.rate_hz) * vehicle.period
    found = []
    for table, plural in (("faults", "faults never happen"), ("timeline", "telecommands are never sent")):
        entries = enumerate(scenario[table], 1)
        if late := [f"{table}.{n} at {entry['at']:g} s" for n, entry in entries if entry["at"] > end + vehicle.slack]:
            more = f" and {len(late) - 8} more" if len(late) > 8 else ""
            found.append(f"the run ends at {end:g} s, so these {plural}: {', '.join(late[:8])}{more}")
    for number, check in enumerate(map(Check.model_validate, scenario["checks"]), 1):
        if check.after > end + vehicle.slack:
            edge = f"starts at {check.after:g} s"
        elif (check.before or 0.0) > end + vehicle.period:
            edge = f"ends at {check.before:g} s"
        elif check.window and check.after + check.window > (check.before or end) + vehicle.slack:
            edge = f"is too short for a mean over {check.window:g} s"
        else:
            continue
        found.append(f"the run ends at {end:g} s, but the window of checks.{number} ({check.title}) {edge}")
    return found
