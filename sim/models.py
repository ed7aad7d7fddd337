"""What every model of a device or a disturbance derives from, and what it is given."""

import zlib
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from protocol.core.arrays import checked
from protocol.core.jit import Array
from protocol.core.settings import Settings
from protocol.errors import InputError, describe_failure
from protocol.vehicle import Vehicle
from sim.config.setup import PlantSetup
from sim.registry import of, register
from sim.wiring import Wiring

__all__ = ["Context", "Model", "of", "register"]


class Context(NamedTuple):
    vehicle: Vehicle
    setup: PlantSetup
    wiring: Wiring


class Model:
    """Something in the plant. It prepares itself in `setup`."""

    Deviations: ClassVar[type[Settings] | None] = None  # its table in [plant], which it gets as `true_parameters`
    needs_orbit: ClassVar[bool] = False
    needs_field: ClassVar[bool] = False  # which a laboratory may have too
    needs_sun: ClassVar[bool] = False  # or a lamp

    def __init__(self, name: str, true_parameters: Any, context: Context) -> None:
        self.name = name
        self.true_parameters: Any = true_parameters or (self.Deviations and self.Deviations())
        self.vehicle, self.scenario, self.wiring = context
        self.random = np.random.default_rng([self.scenario.seed, zlib.crc32(f"model of {name}".encode())])
        try:
            self.setup()
        except (Exception, SystemExit) as error:
            raise InputError(f"the {name} model failed to start: {describe_failure(error)}") from None

    @property
    def truly(self) -> Any:
        """The name of `true_parameters` in release 0.2.0."""
        return self.true_parameters

    @truly.setter
    def truly(self, true_parameters: Any) -> None:
        self.true_parameters = true_parameters

    @classmethod
    def needs(cls, name: str, sheet: Any) -> dict[str, str]:
        """Each thing that it cannot work without, and what it is that needs it. `sheet` may be None."""
        return {what: name for what in ("orbit", "field", "sun") if getattr(cls, f"needs_{what}")}

    def setup(self) -> None:
        """Do whatever needs doing once, before the first tick."""

    def _asked(self, method: Callable[..., Any], size: int, time: float, *more: Any, required: bool = True) -> Array:
        """What a plug-in's method returns, checked. The plant cannot go on without it, so a failure ends the run."""
        try:
            value = method(time, self.wiring.read_only, *more)
            answer = (
                np.full(size, np.nan) if value is None else checked(value, (size,), f"what {method.__name__} returns")
            )
        except (Exception, SystemExit) as error:
            raise InputError(f"the {self.name} model failed at {time:g} s: {describe_failure(error)}") from None
        if required and not np.isfinite(answer).all():
            raise InputError(f"the {self.name} model failed at {time:g} s: {method.__name__} returned {value!r:.60}")
        return answer
