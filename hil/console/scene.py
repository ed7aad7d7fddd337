"""The spacecraft in 3D, with its target, gimbals, wheels and stored momentum."""

from typing import Any

import numpy as np
import viser

from hil.record.log import Description
from hil.verdict.signals import Block
from protocol.core.rotations import from_rotation_vector, multiply, shortest_arc

_UP = (0.0, 0.0, 1.0)
_BODY, _TARGET, _CMG, _WHEEL = (190, 198, 210), (90, 220, 140), (240, 140, 40), (80, 160, 240)
_MOMENTUM, _SUN, _EARTH = (235, 90, 200), (255, 215, 70), (70, 200, 220)


class Scene:
    def __init__(self, scene: viser.SceneApi, run: Description) -> None:
        self._scene, self._signals = scene, run.signals
        self._side, self._read = ("true", "true") if "true_attitude" in run.signals else ("estimated", "measured")
        craft, moments = run.vehicle.spacecraft, run.vehicle.inertia.diagonal()
        sides = np.sqrt(np.maximum(moments.sum() - 2 * moments, 0.02 * moments.sum()))  # of a box with this inertia
        sides *= 1.3 / sides.max()

        scene.reset()
        scene.add_grid(
            "/plane", width=6, height=6, position=(0, 0, -1.6), cell_color=(60, 64, 72), section_color=(84, 90, 100)
        )
        self._body = scene.add_frame("/body", axes_length=1.5, axes_radius=0.014, origin_radius=0.001)
        scene.add_box("/body/bus", _BODY, sides, opacity=0.55)
        for axis, name in zip(np.eye(3), "xyz", strict=True):
            scene.add_label(f"/body/{name}", name, position=1.55 * axis)
        self._target = scene.add_frame("/target", show_axes=False)
        corners = np.array([[x, y, z] for x in (-1, 1) for y in (-1, 1) for z in (-1, 1)]) * sides * 0.53
        edges = [(a, b) for i, a in enumerate(corners) for b in corners[:i] if np.count_nonzero(a != b) == 1]
        edges += [(np.zeros(3), 1.5 * axis) for axis in np.eye(3)]
        scene.add_line_segments("/target/outline", np.array(edges), _TARGET, thickness=0.012)
        scene.add_label("/target/name", "target", position=corners[-1])

        spin, transverse = craft.cmgs.frames()
        self._gimbals = [
            (self._rotor(f"cmg{n}", f"CMG {n}", axis, 0.95, _CMG), axis, shortest_arc(_UP, tuple(s)))
            for n, (s, axis) in enumerate(zip(spin, np.cross(spin, transverse), strict=True), 1)
        ]
        for n, axis in enumerate(np.reshape(craft.wheels.axes, (-1, 3)), 1):
            self._rotor(f"wheel{n}", f"wheel {n}", axis, -0.8, _WHEEL).wxyz = shortest_arc(_UP, tuple(axis))
        self._arrows = {
            "true_stored_momentum": self._arrow("/body/momentum", "stored momentum", _MOMENTUM),
            "true_sun_direction": self._arrow("/body/sun", "Sun", _SUN),
            "true_position": self._arrow("/earth", "Earth", _EARTH),
        }
        self._most_momentum = 1e-9

    def show(self, now: Block) -> None:
        """Pose everything as in the block's last row."""
        for frame, name in ((self._body, f"{self._side}_attitude"), (self._target, "ordered_attitude")):
            if np.isfinite(q := now[name][-1]).all():
                frame.wxyz = q
        self._target.visible = bool(np.isfinite(now["pointing_error"][-50:]).any())
        for i, (rotor, axis, at_zero) in enumerate(self._gimbals):
            if np.isfinite(angle := now[f"{self._read}_gimbal_angle"][-1, i]):
                rotor.wxyz = multiply(from_rotation_vector(tuple(axis * angle)), at_zero)
        for name, arrow in self._arrows.items():
            value = now[name][-1] * (-1 if name == "true_position" else 1) if name in self._signals else np.zeros(3)
            size = length = float(np.linalg.norm(value))
            if name == "true_stored_momentum":
                self._most_momentum = max(self._most_momentum, float(np.linalg.norm(now[name], axis=1).max()))
                length /= self._most_momentum
            frame, shaft, label = arrow
            frame.visible = length > 0.02
            if frame.visible:
                frame.wxyz = shortest_arc(_UP, tuple(value / size))
                shaft.scale = min(length, 1.0)
                label.position = (0.0, 0.0, 1.5 * min(length, 1.0))

    def _rotor(self, name: str, label: str, axis: Any, distance: float, colour: tuple[int, int, int]) -> Any:
        self._scene.add_line_segments(
            f"/body/{name}_strut", np.array([[0 * axis, distance * axis]]), colour, thickness=0.02
        )
        self._scene.add_label(f"/body/{name}_name", label, position=1.25 * distance * axis, font_screen_scale=0.8)
        return self._scene.add_cylinder(f"/body/{name}", 0.17, 0.05, colour, position=distance * axis)

    def _arrow(self, path: str, label: str, colour: tuple[int, int, int]) -> tuple[Any, Any, Any]:
        frame = self._scene.add_frame(path, show_axes=False, visible=False)
        shaft = self._scene.add_arrows(
            f"{path}/arrow",
            np.array([[[0, 0, 0], [0, 0, 1.45]]]),
            colour,
            shaft_radius=0.014,
            head_radius=0.05,
            head_length=0.16,
        )
        return frame, shaft, self._scene.add_label(f"{path}/name", label)
