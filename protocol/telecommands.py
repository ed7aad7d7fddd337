"""The vocabulary of telecommands, which the plant, the flight software and the bench share."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from protocol.core.spelling import as_known
from protocol.devices.kind import kinds
from protocol.events import Code, Event, Severity, known_fields

FSW_COMMANDS = ("mode", "target", "set", "mark")
PLANT_COMMANDS = ("inject", "clear")
COMMANDS = (*FSW_COMMANDS, *PLANT_COMMANDS)

# What `mode` can order. The `mode` channel of housekeeping holds a position in this list.
MODES = ("standby", "detumble", "sun-safe", "pointing", "open-loop")

# Each origin of telecommands numbers them in a range of its own.
PLANT_PORT_IDS = range(1, 2**29)
TIMELINE_IDS = range(2**29, 2**30)
FSW_PORT_IDS = range(2**30, 2**31)

_LONGEST_DESCRIPTION = 200  # characters
_MOST_DIGITS = 9  # of a device's number


class Telecommand(NamedTuple):
    """An order for the flight software. A repeat of an id is answered again but not carried out again."""

    id: int
    body: dict[str, Any]


def numbered_timeline(timeline: Iterable[tuple[float, dict[str, Any]]]) -> list[tuple[float, Telecommand]]:
    """Timed telecommands in order. One has the same id whether it is stored on board or sent by the plant."""
    entries = sorted(timeline, key=lambda entry: entry[0])
    return [(at, Telecommand(number, body)) for number, (at, body) in zip(TIMELINE_IDS, entries, strict=False)]


def spelled_plainly(body: dict[str, Any], target_types: Iterable[str]) -> dict[str, Any]:
    """A telecommand with its names in the letter case that peers and the verdict know them by.

    `target_types` are the names of the guidance targets, to which a plug-in may have added.
    """
    known = {"command": COMMANDS, "mode": MODES, "type": target_types, "device": kinds.devices}
    return {name: as_known(value, known.get(name, ())) for name, value in body.items()}


def arguments_of(body: dict[str, Any]) -> dict[str, Any]:
    """Every key of a telecommand but the name of its command."""
    return {name: value for name, value in body.items() if name != "command"}


def describe(body: dict[str, Any]) -> str:
    """A telecommand as it would be typed."""
    words = [str(body.get("command")), *_assignments(arguments_of(body))]
    return " ".join(words)[:_LONGEST_DESCRIPTION]


def accepted(body: dict[str, Any], answers: int = 0) -> Event:
    """The event that accepts a telecommand."""
    return Event(Severity.INFO, Code.ACCEPTED, describe(body), answers, **event_fields(body))


def refused(body: dict[str, Any], reason: str, answers: int = 0, code: str = Code.REFUSED) -> Event:
    """The event that says why a telecommand was not carried out."""
    return Event(Severity.WARNING, code, f"{describe(body)}: {reason}", answers, **event_fields(body))


def event_fields(body: dict[str, Any]) -> dict[str, Any]:
    """The fields of the event that answers a telecommand. `body` need not be valid."""
    command = body.get("command")
    if command not in ("mark", *PLANT_COMMANDS) or not isinstance(body.get("device"), str):
        return {}
    fields = {"device": body["device"], "number": device_number(body.get("number"))}
    if command == "mark":
        fields["health"] = body.get("health")
    elif command == "inject":
        fields["fault"] = body.get("type")
    return known_fields(fields)


def device_number(given: object) -> int:
    """A device's number from a value or a word. The only device of a kind may go without one, and is number 1."""
    digits = str(given)
    return int(digits) if digits.isdecimal() and len(digits) <= _MOST_DIGITS else 1


def _assignments(table: dict[str, Any], prefix: str = "") -> list[str]:
    """Each value of a nested table as `dotted.key=value`."""
    words = []
    for name, value in table.items():
        if isinstance(value, dict):
            words += _assignments(value, f"{prefix}{name}.")
        else:
            words.append(f"{prefix}{name}={value}")
    return words
