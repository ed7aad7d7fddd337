"""How someone else's numbers stand for one of our signals, be they a packet's fields, a struct's or a table's."""

from typing import NamedTuple

import numpy as np

from protocol.core.layout import WXYZ, Channel
from protocol.core.settings import Each, Settings, key
from protocol.core.units import unit_size


class Conversion(NamedTuple):
    """One of their numbers: in SI, our `column` of the channel is `raw * factor + offset`."""

    column: int
    factor: float
    offset: float


class Mapping(Settings):
    """The value, in `unit`, is `raw * scale + offset`."""

    unit: str = key("", "", "Such as deg/s, rpm, mNm or nT; by default SI.")
    scale: Each = key(1.0, "", "One number, or one for each element in their order.")
    offset: Each = key(0.0, "", "The same.")
    order: str = key("", "", 'Their order of the elements, such as "xyzw".')
    inverse: bool = key(False, "", "Their quaternion turns from inertial to body axes.")
    missing: float | None = key(None, "", "The raw value that means no reading.", allow_inf_nan=True)

    def conversions(self, channel: Channel) -> list[Conversion]:
        """In their order. Raises `ValueError` if the mapping does not suit the channel."""
        labels, size = list(channel.labels), unit_size(self.unit, channel.unit)
        order = list(self.order.lower()) or labels
        if sorted(order) != sorted(labels):
            raise ValueError(f"order must name each of {', '.join(labels) or 'no elements'} once, not '{self.order}'")
        if self.inverse and labels != list(WXYZ):
            raise ValueError(f"inverse is for a quaternion, which {channel.name} is not")
        for name in ("scale", "offset"):
            if isinstance(values := getattr(self, name), list) and len(values) != len(labels):
                raise ValueError(f"{name} has {len(values)} values, but {channel.name} has {len(labels)}")
        if not np.all(self.scale):
            raise ValueError("scale must not be zero")
        signs = [-size if self.inverse and label != "w" else size for label in order]
        scales, offsets = np.multiply(self.scale, signs).tolist(), np.multiply(self.offset, signs).tolist()
        return list(map(Conversion, map(labels.index, order), scales, offsets))
