"""The console's loop."""

import functools
import itertools
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import viser

from hil.console.feeds import LiveFeed, LogFeed
from hil.console.labels import Labels
from hil.console.panel import Panel, add_controls
from hil.console.scene import Scene
from hil.console.server import start_server
from hil.loop import command_port
from hil.scenario.overrides import telecommand
from protocol.errors import GyrostatError, InputError
from protocol.links import is_socket
from protocol.links.base import LinkOptions

_FRAME = 0.05  # s
_FRAMES_A_PLOT = 5


def watch(
    source: str,
    port: int,
    allow_commands: bool,
    commands: str | None,
    options: LinkOptions,
    announce: Callable[[str], None],
) -> None:
    """Serve until interrupted. `commands` overrides the address that the run itself publishes."""
    if allow_commands and not is_socket(source):
        raise InputError("--allow-commands needs a running session, not a log")
    feed = LiveFeed(source, options) if is_socket(source) else LogFeed(Path(source))
    server = start_server(port)
    server.initial_camera.position, server.initial_camera.look_at = (2.7, -1.5, 1.3), (0.35, 0.5, 0.05)
    announce(f"http://127.0.0.1:{server.get_port()}")
    server.gui.add_markdown("Waiting for a run.")
    labels = Labels(server)
    shown = advance = None

    for frame in itertools.count():
        time.sleep(_FRAME)
        if advance:
            advance()
        if (window := feed.window()) is None or feed.run is None:
            continue
        if feed.run is not shown:
            shown = feed.run
            server.gui.reset()
            advance = _scrubber(server.gui, feed) if isinstance(feed, LogFeed) else None
            scene, panel = Scene(server, shown), Panel(server.gui, shown)
            if allow_commands:
                add_controls(server.gui, shown, functools.partial(_send, lambda: commands or feed.commands, options))
        with server.atomic():
            labels.show(scene.show(window, feed.standing.devices))
            if frame % _FRAMES_A_PLOT == 0:
                panel.show(window, feed.status, feed.link, feed.events(), feed.standing)


def _scrubber(gui: viser.GuiApi, feed: LogFeed) -> Callable[[], None]:
    """Adds the controls for a log, and returns what moves it on by a frame."""
    step = feed.run.vehicle.period
    slider: Any = gui.add_slider("Time (s)", feed.start, max(feed.end, feed.start + step), step, feed.start)
    playing, speed = gui.add_checkbox("Play", True), gui.add_number("Speed", 1.0, min=0.01, step=0.5)

    def advance() -> None:
        if abs(slider.value - feed.time) > step:  # the user has moved it
            feed.time = slider.value
        if playing.value:
            feed.time = min(feed.end, feed.time + _FRAME * speed.value)
            slider.value = round(feed.time / step) * step

    return advance


def _send(address: Callable[[], str | None], options: LinkOptions, words: Sequence[str]) -> str:
    if not (url := address()):
        return "This run takes no telecommands; start it with --commands."
    try:
        return command_port.send(url, telecommand(words), options, timeout=3.0).describe()
    except GyrostatError as error:
        return str(error)
