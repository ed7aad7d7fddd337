"""A disturbance torque of the user's own."""

from collections.abc import Mapping
from typing import Any, ClassVar

from protocol.core import settings
from protocol.core.jit import Array
from sim.models import Context, Model


class Disturbance(Model):
    """A torque from outside. It acts when the scenario has `[environment.NAME]`, with the keys of its `Settings`."""

    Settings: ClassVar[type[settings.Settings]] = settings.Settings

    def __init__(self, name: str, context: Context) -> None:
        self.settings: Any = getattr(context.setup.environment, name)
        self._held = context.wiring.hold()["disturbance"]
        super().__init__(name, None, context)

    def torque(self, time: float, truth: Mapping[str, Array]) -> Any:
        """The torque on the body, in body axes, from this tick until the next."""
        raise NotImplementedError("a disturbance needs a method torque(self, time, truth)")

    def drive(self, time: float) -> None:
        self._held[:] = self._asked(self.torque, 3, time)
