"""Things by name, to which a plug-in can add."""

import importlib
import pkgutil
from typing import Any, ClassVar, Generic, TypeVar

Member = TypeVar("Member")


def is_plugin(member: type) -> bool:
    return member.__module__.partition(".")[0] not in ("protocol", "sim", "fsw")


def import_all(package: str) -> None:
    """So that a file registers what it holds just by being in its folder."""
    for module in pkgutil.iter_modules(importlib.import_module(package).__path__):
        importlib.import_module(f"{package}.{module.name}")


class Registry(Generic[Member]):
    _all: ClassVar[list["Registry[Any]"]] = []

    def __init__(self, built_in: dict[str, Member] | None = None) -> None:
        self.built_in, self.members = dict(built_in or {}), dict(built_in or {})
        self._all.append(self)

    def put(self, name: str, member: Member, plugin: bool) -> None:
        self.members[name] = member
        if not plugin:
            self.built_in[name] = member

    @classmethod
    def forget_plugins(cls) -> None:
        for registry in cls._all:
            registry.members = dict(registry.built_in)
