"""Telecommands: where they wait for a tick, and where their answers are sent."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import msgpack

from fsw.guidance import targets
from hil.running.command_port import Answer, CommandPort
from hil.scenario.model import Scenario
from protocol.core.settings import explain
from protocol.events import Code, Event
from protocol.links.base import LinkOptions
from protocol.telecommands import (
    FSW_PORT_IDS,
    PLANT_COMMANDS,
    PLANT_PORT_IDS,
    TIMELINE_IDS,
    Telecommand,
    accepted,
    numbered_timeline,
    refused,
    spelled_plainly,
)
from protocol.wire.messages import Telemetry

_GIVE_UP_AFTER = 2.0, 20  # seconds and ticks without an answer
_MOST_WAITING = 8
_TIMELINE_BYTES = 256  # that the timeline adds to a telemetry message, since firmware has small buffers


@dataclass
class _Waiting:
    order: Telecommand
    reply: Callable[[Answer], None] = lambda answer: None
    since: Telemetry | None = None


class TelecommandQueue:
    """`execute` carries out a command to the plant. A queue at the flight software's end has none."""

    def __init__(self, execute: Callable[[dict[str, Any]], None] | None, url: str | None, options: LinkOptions) -> None:
        self.on_event: Callable[[Event], None] = lambda event: None
        self._execute = execute
        self._waiting: dict[int, _Waiting] = {}
        self._ids = iter(PLANT_PORT_IDS if execute else FSW_PORT_IDS)
        self._timeline: deque[tuple[float, Telecommand]] = deque()
        self._port = CommandPort(url, options) if url else None
        self.url = self._port.url if self._port else None

    def uplink(self, scenario: Scenario) -> None:
        """Send the timeline, from its start, to a flight software that may not have it on board."""
        timeline = numbered_timeline(scenario.timeline_for(plant=False))
        self._timeline = deque((at - scenario.vehicle.slack, order) for at, order in timeline)
        self._waiting = {number: waiting for number, waiting in self._waiting.items() if number not in TIMELINE_IDS}

    def submit(self, body: dict[str, Any], time: float, reply: Callable[[Answer], None] = lambda answer: None) -> None:
        body = spelled_plainly(body, targets.members)
        try:
            if body.get("command") not in PLANT_COMMANDS:
                if len(self._waiting) >= _MOST_WAITING:
                    raise ValueError("too many telecommands are waiting for an answer")
                number = next(self._ids)
                self._waiting[number] = _Waiting(Telecommand(number, body), reply)
                return
            if self._execute is None:
                raise ValueError("that is a command to the plant; send it to the plant's port")
            self._execute(body)
            event = accepted(body)
        except ValueError as error:
            event = refused(body, explain(error))
        self.on_event(event)
        reply(Answer(event.code == Code.ACCEPTED, event.text, time))

    def hand_over(self, telemetry: Telemetry) -> None:
        """Take what has come to the port, and put all that awaits an answer into this tick's inputs."""
        if not (self._port or self._timeline or self._waiting):
            return
        time = telemetry.time_ns / 1e9
        if self._port and (request := self._port.take(time)):
            self.submit(request[0], time, request[1])
        while self._timeline and self._timeline[0][0] <= time and self._has_room_for(self._timeline[0][1]):
            _, order = self._timeline.popleft()
            self._waiting[order.id] = _Waiting(order)
        if not self._waiting:
            return
        for waiting in list(self._waiting.values()):
            since = waiting.since = waiting.since or telemetry
            if time - since.time_ns / 1e9 > _GIVE_UP_AFTER[0] and telemetry.tick - since.tick > _GIVE_UP_AFTER[1]:
                self._give_up(self._waiting.pop(waiting.order.id), time, "the flight software did not answer")
        orders = sorted((waiting.order for waiting in self._waiting.values()), key=lambda o: o.id not in TIMELINE_IDS)
        telemetry.telecommands = [*telemetry.telecommands, *(o for o in orders if o not in telemetry.telecommands)]

    def conclude(self, time: float) -> None:
        """At the end of a run, name the timeline's telecommands that were due and have no answer."""
        for number in [number for number in self._waiting if number in TIMELINE_IDS]:
            self._give_up(self._waiting.pop(number), time, "the run ended before the flight software answered")
        while self._timeline and self._timeline[0][0] <= time:
            self._give_up(_Waiting(self._timeline.popleft()[1]), time, "the run ended before it could be sent")

    def hear(self, events: Iterable[Event], time: float) -> None:
        for event in events:
            if waiting := self._waiting.pop(event.answers, None):
                waiting.reply(Answer(event.code == Code.ACCEPTED, event.text, time))

    def close(self) -> None:
        if self._port:
            self._port.close()

    def _has_room_for(self, order: Telecommand) -> bool:
        sent = [waiting.order for waiting in self._waiting.values() if waiting.order.id in TIMELINE_IDS]
        return not sent or len(msgpack.packb([*sent, order])) <= _TIMELINE_BYTES

    def _give_up(self, waiting: _Waiting, time: float, reason: str) -> None:
        code = Code.UNANSWERED if waiting.order.id in TIMELINE_IDS else Code.REFUSED
        event = refused(waiting.order.body, reason, code=code)
        self.on_event(event)
        waiting.reply(Answer(False, event.text, time))
