"""Photodiodes, also called coarse Sun sensors."""

import math

from protocol.core.layout import Channel
from protocol.core.settings import Axis, key
from protocol.devices.kind import SensorKind, kinds
from protocol.devices.sheets import MAX_DEVICES, Fitted, measuring


class Photodiodes(measuring(""), Fitted):  # type: ignore[misc]
    """Cosine detectors. Each reads the light of the Sun and of the Earth, as a share of full Sun head on."""

    normals: list[Axis] = key(..., "", "Where each looks, in body axes.", min_length=1, max_length=MAX_DEVICES)
    field_of_view: float = key(math.pi / 2, "rad", "Half-angle, beyond which it is dark.", gt=0, le=math.pi / 2)

    @property
    def heads(self) -> int:
        return len(self.normals)


PHOTODIODE = kinds.add(
    SensorKind(
        "photodiode",
        Photodiodes,
        [Channel("photodiode")],
        slot=10,
        table="photodiodes",
        has_heads=True,
        gross_error=0.2,
        plotted=True,
        typical=(1,),
    )
)
