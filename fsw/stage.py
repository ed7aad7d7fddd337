"""A stage of the cycle, and the registry from which a scenario picks one by `type`."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, TypeVar

from pydantic import PlainSerializer, PlainValidator

from fsw.actuators.actuators import Actuators
from fsw.sensors.observations import Observations
from protocol.core.registry import Registry, is_plugin
from protocol.core.settings import Settings, key
from protocol.core.spelling import as_known, unknown, unknown_key
from protocol.events import Events
from protocol.vehicle import Vehicle


class StageSettings(Settings):
    """An algorithm's table in a scenario."""

    type: str = key("", "", "Which algorithm.")

    def check(self, vehicle: Vehicle) -> None:
        """Raise `ValueError` if the algorithm cannot work on this vehicle, or warn if it is doubtful."""


class Untyped(StageSettings):
    """A table that names no type. It waits for the default that suits the vehicle."""

    given: dict[str, Any] = key({}, "", "")


class Context(NamedTuple):
    """What every stage is given."""

    vehicle: Vehicle
    actuators: Actuators
    events: Events
    observations: Observations


class Stage:
    """An algorithm. It declares its keys in a nested `Settings` class, and prepares itself in `setup`."""

    Settings: ClassVar[type[StageSettings]] = StageSettings
    idle: ClassVar[bool] = False  # true for the member that does nothing
    settings: Any

    def __init__(self, settings: StageSettings, context: Context) -> None:
        self.settings = settings
        self.vehicle, self.actuators, self.events, self.observations = context
        self.period = self.vehicle.period
        self.setup()

    def setup(self) -> None:
        """Do whatever needs doing once, before the first cycle."""


Member = TypeVar("Member", bound=Stage)


class Family(Registry[type[Member]]):
    """The algorithms that can fill one stage, by name."""

    def __init__(self, role: str, members: dict[str, type[Member]]) -> None:
        super().__init__(members)
        self.role = role
        # For a field that holds any member's settings: Annotated[StageSettings, family.read, family.write]
        self.read = PlainValidator(self._parse_or_wait)
        self.write = PlainSerializer(lambda settings: settings.model_dump(mode="json", exclude_none=True))

    def register(self, name: str) -> Callable[[type[Member]], type[Member]]:
        """A class decorator that makes an algorithm available as `type = name`."""

        def add(member: type[Member]) -> type[Member]:
            self.put(name, member, is_plugin(member))
            return member

        return add

    def parse(self, table: Any) -> StageSettings:
        if isinstance(table, StageSettings):
            return table
        if not isinstance(table, dict) or not isinstance(table.get("type"), str):
            raise ValueError(f"should be a table with a type, one of: {', '.join(self.members)}")
        table = table | {"type": as_known(table["type"], self.members)}
        if table["type"] not in self.members:
            raise ValueError(f"{unknown(self.role, table['type'], self.members)} (your own need --plugin)")
        return self.members[table["type"]].Settings.model_validate(table)

    def _parse_or_wait(self, table: Any) -> StageSettings:
        if not isinstance(table, dict) or "type" in table:
            return self.parse(table)
        tables = [member.Settings for member in self.members.values()]
        units = {name: each.unit_of(name) for each in tables for name in each.model_fields}
        if strange := [name for name in table if not any(each.meaning(name) for each in tables)]:
            raise ValueError("\n".join(unknown_key(name, units) for name in strange))
        return Untyped(given=table)

    def of(self, settings: StageSettings) -> type[Member]:
        return self.members[settings.type]

    def build(self, settings: StageSettings, context: Context, trial: bool = False) -> Member:
        """In a trial, the class of ours that a plug-in derives from stands in for it."""
        member: Any = self.of(settings)
        if trial and is_plugin(member):
            member = next(base for base in member.__mro__ if issubclass(base, Stage) and not is_plugin(base))
            if member not in self.built_in.values() or member.idle:
                member = type(member.__name__, (member,), {"step": lambda *arguments: None})
        return member(settings, context)
