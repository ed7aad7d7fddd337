"""Flies an orbit: by SGP4 from an element set, and otherwise by integration."""

import math
from typing import Any

from protocol.core.astro.frames import from_teme
from protocol.core.astro.orbit import Orbit, State
from protocol.core.astro.space import DAY, J2, JULIAN_J2000, coast
from protocol.core.jit import entry
from protocol.core.rotations import rotate, rotate_back
from protocol.core.vectors import ZERO, Xyz, add, scale, subtract
from protocol.errors import InputError


class Propagator:
    """Position and velocity at a time of the run."""

    def __init__(self, orbit: Orbit) -> None:
        self.start_days = orbit.start_days
        self._frame = orbit.frame
        self._elements = orbit.element_set()
        self._j2 = J2 if orbit.j2 or self._elements or orbit.local_time is not None else 0.0
        self._time = 0.0
        self._state = self._sgp4(0.0) if self._elements else orbit.start_state()
        self._offset: State = ZERO, ZERO  # from SGP4's orbit, which thrust has made

    def at(self, time: float) -> State:
        """The position and velocity at a time, in the inertial frame."""
        state = self.in_teme(time)
        return state if self._frame == "TEME" else _each(rotate, (self._turn(),) * 2, state)

    def in_teme(self, time: float, reach: float = math.inf) -> State:
        """The position and velocity at a time, in TEME. Raises `InputError` if SGP4 fails, or if it would take
        integrating over more than `reach` seconds."""
        before = self._state
        seconds = time - self._time
        if not (self._elements or abs(seconds) <= reach):
            raise InputError(f"the orbit cannot be followed to {time:g} s of the run")
        if not self._elements:
            self._state = _coast(before, seconds, self._j2)
        elif self._offset == (ZERO, ZERO):
            self._state = self._sgp4(time)
        else:
            unpushed = _coast(_each(subtract, before, self._offset), seconds, self._j2)
            self._offset = _each(subtract, _coast(before, seconds, self._j2), unpushed)
            self._state = _each(add, self._sgp4(time), self._offset)
        self._time = time
        return self._state

    def push(self, change: State) -> None:
        """Change the position and the velocity that were last given."""
        change = _each(rotate_back, (self._turn(),) * 2, change)
        self._state = _each(add, self._state, change)
        self._offset = _each(add, self._offset, change)

    def _turn(self) -> Any:
        """The rotation from TEME to the inertial frame. SGP4 works in the TEME of each date, and any other orbit in
        that of the start."""
        days = self.start_days + self._time / DAY if self._elements else self.start_days
        return from_teme(self._frame, days)

    def _sgp4(self, time: float) -> State:
        from sgp4.api import SGP4_ERRORS

        error, position, velocity = self._elements.sgp4(JULIAN_J2000, self.start_days + time / DAY)
        if error:
            raise InputError(f"SGP4 cannot propagate the element set to {time:g} s of the run: {SGP4_ERRORS[error]}")
        return scale(position, 1e3), scale(velocity, 1e3)


def _each(operation: Any, first: State, second: State) -> State:
    return operation(first[0], second[0]), operation(first[1], second[1])


@entry
def _coast(state: tuple[Xyz, Xyz], seconds: float, j2: float) -> State:
    return coast(*state, seconds, j2)
