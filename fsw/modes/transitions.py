"""The modes, and the one table of transitions between them: `[fsw.modes]`."""

from collections.abc import Callable
from typing import Literal, NamedTuple

from fsw.control.detumbling import Detumbling
from fsw.control.pd import QuaternionPD
from fsw.guidance.sun import Sun
from protocol.core.settings import NonNegative, Positive, Settings, key
from protocol.core.units import DEGREE
from protocol.events import Code, Events, Severity
from protocol.wire.messages import MODES

Mode = Literal["standby", "detumble", "sun-safe", "pointing", "open-loop"]
STANDBY, DETUMBLE, SUN_SAFE, POINTING, OPEN_LOOP = range(len(MODES))


class ModeSettings(Settings):
    """When the flight software changes mode by itself, and the laws of the two safe modes."""

    detumbled_below: Positive = key(
        0.4 * DEGREE, "rad/s", "Rate at which detumbling is done; 1 deg/s with coils alone."
    )
    tumbling_above: Positive | None = key(None, "rad/s", "Rate that sends a vehicle with coils back to detumble.")
    sun_found_within: Positive = key(5 * DEGREE, "rad", "How near the Sun counts as acquired.")
    dwell: NonNegative = key(5.0, "s", "How long the condition for a step up must hold.")
    attitude_timeout: Positive = key(60.0, "s", "How long after its start the FSW may point with no attitude yet.")
    patience: Positive = key(1200.0, "s", "How long a mode may make no progress before an `overdue` event.")
    detumble: Detumbling = key(Detumbling, "", "")
    sun: Sun.Settings = key(lambda: Sun.Settings(type="sun"), "", "The target of Sun-safe mode.")
    safe_controller: QuaternionPD.Settings = key(lambda: QuaternionPD.Settings(type="pd"), "", "Its controller.")
    safe_law: Literal["pd", "spin"] = key(
        "pd", "", "`spin` uses the `magnetic` controller instead. It is the default with coils alone."
    )


class Situation(NamedTuple):
    """What the transitions are decided on."""

    calm: bool
    tumbling: bool
    on_sun: bool
    attitude_known: bool
    attitude_lost: bool  # it was known once
    attitude_overdue: bool  # it has never been known, though pointing needs it and it has had time to come
    three_axis: bool
    ordered: bool  # a telecommand chose the present mode
    skips_sun: bool  # it turns by its coils, which is too slow to call at the Sun on the way to a target


class Transition(NamedTuple):
    source: int
    destination: int
    holds: Callable[[Situation], bool]
    reason: str
    at_once: bool = False


def _goes_straight(now: Situation) -> bool:
    return now.skips_sun and now.attitude_known and now.three_axis


# The first that holds is taken, once it has held for longer than one sample could. A step up also waits for the dwell.
TRANSITIONS = (
    Transition(POINTING, DETUMBLE, lambda now: now.tumbling, "the rate is too high"),
    Transition(POINTING, SUN_SAFE, lambda now: not now.three_axis, "three-axis control is lost", at_once=True),
    Transition(POINTING, SUN_SAFE, lambda now: now.attitude_lost, "the attitude is no longer known"),
    Transition(POINTING, SUN_SAFE, lambda now: now.attitude_overdue, "the attitude is still not known"),
    Transition(SUN_SAFE, DETUMBLE, lambda now: now.tumbling, "the rate is too high"),
    Transition(
        SUN_SAFE,
        POINTING,
        lambda now: now.on_sun and now.attitude_known and now.three_axis and not now.ordered,
        "the Sun is acquired and the attitude is known",
    ),
    Transition(SUN_SAFE, POINTING, lambda now: _goes_straight(now) and not now.ordered, "the attitude is known"),
    Transition(
        DETUMBLE, POINTING, lambda now: now.calm and _goes_straight(now), "the rate is low and the attitude is known"
    ),
    Transition(DETUMBLE, SUN_SAFE, lambda now: now.calm, "the rate is low"),
)


class Modes:
    def __init__(self, start: Mode, dwell: float, glitch: float, events: Events) -> None:
        """`glitch` is a time that no single sample's effect outlasts."""
        self.mode = MODES.index(start)
        self.ordered = False
        self._dwell = max(dwell, glitch)
        self._glitch = glitch
        self._events = events
        self.waiting: tuple[Transition, float] | None = None  # one that holds, and since when

    def step(self, situation: Situation, time: float) -> None:
        for due in TRANSITIONS:
            if due.source == self.mode and due.holds(situation):
                break
        else:
            self.waiting = None
            return
        if self.waiting is None or self.waiting[0] is not due:
            self.waiting = due, time
        if due.at_once or time - self.waiting[1] >= (self._glitch if due.destination < due.source else self._dwell):
            self.enter(due.destination, due.reason, ordered=False)

    def enter(self, mode: int, reason: str, ordered: bool) -> None:
        severity = Severity.WARNING if mode < self.mode and not ordered else Severity.INFO
        self._events.tell(severity, Code.MODE, f"{MODES[self.mode]} to {MODES[mode]}: {reason}")
        self.mode = mode
        self.ordered = ordered
        self.waiting = None
