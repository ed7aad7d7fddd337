"""The spacecraft in 3D, with its target, its devices, its stored momentum, the Sun and the Earth."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import viser

from hil.console.devices import UP, Devices
from hil.console.labels import Wanted
from hil.console.seeking import RECENT_ROWS
from hil.record.log import Description
from hil.verdict.signals import Block
from protocol.core.astro.space import DAY, EARTH_RADIUS, days_from_j2000, sidereal_angle
from protocol.core.rotations import from_rotation_vector, shortest_arc
from protocol.devices.sheets import axes_of

_BODY, _TARGET, _OCEAN, _GRATICULE = (190, 198, 210), (90, 220, 140), (25, 70, 140), (110, 160, 215)
_ARROWS = {
    "true_stored_momentum": ("stored momentum", (235, 90, 200)),
    "true_sun_direction": ("Sun", (255, 215, 70)),
    "true_position": ("Earth", (70, 200, 220)),
}
_TO_THE_EARTH = 400.0  # from the vehicle to its centre, so that it fills as much of the sky as it truly does


class Scene:
    def __init__(self, server: viser.ViserServer, run: Description) -> None:
        self._signals, scene = run.signals, server.scene
        self._side, self._read = ("true", "true") if run.signals.has_truth else ("estimated", "measured")
        moments = run.vehicle.inertia.diagonal()
        sides = np.sqrt(np.maximum(moments.sum() - 2 * moments, 0.02 * moments.sum()))  # of a box with this inertia
        sides *= 1.3 / sides.max()

        scene.reset()
        self._floor = scene.add_grid(
            "/plane", width=6, height=6, position=(0, 0, -1.6), cell_color=(60, 64, 72), section_color=(84, 90, 100)
        )
        self._body = scene.add_frame("/body", axes_length=1.5, axes_radius=0.014, origin_radius=0.001)
        scene.add_box("/body/bus", _BODY, sides, opacity=0.55)
        self._target = scene.add_frame("/target", show_axes=False)
        corners = np.array([[x, y, z] for x in (-1, 1) for y in (-1, 1) for z in (-1, 1)]) * sides * 0.53
        edges = [(a, b) for i, a in enumerate(corners) for b in corners[:i] if np.count_nonzero(a != b) == 1]
        edges += [(np.zeros(3), 1.5 * axis) for axis in np.eye(3)]
        scene.add_line_segments("/target/outline", np.array(edges), _TARGET, thickness=0.012)
        self._corner, self._most_momentum = corners[-1], 1e-9
        self._devices = Devices(scene, run.vehicle, sides)
        self._arrows = {name: _arrow(scene, name, _ARROWS[name][1]) for name in _ARROWS if name in run.signals}
        self._earth = _globe(scene) if "true_position" in run.signals else None
        self._start_days = days_from_j2000(run.epoch) if run.epoch else 0.0
        self._show_earth = server.gui.add_checkbox("Show the Earth", False, visible=bool(self._earth))
        self._show_views = server.gui.add_checkbox("Show fields of view", False)

    def show(self, now: Block, conditions: Mapping[str, Sequence[str]]) -> Wanted:
        """Pose everything as in the block's last row. Returns the labels, first those that should move least."""
        for frame, name in ((self._body, f"{self._side}_attitude"), (self._target, "ordered_attitude")):
            if np.isfinite(q := now[name][-1]).all():
                frame.wxyz = q
        if (angles := f"{self._read}_gimbal_angle") in self._signals:
            self._devices.turn_gimbals(now[angles][-1])
        self._devices.views.visible, axes = self._show_views.value, axes_of(self._body.wxyz.tolist())
        labels = {name: (name, 1.6 * axis) for name, axis in zip("xyz", axes, strict=True)}
        labels |= {name: (text, place @ axes) for name, (text, place) in self._devices.show(conditions).items()}
        is_known = bool(np.isfinite(now["pointing_error"][-RECENT_ROWS:]).any())
        self._target.visible = is_known and self._signals.orders.has_target
        if self._target.visible:
            labels["target"] = "target", self._corner @ axes_of(self._target.wxyz.tolist())
        for name, arrow in self._arrows.items():
            value = -now[name][-1] if name == "true_position" else now[name][-1] @ axes
            size = length = float(np.linalg.norm(value))
            if name == "true_stored_momentum":
                self._most_momentum = max(self._most_momentum, float(np.linalg.norm(now[name], axis=1).max()))
                length /= self._most_momentum
            arrow.visible = length > 0.02
            if arrow.visible:
                arrow.wxyz, arrow.scale = shortest_arc(UP, tuple(value / size)), min(length, 1.0)
                labels[name] = _ARROWS[name][0], 1.55 * min(length, 1.0) * value / size
        if self._earth:
            globe, lines = self._earth
            globe.visible, self._floor.visible = self._show_earth.value, not self._show_earth.value
            position = now["true_position"][-1]
            scale = _TO_THE_EARTH / float(np.linalg.norm(position))
            globe.position, globe.scale, lines.scale = -scale * position, scale * EARTH_RADIUS, scale * EARTH_RADIUS
            globe.wxyz = from_rotation_vector((0.0, 0.0, sidereal_angle(self._start_days + now.time[-1] / DAY)))
        return labels


def _arrow(scene: viser.SceneApi, name: str, colour: tuple[int, int, int]) -> Any:
    line = np.array([[[0, 0, 0], [0, 0, 1.45]]])
    return scene.add_arrows(
        f"/{name}", line, colour, shaft_radius=0.014, head_radius=0.05, head_length=0.16, visible=False
    )


def _globe(scene: viser.SceneApi) -> tuple[Any, Any]:
    """Of radius 1, with a line every 10 deg."""
    globe = scene.add_icosphere("/earth", 1.0, _OCEAN, subdivisions=5, cast_shadow=False, visible=False)
    latitude, longitude = np.meshgrid(np.linspace(-0.5, 0.5, 91) * math.pi, np.linspace(0, math.tau, 181))
    grid = 1.001 * np.stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)], 2
    )
    lines = [*grid[::5], *grid.swapaxes(0, 1)[::5]]
    segments = np.concatenate([np.stack([line[:-1], line[1:]], axis=1) for line in lines])
    return globe, scene.add_line_segments("/earth/lines", segments, _GRATICULE, thickness=1.0, thickness_units="screen")
