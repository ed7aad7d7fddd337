"""Which driver serves each kind of device. Ours are in `fsw.drivers`."""

from collections.abc import Callable
from typing import Any, TypeVar

from protocol.core.registry import Registry, is_plugin
from protocol.devices.kind import Kind

Registered = TypeVar("Registered", bound=type)
_drivers: Registry[Any] = Registry()


def register(kind: Kind) -> Callable[[Registered], Registered]:
    """A class decorator that makes a driver serve this kind."""

    def add(driver: Registered) -> Registered:
        _drivers.put(kind.name, driver, is_plugin(driver))
        return driver

    return add


def of(kind: Kind, trial: bool = False) -> Any:
    """Its driver, if it has one. A trial runs no plug-in's code."""
    return (_drivers.built_in if trial else _drivers.members).get(kind.name)
