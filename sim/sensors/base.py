"""What all sensor models share: they turn the truth into an ideal reading, to which `errors` then adds."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np

from protocol.core.jit import Array
from protocol.core.layout import Channel
from protocol.core.rotations import multiply, rotate_back
from protocol.core.settings import Settings
from protocol.devices.kind import Form
from protocol.devices.sheets import Mounted
from protocol.vehicle import Reading, Vehicle
from sim.config.deviations import Misaligned, Scaled
from sim.models import Context, Model


class Sensor(Model):
    """One sensor. A plug-in gives `read`. A compiled model sets `sense`, which writes to `ideal`."""

    Deviations: ClassVar[type[Settings] | None] = Scaled

    def __init__(self, reading: Reading, context: Context) -> None:
        self.reading, self.sheet = reading, reading.sheet
        self.ideal = context.wiring.ideal[reading.start :][: reading.width * reading.sheet.heads]
        true_parameters = context.setup.plant.of_sensor(reading.kind, reading.number)
        mounted = isinstance(self.sheet, Mounted)
        if (
            true_parameters
            and not (mounted or reading.kind.has_heads)
            and any(np.ravel(getattr(true_parameters, "misalignment", 0.0)))
        ):
            raise ValueError(f"plant.{reading.device}: it has no mount that could be misaligned")
        alignment = true_parameters if isinstance(true_parameters, Misaligned) else Misaligned()
        self.mount: Any = alignment.mounts(self.sheet.mount)[0] if mounted else None  # as it truly is
        self.sense: Callable[[float], None] = self._sense
        super().__init__(reading.own(reading.device), true_parameters, context)
        if self.sense == self._sense:
            self._to_own_axes = self._mounting()

    @classmethod
    def check(cls, reading: Reading, vehicle: Vehicle) -> None:
        """Raise `ValueError` if its sheet does not suit the vehicle."""

    @classmethod
    def truth(cls, reading: Reading) -> list[Channel]:
        """The channels of its state."""
        return []

    def read(self, time: float, truth: Mapping[str, Array]) -> Any:
        """The values that a perfect sensor would give, or None while it is blind. One with a mount gives them as if
        it were aligned with the body."""
        raise NotImplementedError("a sensor needs a method read(self, time, truth)")

    def _sense(self, time: float) -> None:
        values = self._asked(self.read, len(self.ideal), time, required=False)
        self.ideal[:] = values @ self._to_own_axes if np.isfinite(values).all() else np.nan

    def _mounting(self) -> Array:
        """The matrix that takes a reading from body axes to its own. Both kinds of turn are linear in it."""
        basis, quaternion = np.eye(self.reading.width), self.reading.form == Form.QUATERNION
        if self.mount is None:
            return basis
        return np.array([multiply(row, self.mount) if quaternion else rotate_back(self.mount, row) for row in basis])
