"""Which model plays each kind of device in the plant, and which disturbances plug-ins have added."""

from collections.abc import Callable
from typing import Any, TypeVar

from protocol.core.registry import Registry, is_plugin
from protocol.devices.kind import Kind

Registered = TypeVar("Registered", bound=type)
_models: Registry[Any] = Registry()


def register(kind: Kind) -> Callable[[Registered], Registered]:
    """A class decorator that makes a model play this kind."""

    def add(model: Registered) -> Registered:
        _models.put(kind.name, model, is_plugin(model))
        return model

    return add


def of(kind: Kind) -> Any:
    """None for a sensor that its carrier's model plays."""
    return _models.members.get(kind.name)


class _Disturbances(Registry[Any]):
    def register(self, name: str) -> Callable[[Registered], Registered]:
        """A class decorator that makes a disturbance available as `[environment.name]`."""

        def add(model: Registered) -> Registered:
            self.put(name, model, plugin=True)
            return model

        return add


disturbances = _Disturbances()
