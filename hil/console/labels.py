"""Labels that keep off one another. What overlaps depends on the camera, so each browser has its own."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import viser

from protocol.core.jit import Array
from protocol.devices.sheets import axes_of

_LINE, _LETTER = 19.0, 7.6  # pixels: the height of a label, and the most that a letter takes on average

Wanted = Mapping[str, tuple[str, Array]]  # by a lasting name: the text, and its place in inertial axes


def spread(centres: Array, widths: Sequence[float]) -> Array:
    """How far down each label goes, in pixels, to be clear of those before it. It takes the nearest free line."""
    shifts = np.zeros(len(centres))
    for i, (x, y) in enumerate(centres):
        taken = [centres[j, 1] + shifts[j] for j in range(i) if abs(centres[j, 0] - x) < (widths[i] + widths[j]) / 2]
        lines = sorted([y, *(other + side * _LINE for other in taken for side in (1, -1))], key=lambda at: abs(at - y))
        shifts[i] = next(at for at in lines if all(abs(at - other) > 0.999 * _LINE for other in taken)) - y
    return shifts


class Labels:
    def __init__(self, server: viser.ViserServer) -> None:
        self._server = server
        self._handles: dict[int, dict[str, Any]] = {}

    def show(self, wanted: Wanted) -> None:
        clients = self._server.get_clients()
        self._handles = {number: self._handles.get(number, {}) for number in clients}
        for number, client in clients.items():
            with contextlib.suppress(AssertionError):  # until the browser has said where its camera is
                self._place(client, self._handles[number], wanted)

    def _place(self, client: viser.ClientHandle, handles: dict[str, Any], wanted: Wanted) -> None:
        camera, places = client.camera, np.array([place for _, place in wanted.values()])
        _, down, _ = axes = axes_of(camera.wxyz.tolist())
        seen = (places - camera.position) @ axes.T
        pixel = np.maximum(seen[:, 2], 1e-3) * 2 * math.tan(camera.fov / 2) / max(camera.image_height, 1)
        shifts = spread(seen[:, :2] / pixel[:, None], [_LETTER * (len(text) + 1) for text, _ in wanted.values()])
        for name in handles.keys() - wanted.keys():
            handles.pop(name).remove()
        for (name, (text, _)), place in zip(wanted.items(), places + np.outer(shifts * pixel, down), strict=True):
            if name not in handles:
                handles[name] = client.scene.add_label(f"/label {name}", text, position=place, anchor="center-center")
            handles[name].text, handles[name].position = text, place
