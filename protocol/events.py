"""Events: every code that Gyrostat raises, and the queue that throttles those that repeat."""

import math
from enum import IntEnum, StrEnum
from numbers import Integral
from typing import Any, NamedTuple, Self

QUIET_FOR = 5.0  # s between two reports of an event that repeats


class Code(StrEnum):
    """Each code with the sources that may raise it. A check counts it from those alone."""

    sources: tuple[str, ...]

    def __new__(cls, code: str, *sources: str) -> Self:
        member = str.__new__(cls, code)
        member._value_, member.sources = code, sources
        return member

    MODE = "mode", "fsw"
    ISOLATED = "isolated", "fsw"
    RESTORED = "restored", "fsw"
    DEGRADED = "degraded", "fsw"
    OVERDUE = "overdue", "fsw"
    SATURATED = "saturated", "fsw"
    RECOVERY = "recovery", "fsw"
    NAVIGATION = "navigation", "fsw"
    OUTLIER = "outlier", "fsw"
    SENSOR_LOST = "sensor-lost", "fsw"
    SENSOR_BACK = "sensor-back", "fsw"
    BAD_READING = "bad-reading", "fsw"
    LATE = "late", "fsw"
    SOLVER_FAILED = "solver-failed", "fsw"
    NOT_FINITE = "not-finite", "fsw"
    STAGE_FAILED = "stage-failed", "fsw"
    ACCEPTED = "accepted", "fsw", "plant", "link"
    REFUSED = "refused", "fsw", "plant", "link"
    UNANSWERED = "unanswered", "plant"
    FAULT = "fault", "plant"
    FAULT_CLEARED = "fault-cleared", "plant"
    TILT_LIMIT = "tilt-limit", "plant"
    BAD_MESSAGE = "bad-message", "link"
    WATCHDOG = "watchdog", "link"
    OVERRUN = "overrun", "link"
    PEER_LOST = "peer-lost", "link"
    RECONNECTED = "reconnected", "link"
    REFUSED_PEER = "refused-peer", "link"


ANSWERS = Code.ACCEPTED, Code.REFUSED, Code.UNANSWERED  # what may come of a telecommand


def sources_of(code: str) -> tuple[str, ...]:
    """Any other code is one that someone's flight software has made up."""
    return next((known.sources for known in Code if known == code), ("fsw",))


class Severity(IntEnum):
    INFO = 0
    WARNING = 1
    ERROR = 2


class Event(NamedTuple):
    """Something that happened. `text` is for a person, and a program reads the fields that follow it."""

    severity: Severity
    code: str
    text: str
    answers: int = 0  # the id of the telecommand that it answers
    device: str | None = None  # the kind of device that it is about
    number: int | None = None  # which device of that kind, from 1
    fault: str | None = None  # the type of the fault that began, cleared or was ordered
    health: str | None = None  # "failed" or "healthy", in the answer to a `mark` telecommand

    @property
    def fields(self) -> dict[str, Any]:
        """Those of `FIELDS` that it has."""
        return known_fields(self._asdict())


FIELDS = {"device": str, "number": int, "fault": str, "health": str}  # the optional fields of an event


def known_fields(given: object) -> dict[str, Any]:
    """The entries of a map that are fields of an event. A reader ignores anything else, as the protocol requires."""
    if not isinstance(given, dict):
        return {}
    fields = {name: given[name] for name, form in FIELDS.items() if isinstance(given.get(name), form)}
    if isinstance(given.get("number"), Integral):  # which may be one of numpy's, that msgpack cannot write
        fields["number"] = int(given["number"])
    if "device" in fields:
        fields.setdefault("number", 1)
    return fields


class Events:
    """The events that wait to be sent or logged."""

    def __init__(self) -> None:
        self.time = 0.0
        self.pending: list[Event] = []
        self._throttled: dict[tuple[str, str], tuple[float, int]] = {}

    def tell(self, severity: Severity, code: str, text: str, answers: int = 0, **fields: Any) -> None:
        """Raise an event that is reported each time, such as a decision. `fields` are any of `FIELDS`."""
        self.pending.append(Event(severity, code, text, answers, **fields))

    def repeating(self, severity: Severity, code: str, text: str, **fields: Any) -> None:
        """Raise an event that may happen every cycle. Repeats are throttled, and counted."""
        told_at, skipped = self._throttled.get((code, text), (-math.inf, 0))
        if abs(self.time - told_at) < QUIET_FOR:
            self._throttled[code, text] = told_at, skipped + 1
            return
        if len(self._throttled) > 256:
            self._throttled.clear()
        self._throttled[code, text] = self.time, 0
        self.tell(severity, code, f"{text} ({skipped} more times since last told)" if skipped else text, **fields)

    def take(self) -> list[Event]:
        events, self.pending = self.pending, []
        return events
