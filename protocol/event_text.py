"""The only place that takes an event's sentence apart: to shorten it, or to find the fields that it came without."""

import re
from typing import Any

from protocol.devices.kind import kinds
from protocol.events import ANSWERS, Code, known_fields
from protocol.telecommands import device_number, event_fields

_FAULTS = Code.FAULT, Code.FAULT_CLEARED
# These begin with a device, even if it is of a kind that only the peer or an absent plug-in knows.
_ALWAYS_OF_A_DEVICE = *_FAULTS, Code.ISOLATED, Code.RESTORED, Code.SENSOR_LOST, Code.SENSOR_BACK, Code.BAD_READING


def fields_from_text(code: str, text: str) -> dict[str, Any]:
    """The fields of an event that came with text alone, from a peer that sends no fields or from an older log."""
    if code in ANSWERS:
        return _of_an_answer(text)
    words = text.replace(":", " ").split()
    if not words or words[0].endswith(","):  # a comma begins a list of devices
        return {}
    device, rest = words[0], words[1:]
    if code not in _ALWAYS_OF_A_DEVICE and device not in kinds.devices:
        return {}
    fields: dict[str, Any] = {"device": device, "number": device_number(rest[0].rstrip(",")) if rest else 1}
    if code in _FAULTS:
        fields["fault"] = next((word for word in rest if word.isalpha()), None)
    return known_fields(fields)


def without_reason(text: str) -> str:
    """What happened, for a label: a sentence gives its reason after a colon."""
    return text.partition(": ")[0]


def without_figures(text: str) -> str:
    """What stays the same when an event repeats: its wording, without its numbers or a remark in brackets."""
    return re.sub(r"[-+.0-9]+", "", text.partition(" (")[0])


def _of_an_answer(text: str) -> dict[str, Any]:
    """An answer repeats its telecommand as it would be typed, and may add a reason after a colon."""
    typed = without_reason(text)
    arguments = dict(re.findall(r"(\w+)=(\S+)", typed))
    return event_fields(arguments | {"command": typed.partition(" ")[0]})
