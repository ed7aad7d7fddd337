"""Each device on the body: where it is drawn, how its condition looks, and what a sensor sees."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import viser

from hil.verdict.live_status import ISOLATED
from protocol.core.jit import Array
from protocol.core.rotations import from_rotation_vector, multiply, shortest_arc
from protocol.devices.kind import kinds
from protocol.vehicle import Reading, Vehicle

UP = (0.0, 0.0, 1.0)
_CMG, _WHEEL, _ACTUATOR, _SENSOR = (240, 160, 40), (80, 160, 240), (120, 200, 170), (225, 225, 235)
_FAULTY, _OUT_OF_USE = (235, 45, 45), (110, 112, 120)
_VIEW, _KEEP_OUT = (255, 215, 70), (170, 150, 255)
_CONE = 1.15  # the length of its side

Colour = tuple[int, int, int]


class Shape(NamedTuple):
    handle: Any
    colour: Colour
    name: str
    label_at: Array  # in body axes
    always_named: bool


class Devices:
    """A faulty one is red. An isolated one is hollow, and grey unless it is faulty too."""

    def __init__(self, scene: viser.SceneApi, vehicle: Vehicle, sides: Array) -> None:
        self._scene, self._sides, self._shapes, craft = scene, sides, dict[str, Shape](), vehicle.spacecraft
        spin, transverse = craft.cmgs.frames()
        self._gimbals = [
            (self._rotor(f"gimbal {n}", f"CMG {n}", axis, 0.95, _CMG), axis, shortest_arc(UP, tuple(s)))
            for n, (s, axis) in enumerate(zip(spin, np.cross(spin, transverse), strict=True), 1)
        ]
        for n, axis in enumerate(np.reshape(craft.wheels.axes, (-1, 3)), 1):
            self._rotor(f"wheel {n}", f"wheel {n}", axis, -0.8, _WHEEL).wxyz = shortest_arc(UP, tuple(axis))
        for name, bank in vehicle.banks.items():
            places = getattr(bank.sheet, "positions", None) or getattr(bank.sheet, "axes", None)
            for i in range(bank.count * (name not in ("gimbal", "wheel"))):
                self._marker(f"{name} {i + 1}", f"{name} {i + 1}", places and places[i], _ACTUATOR)
        self.views = scene.add_frame("/body/views", show_axes=False, visible=False)
        for reading in (reading for reading in vehicle.readings if not reading.kind.carrier):
            cones = list(_cones(reading))
            self._marker(f"{reading.device} {reading.number}", reading.label, cones and cones[0][0].tolist(), _SENSOR)
            for i, (axis, half_angle, colour) in enumerate(cones):
                path, turn = f"/body/views/{reading.label} {i}", shortest_arc(UP, tuple(axis))
                scene.add_line_segments(path, _cone(half_angle), colour, thickness=0.006, wxyz=turn)

    def turn_gimbals(self, angles: Array) -> None:
        for (rotor, axis, at_zero), angle in zip(self._gimbals, angles, strict=True):
            if np.isfinite(angle):
                rotor.wxyz = multiply(from_rotation_vector(tuple(axis * angle)), at_zero)

    def show(self, conditions: Mapping[str, Sequence[str]]) -> dict[str, tuple[str, Array]]:
        """Returns the labels, in body axes. A part, such as a tachometer, shows on the device that carries it."""
        troubles: dict[str, list[str]] = {}
        for device, found in conditions.items():
            kind, _, number = device.partition(" ")
            part = "" if (owner := kinds.unit_of(kind)) == kind else f"{kind.split('_')[-1]} "
            troubles.setdefault(f"{owner} {number}", []).extend(part + condition for condition in found)
        labels = {}
        for device, shape in self._shapes.items():
            found = troubles.get(device, [])
            faulty, isolated = any(not trouble.endswith(ISOLATED) for trouble in found), ISOLATED in found
            shape.handle.color = _FAULTY if faulty else _OUT_OF_USE if isolated else shape.colour
            shape.handle.wireframe = isolated
            if found or shape.always_named or (self.views.visible and shape.colour == _SENSOR):
                labels[device] = (
                    shape.name.replace("_", " ") + (f": {', '.join(found)}" if found else ""),
                    shape.label_at,
                )
        return labels

    def _rotor(self, device: str, name: str, axis: Array, distance: float, colour: Colour) -> Any:
        strut = np.array([[0 * axis, distance * axis]])
        self._scene.add_line_segments(f"/body/strut of {device}", strut, colour, thickness=0.02)
        disc = self._scene.add_cylinder(f"/body/{device}", 0.17, 0.05, colour, position=distance * axis)
        self._shapes[device] = Shape(disc, colour, name, 1.3 * distance * axis, True)
        return disc

    def _marker(self, device: str, name: str, toward: Any, colour: Colour) -> None:
        """On the skin of the bus. One with no direction of its own takes the next place on a spiral."""
        if not np.any(toward):
            turn = 2.4 * len(self._shapes)
            toward = math.cos(turn), math.sin(turn), 0.8 * math.sin(0.7 * turn)
        place = np.divide(toward, np.abs(2 * np.divide(toward, self._sides)).max())
        while any(math.dist(place, shape.handle.position) < 0.1 for shape in self._shapes.values()):
            place = place + 0.11 * np.eye(3)[np.abs(place).argmin()]
        box = self._scene.add_box(f"/body/{device}", colour, (0.09, 0.09, 0.09), position=place)
        self._shapes[device] = Shape(box, colour, name, place * (1 + 0.2 / np.linalg.norm(place)), False)


def _cones(reading: Reading) -> Iterator[tuple[Array, float, Colour]]:
    """A sensor's fields of view, or for a star tracker its boresight and the cones that must be kept clear."""
    sheet = reading.sheet
    axes = reading.axes
    if hasattr(sheet, "sun_exclusion"):
        yield from ((axes[2], angle, _KEEP_OUT) for angle in {0.0, sheet.sun_exclusion, sheet.earth_exclusion or 0.0})
    elif hasattr(sheet, "field_of_view"):
        heads = sheet.normals[reading.head :][:1] if hasattr(sheet, "normals") else getattr(sheet, "boresights", [UP])
        yield from ((np.array(head) @ axes, sheet.field_of_view % math.pi, _VIEW) for head in heads)


def _cone(half_angle: float) -> Array:
    """The segments of its rim, and of four lines from the apex."""
    turns = np.linspace(0, math.tau, 49)
    across, along = _CONE * math.sin(half_angle), _CONE * math.cos(half_angle)
    rim = np.column_stack([across * np.cos(turns), across * np.sin(turns), np.full(len(turns), along)])
    return np.concatenate([np.stack([rim[:-1], rim[1:]], axis=1), np.stack([0 * rim[:-1:12], rim[:-1:12]], axis=1)])
