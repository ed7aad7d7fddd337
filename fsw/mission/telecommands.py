"""The orders that flight software takes, and the checks that they pass before they are carried out."""

import warnings
from typing import Any, Literal, NamedTuple

from fsw.guidance import targets
from fsw.modes.transitions import Mode
from fsw.settings import FAMILIES, FlightSettings
from fsw.stage import StageSettings
from protocol.core.settings import Settings, key, located, merged
from protocol.core.spelling import unknown
from protocol.errors import GyrostatWarning
from protocol.telecommands import COMMANDS, arguments_of
from protocol.vehicle import Device, Vehicle

_TUNABLE = ("controller", "steering", "allocation", "fault_estimator")


class ChangeMode(Settings):
    mode: Mode = key(..., "", "The mode to enter.")


class Mark(Device):
    health: Literal["failed", "healthy"] = key(..., "", "Take the device out of use, or put it back.")


class Reconfigure(NamedTuple):
    """New settings, and the stages that they change."""

    settings: FlightSettings
    stages: list[str]


def read(body: dict[str, Any], vehicle: Vehicle) -> ChangeMode | Mark | StageSettings | dict[str, Any]:
    """A telecommand as any flight software would take it: a mode, a mark, a target, or the keys to set."""
    arguments = arguments_of(body)
    match body.get("command"):
        case "mode":
            return ChangeMode.model_validate(arguments)
        case "mark":
            mark = Mark.model_validate(arguments)
            mark.check(vehicle)
            return mark
        case "target":
            return targets.parse(arguments)
        case "set" if arguments:
            return arguments
        case "set":
            raise ValueError("set needs a key and a value, such as controller.kp=0.2")
        case other:
            raise ValueError(unknown("command", other, COMMANDS))


def parse(body: dict[str, Any], settings: FlightSettings, vehicle: Vehicle) -> ChangeMode | Mark | Reconfigure:
    """A telecommand that our flight software can carry out. Raises `ValueError` with the reason for a refusal."""
    order = read(body, vehicle)
    if isinstance(order, ChangeMode):
        settings.check_mode(order.mode, vehicle)
    if isinstance(order, ChangeMode | Mark):
        return order
    if isinstance(order, StageSettings):
        changes = {"guidance": order}
    else:
        changes = {stage: _retuned(stage, keys, settings) for stage, keys in order.items()}
    changed = settings.model_copy(update=changes)
    with warnings.catch_warnings(action="error", category=GyrostatWarning):
        try:
            changed.check(vehicle, stages=changes)
        except GyrostatWarning as warning:  # what only warns at load is too risky in flight
            raise ValueError(str(warning)) from None
    return Reconfigure(changed, list(changes))


def _retuned(stage: str, keys: Any, settings: FlightSettings) -> Any:
    if stage not in _TUNABLE or not isinstance(keys, dict):
        raise ValueError(f"set takes a key of one of {', '.join(_TUNABLE)}, such as controller.kp")
    present = getattr(settings, stage)
    if keys.get("type", present.type) != present.type:
        raise ValueError("an algorithm's type cannot change in flight")
    with located(stage):
        return FAMILIES[stage].parse(merged(present.model_dump(exclude_none=True), keys))
