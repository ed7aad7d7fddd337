"""The orders that flight software takes, and the checks that they pass before they are carried out."""

import warnings
from typing import Any, Literal, NamedTuple

from fsw.guidance import targets
from fsw.mission.modes import Mode
from fsw.settings import FAMILIES, FlightSettings
from fsw.stage import StageSettings
from protocol.core.settings import Settings, key, located, merged
from protocol.core.spelling import as_known, unknown
from protocol.devices.kind import kinds
from protocol.errors import GyrostatWarning
from protocol.vehicle import Device, Vehicle
from protocol.wire.messages import MODES

COMMANDS = ("mode", "target", "set", "mark")
_TUNABLE = ("controller", "steering", "allocation", "fault_estimator")


class ChangeMode(Settings):
    mode: Mode = key(..., "", "The mode to enter.")


class Mark(Device):
    health: Literal["failed", "healthy"] = key(..., "", "Take the device out of use, or put it back.")


class Reconfigure(NamedTuple):
    """New settings, and the stages that they change."""

    settings: FlightSettings
    stages: list[str]


def spelled_plainly(body: dict[str, Any]) -> dict[str, Any]:
    """A telecommand with its names in the letter case that peers and the judge know them by."""
    known = {"command": (*COMMANDS, "inject", "clear"), "mode": MODES, "type": targets.members, "device": kinds.devices}
    return {name: as_known(value, known.get(name, ())) for name, value in body.items()}


def read(body: dict[str, Any], vehicle: Vehicle) -> ChangeMode | Mark | StageSettings | dict[str, Any]:
    """A telecommand as any flight software would take it: a mode, a mark, a target, or the keys to set."""
    arguments = {name: value for name, value in body.items() if name != "command"}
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
            raise ValueError(unknown("command", other, (*COMMANDS, "inject", "clear")))


def parse(body: dict[str, Any], settings: FlightSettings, vehicle: Vehicle) -> ChangeMode | Mark | Reconfigure:
    """The same, if ours can carry it out. Both raise `ValueError` with the reason for a refusal."""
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
        except GyrostatWarning as doubt:  # what only warns at load is too risky in flight
            raise ValueError(str(doubt)) from None
    return Reconfigure(changed, list(changes))


def _retuned(stage: str, keys: Any, settings: FlightSettings) -> Any:
    if stage not in _TUNABLE or not isinstance(keys, dict):
        raise ValueError(f"set takes a key of one of {', '.join(_TUNABLE)}, such as controller.kp")
    present = getattr(settings, stage)
    if keys.get("type", present.type) != present.type:
        raise ValueError("an algorithm's type cannot change in flight")
    with located(stage):
        return FAMILIES[stage].parse(merged(present.model_dump(exclude_none=True), keys))


def describe(body: dict[str, Any]) -> str:
    """A telecommand as it would be typed."""

    def words(table: dict[str, Any], prefix: str) -> list[str]:
        nested = [words(v, f"{prefix}{k}.") if isinstance(v, dict) else [f"{prefix}{k}={v}"] for k, v in table.items()]
        return [word for group in nested for word in group]

    return " ".join([str(body.get("command")), *words({k: v for k, v in body.items() if k != "command"}, "")])[:200]
