"""Flight software behind an endpoint. Here alone is telemetry sent again, and a silent peer given up."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

from hil.adapters.adapter import Adapter, RunContext
from hil.transport.endpoint import Endpoint
from protocol.wire.messages import Command, Telemetry

_LAST_RETRY = 0.5  # s; the longest wait before telemetry is sent again
_POLL = 0.025  # s between two looks at whether the peer is alive
_OVERTIME = 0.25  # of a tick, for which messages that have piled up are still read after the deadline


class Remote(Adapter):
    def __init__(self, endpoint: Endpoint, context: RunContext, resources: contextlib.ExitStack) -> None:
        """It closes the `resources` after the endpoint."""
        self.endpoint, self._health, self._resources = endpoint, endpoint.health, resources
        self.parts, self.is_ready_at_once = endpoint.parts, endpoint.has_handshake
        self.translator, self.protocol_link = endpoint.translator, endpoint.protocol_link
        self.check_alive: Callable[[], None] = lambda: None  # raises if it is known to have ended
        endpoint.health.on_event, endpoint.on_session = context.on_event, context.on_session
        if context.options.realtime:  # in lockstep such a report is only a repeat
            endpoint.on_late_report = context.on_late_report
        self._timeout = context.options.timeout
        self._period = context.options.wall_tick(context.scenario.vehicle.period)
        self._usual_trip = 0.0  # s

    def connect(self) -> None:
        self.endpoint.connect(self._timeout, self.check_alive)
        self._health.note_progress()

    def listen(self, timeout: float) -> None:
        self.endpoint.poll(timeout)

    def exchange(self, telemetry: Telemetry, until: float) -> Command:
        endpoint = self.endpoint
        endpoint.send(telemetry)
        if until == math.inf:
            self._await_answer()
        else:
            self._await_deadline(until)
        command = endpoint.take_command()
        self.is_answered, self.round_trip = endpoint.is_answered, endpoint.round_trip
        endpoint.round_trip = math.nan
        return command

    def excuse(self, seconds: float) -> None:
        self._health.progressed_at += seconds

    def finish(self) -> None:
        self.endpoint.finish()

    def health(self) -> dict[str, Any]:
        return self.endpoint.summary()

    def close(self, reason: str) -> None:
        with self._resources:
            self.endpoint.close(reason)

    def _await_answer(self) -> None:
        """Send again, ever less often, until it comes. So a lossy line gives the same run as a perfect one."""
        endpoint, health = self.endpoint, self._health
        health.progressed_at = now = health.now()
        wait = max(endpoint.first_retry, min(3 * self._usual_trip, _LAST_RETRY))
        retry_at = now + wait
        while not endpoint.is_complete:
            endpoint.poll(min(retry_at - now, _POLL))
            if endpoint.is_complete:
                break
            now = health.now()
            if now - health.progressed_at >= _POLL:
                self._watch_silence()
            if now >= retry_at:
                endpoint.resend()
                if endpoint.has_heard and not health.is_lost:
                    health.counts["resent"] += 1
                wait = min(2 * wait, _LAST_RETRY)
                retry_at = now + wait
        if endpoint.round_trip > 0:
            self._usual_trip += 0.1 * (min(endpoint.round_trip, 2 * self._usual_trip + _POLL) - self._usual_trip)

    def _await_deadline(self, deadline: float) -> None:
        endpoint = self.endpoint
        while not endpoint.is_complete:
            left = deadline - self._health.now()
            has_come = endpoint.poll(max(left, 0.0))
            if left <= 0 and (not has_come or left < -_OVERTIME * self._period):
                self._watch_silence()
                break

    def _watch_silence(self) -> None:
        self.check_alive()
        if self._health.silence > (patience := self.endpoint.patience()):
            self._health.lose(self.endpoint.explain_silence(patience))
