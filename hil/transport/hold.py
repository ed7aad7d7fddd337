"""The command in force. Whoever the flight software is, only here does a command expire, or lose a value that is
not finite."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from protocol.events import Code, Event, Events, Severity
from protocol.vehicle import Vehicle
from protocol.wire.messages import Command

_USUAL_TICKS, _LEAST_LIFETIME = 3, 0.05  # of a command, unless `link.command_lifetime` says otherwise; the latter in s
_CLEARED = Event(Severity.INFO, Code.WATCHDOG, "commands are fresh again")


@dataclass(slots=True)
class CommandPart:
    """The values of a command that come in one message. Its endpoint keeps `tick` up to date."""

    places: list[int]
    interval: int = 1  # ticks between two such messages
    tick: int = 0  # of the telemetry that the newest one answered


class CommandHold:
    def __init__(self, vehicle: Vehicle, lifetime: float | None, parts: Sequence[CommandPart]) -> None:
        """`parts` are those that can expire, which in lockstep none can."""
        self.on_event: Callable[[Event], None] = lambda event: None  # for the watchdog's
        self.is_idling = False  # whether the watchdog has idled any actuator
        self.not_finite_ticks = 0
        self.not_finite_since: float | None = None  # s; from then on, every command has had such a value
        self._was_wrong = np.zeros(vehicle.command.size, bool)  # in the latest such command
        self._columns = vehicle.command.columns
        seconds = lifetime or max(_LEAST_LIFETIME, _USUAL_TICKS * vehicle.period)
        self._lifetime = math.floor(seconds / vehicle.period + 1e-9)  # ticks
        self._parts, self._idle = parts, vehicle.idle_command()
        self._is_servo = np.isnan(self._idle)
        self._events = Events()
        wheels = "wheels holding their speeds" if self._is_servo.any() else "wheels coasting"
        idled = f"no fresh command: thrusters and coils are off, gimbals stopped, {wheels}"
        self._tripped = Event(Severity.ERROR, Code.WATCHDOG, idled)

    def apply(self, command: Command, time: float) -> Command:
        """Turn the newest values into those that the actuators get at `command.tick`, in place."""
        if self._parts:
            for part in self.watch(command.tick):
                command.values[part.places] = self._idle[part.places]
        if math.isfinite(sum(command.values.tolist())):
            self.not_finite_since = None
        else:
            self._replace_what_is_not_finite(command, time)
        return command

    def watch(self, tick: int) -> list[CommandPart]:
        """Returns the parts that have expired, and tells when the watchdog trips or clears."""
        expired = [part for part in self._parts if tick - part.tick >= self._lifetime + part.interval]
        if bool(expired) != self.is_idling:
            self.is_idling = bool(expired)
            self.on_event(self._tripped if expired else _CLEARED)
        return expired

    def age(self, tick: int) -> int:
        """In ticks, of the oldest part."""
        return tick - min((part.tick for part in self._parts), default=tick)

    def not_finite_columns(self) -> list[str]:
        """Of the latest command that had any."""
        return [column for column, was_wrong in zip(self._columns, self._was_wrong, strict=True) if was_wrong]

    def _replace_what_is_not_finite(self, command: Command, time: float) -> None:
        """Its actuator is idled. For a servo NaN is the way to ask for that, and so is no mistake."""
        values = command.values
        is_wrong = ~np.isfinite(values) & ~(self._is_servo & np.isnan(values))
        if not is_wrong.any():
            self.not_finite_since = None
            return
        values[is_wrong] = self._idle[is_wrong]
        self._was_wrong = is_wrong
        self.not_finite_ticks += 1
        if self.not_finite_since is None:
            self.not_finite_since = time
        self._events.time = time
        instead = "its wheel holds its speed" if self._is_servo[is_wrong].all() else "it is applied as zero"
        self._events.repeating(Severity.ERROR, Code.NOT_FINITE, f"a command was not finite, so {instead}")
        command.events = [*command.events, *self._events.take()]
