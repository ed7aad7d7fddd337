"""Live telecommands: where they wait for a tick, and where their answers are sent."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from fsw.mission.telecommands import describe
from hil.loop.command_port import Answer, CommandPort
from protocol.links.base import LinkOptions
from protocol.messages import Event, Severity, Telecommand, Telemetry
from protocol.settings import explain
from sim.orders import PLANT_COMMANDS

_GIVE_UP_AFTER = 2.0, 20  # seconds and ticks without an answer
_MOST_WAITING = 8
_LOCAL_IDS = 2**30  # so that the ids of a desk at each end of a link never meet


@dataclass
class _Waiting:
    order: Telecommand
    reply: Callable[[Answer], None]
    since: Telemetry | None = None


class Desk:
    """`obey` carries out a command to the plant. A desk at the flight software's end has none."""

    def __init__(self, obey: Callable[[dict[str, Any]], None] | None, url: str | None, options: LinkOptions) -> None:
        self.on_event: Callable[[Event], None] = lambda event: None
        self._obey = obey
        self._waiting: dict[int, _Waiting] = {}
        self._last_id = 0 if obey else _LOCAL_IDS
        self._port = CommandPort(url, options) if url else None
        self.url = self._port.url if self._port else None

    def submit(self, body: dict[str, Any], time: float, reply: Callable[[Answer], None] = lambda answer: None) -> None:
        try:
            if body.get("command") not in PLANT_COMMANDS:
                if len(self._waiting) >= _MOST_WAITING:
                    raise ValueError("too many telecommands are waiting for an answer")
                self._last_id += 1
                self._waiting[self._last_id] = _Waiting(Telecommand(self._last_id, body), reply)
                return
            if self._obey is None:
                raise ValueError("that is a command to the plant; send it to the plant's port")
            self._obey(body)
            event = Event(Severity.INFO, "accepted", describe(body))
        except ValueError as error:
            event = Event(Severity.WARNING, "refused", f"{describe(body)}: {explain(error)}")
        self.on_event(event)
        reply(Answer(event.code == "accepted", event.text, time))

    def hand_over(self, telemetry: Telemetry) -> None:
        """Take what has come to the port, and put all that awaits an answer into this tick's inputs."""
        time = telemetry.time_ns / 1e9
        if self._port and (request := self._port.take(time)):
            self.submit(request[0], time, request[1])
        if not self._waiting:
            return
        for waiting in list(self._waiting.values()):
            since = waiting.since = waiting.since or telemetry
            if time - since.time_ns / 1e9 > _GIVE_UP_AFTER[0] and telemetry.tick - since.tick > _GIVE_UP_AFTER[1]:
                text = f"{describe(waiting.order.body)}: the flight software did not answer"
                self.on_event(Event(Severity.WARNING, "refused", text))
                self._waiting.pop(waiting.order.id).reply(Answer(False, text, time))
        telemetry.telecommands = [*telemetry.telecommands, *(waiting.order for waiting in self._waiting.values())]

    def hear(self, events: Iterable[Event], time: float) -> None:
        for event in events:
            if waiting := self._waiting.pop(event.answers, None):
                waiting.reply(Answer(event.code == "accepted", event.text, time))

    def close(self) -> None:
        if self._port:
            self._port.close()
