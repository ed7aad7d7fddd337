"""The console's loop."""

import functools
import itertools
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import viser

from hil.console.controls import Scrubber, add_commands
from hil.console.feeds import LiveFeed, LogFeed
from hil.console.labels import Labels
from hil.console.panel import Panel
from hil.console.scene import Scene
from hil.console.server import start_server
from hil.record.log import Description
from hil.running import command_port
from hil.scenario.overrides import telecommand
from protocol.errors import GyrostatError, InputError
from protocol.links import is_socket
from protocol.links.base import LinkOptions

_FRAME = 0.05  # s
_FRAMES_A_PLOT = 5
_LAST_WORDS = 1.0  # s that the last records of a run may take to come
_DELIVERY = 0.5  # s for the last frame to leave for the browser


def watch(
    source: str,
    port: int,
    allow_commands: bool,
    commands: str | None,
    options: LinkOptions,
    announce: Callable[[str], None],
    run_is_over: threading.Event | None = None,
) -> None:
    """Serve until interrupted, or until `run_is_over` and the page shows how it ended.

    `commands` overrides the address that the run itself publishes.
    """
    if allow_commands and not is_socket(source):
        raise InputError("--allow-commands needs a running session, not a log")
    feed = LiveFeed(source, options) if is_socket(source) else LogFeed(Path(source))
    server = start_server(port)
    server.initial_camera.position, server.initial_camera.look_at = (2.7, -1.5, 1.3), (0.35, 0.5, 0.05)
    announce(f"http://127.0.0.1:{server.get_port()}")
    send = functools.partial(_send, lambda: commands or feed.commands, options)
    view = _View(server, feed, send if allow_commands else None)
    for frame in itertools.count():
        time.sleep(_FRAME)
        view.draw(with_panel=frame % _FRAMES_A_PLOT == 0)
        if run_is_over and run_is_over.is_set():
            break
    if isinstance(feed, LiveFeed):
        _hear_out(feed)
    if server.get_clients():
        view.draw(with_panel=True)
        server.flush()
        time.sleep(_DELIVERY)


class _View:
    """The scene and the panel, which are built afresh for each run that the feed brings."""

    def __init__(
        self, server: viser.ViserServer, feed: LiveFeed | LogFeed, send: Callable[[Sequence[str]], str] | None
    ) -> None:
        self._server, self._feed, self._send = server, feed, send
        self._labels = Labels(server)
        self._shown: Description | None = None
        self._scrubber: Scrubber | None = None
        server.gui.add_markdown("Waiting for a run.")

    def draw(self, with_panel: bool) -> None:
        feed = self._feed
        if self._scrubber:
            self._scrubber.advance(_FRAME)
        window = feed.window()
        if window is None or feed.run is None:
            return
        if feed.run is not self._shown:
            self._build(feed.run)
        with self._server.atomic():
            self._labels.show(self._scene.show(window, feed.live_status.devices))
            if with_panel:
                self._panel.show(window, feed)

    def _build(self, run: Description) -> None:
        gui, self._shown = self._server.gui, run
        gui.reset()
        if isinstance(self._feed, LogFeed):
            self._scrubber = Scrubber(gui, self._feed)
        self._scene = Scene(self._server, run)
        self._panel = Panel(gui, run, lambda: add_commands(gui, run.vehicle, self._send) if self._send else None)


def _hear_out(feed: LiveFeed) -> None:
    """Take what a run that is over has still sent."""
    deadline = time.perf_counter() + _LAST_WORDS
    feed.window()
    while not feed.has_ended and time.perf_counter() < deadline:
        time.sleep(_FRAME)
        feed.window()
    feed.lose_run()


def _send(address: Callable[[], str | None], options: LinkOptions, words: Sequence[str]) -> str:
    if not (url := address()):
        return "This run takes no telecommands; start it with --commands."
    try:
        return command_port.send(url, telecommand(words), options, timeout=3.0).describe()
    except GyrostatError as error:
        return str(error)
