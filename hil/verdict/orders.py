"""What the vehicle was ordered to point at, and from when. What the flight software makes of it plays no part."""

import contextlib
import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from fsw.guidance import targets
from fsw.guidance.earth import Nadir
from fsw.guidance.inertial import Hold
from fsw.guidance.sun import Sun
from fsw.stage import StageSettings
from protocol.telecommands import PLANT_COMMANDS, TIMELINE_IDS, Telecommand, numbered_timeline, spelled_plainly
from protocol.vehicle import Vehicle

_RECENT = 20
_DEFAULT = Hold.Settings(type="hold")
IN_ORBIT = Nadir.Settings, Sun.Settings  # the targets that need the true orbit or Sun


class Stretch(NamedTuple):
    """A target, which holds from `start` until the next stretch."""

    start: float
    target: StageSettings
    mode: str  # in which flight software would follow it


def read_target(table: dict[str, Any]) -> StageSettings:
    """Of a plug-in's target only the type is known. Raises `ValueError` if the keys are wrong."""
    kind = table.get("type")
    if isinstance(kind, str) and kind in targets.built_in:
        return targets.built_in[kind].Settings.model_validate(
            {name: value for name, value in table.items() if name != "command"}
        )
    return StageSettings.model_validate({"type": kind})


def planned_target(table: dict[str, Any]) -> StageSettings:
    """One that has been checked. If its keys are not ours, a plug-in has taken over the name of its type."""
    try:
        return read_target(table)
    except ValueError:
        return StageSettings(type=table["type"])


class Orders:
    """`scenario` is the resolved one. Its timeline stands whatever the answer, but an operator who is refused
    knows it, so a refusal withdraws a live telecommand."""

    def __init__(self, scenario: dict[str, Any], vehicle: Vehicle) -> None:
        fsw, self._slack, self._in_orbit = scenario["fsw"], vehicle.slack, "orbit" in scenario
        self._has_sun = self._in_orbit or any(vehicle.site.lamp)
        self._guidance, self._sun = planned_target(fsw["guidance"]), Sun.Settings.model_validate(fsw["modes"]["sun"])
        self._starts_safe = fsw["mode"] == "sun-safe"
        # Otherwise a start in Sun-safe mode is only a step on the way to the guidance target.
        self._stays_safe = self._starts_safe and fsw["modes"]["dwell"] >= scenario["duration"]
        stays_detumbling = fsw["mode"] == "detumble" and fsw["modes"]["dwell"] >= scenario["duration"]
        has_guidance = self._guidance != _DEFAULT and not stays_detumbling
        self._starts_with_target = fsw["mode"] in ("pointing", "sun-safe") or has_guidance
        self._planned = numbered_timeline(
            (entry["at"], {name: value for name, value in entry.items() if name != "at"})
            for entry in scenario["timeline"]
            if entry["command"] not in PLANT_COMMANDS
        )
        self._bodies = {order.id: order.body for _, order in self._planned}
        self._live: dict[int, tuple[float, dict[str, Any]]] = {}  # by id, each with the time it was first sent
        self._changes = {order.id: self._read(at, order.body) for at, order in self._planned}
        self._stretches: list[Stretch] = []

    @property
    def has_target(self) -> bool:
        """Whether the vehicle has been told to point anywhere. A default that it is not following is no order."""
        return self._starts_with_target or any(self._changes.values())

    def hear(self, time: float, order: Telecommand) -> None:
        """A telecommand among the inputs of the tick at `time`."""
        if order.body.get("command") in ("target", "mode") and self._bodies.get(order.id) != order.body:
            self._bodies[order.id], self._live[order.id] = order.body, (time, order.body)
            self._changes[order.id], self._stretches = self._read(time, order.body), []

    def withdraw(self, number: int) -> None:
        if number in self._live and number not in TIMELINE_IDS:
            del self._live[number]
            self._changes[number], self._stretches = None, []

    def update(self, recent: list[tuple[int, float, dict[str, Any]]]) -> None:
        """Follow the latest live orders of a run that is published, as `recent` gives them."""
        oldest = min((time for _, time, _ in recent), default=-math.inf)
        for number in {n for n, (time, _) in self._live.items() if time >= oldest} - {n for n, _, _ in recent}:
            self.withdraw(number)
        for number, time, body in recent:
            self.hear(time, Telecommand(number, body))

    def recent(self) -> list[tuple[int, float, dict[str, Any]]]:
        return [(number, *self._live[number]) for number in itertools.islice(reversed(self._live), _RECENT)][::-1]

    def stretches(self) -> list[Stretch]:
        self._stretches = self._stretches or list(self._follow())
        return self._stretches

    def _read(self, time: float, body: dict[str, Any]) -> tuple[float, Any] | None:
        """When an order acts, and its target or mode. None if it changes no target, or cannot be carried out."""
        body = spelled_plainly(body, targets.members)
        if body["command"] == "mode" and body.get("mode") in ("pointing", "detumble"):
            return time - self._slack, "pointing"  # detumbling leads on to it
        if body["command"] == "mode" and body.get("mode") == "sun-safe" and self._has_sun:
            return time - self._slack, "sun-safe"
        with contextlib.suppress(ValueError):
            if body["command"] == "target" and self._can_place(target := read_target(body)):
                return time - self._slack, target
        return None

    def _can_place(self, target: StageSettings) -> bool:
        if isinstance(target, Sun.Settings):
            return self._has_sun
        return self._in_orbit or not isinstance(target, IN_ORBIT)

    def _follow(self) -> Iterator[Stretch]:
        guidance, safe = self._guidance, self._stays_safe
        unordered = self._starts_safe and guidance == _DEFAULT  # a default is no order
        for start, change in [(-math.inf, None), *sorted(filter(None, self._changes.values()), key=lambda c: c[0])]:
            if isinstance(change, StageSettings):
                guidance, unordered = change, False
            elif change:
                safe, unordered = change == "sun-safe", False
            yield Stretch(start, self._sun, "sun-safe") if safe or unordered else Stretch(start, guidance, "pointing")
