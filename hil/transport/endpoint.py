"""The plant's end of a session in lockstep."""

import math

from hil.transport.protocol_endpoint import LinkedResponder
from protocol.wire.messages import Command, Housekeeping, Telemetry

_FIRST_RETRY, _LAST_RETRY = 0.02, 0.5  # s


class LockstepResponder(LinkedResponder):
    """Waits for each answer, and sends again until it comes. A lossy line gives the same run as a perfect one."""

    _usual_trip = 0.0

    def exchange(self, telemetry: Telemetry) -> Command:
        self.link.send(self.codec.telemetry(telemetry))
        sent = now = self.now()
        self._progress(now)
        wait = min(max(_FIRST_RETRY, 3 * self._usual_trip), _LAST_RETRY)
        retry, tick = sent + wait, telemetry.tick
        command = report = None
        while command is None or (command.incomplete and report is None):
            message = self._next(retry - now)
            if type(message) is Housekeeping and message.tick == tick and report is None:
                report = message
            elif type(message) is Command and message.tick == tick and not message.blind and command is None:
                command = message
            else:
                now = self.now()
                self.counts["repeated"] += type(message) is Command and message.tick != tick
                self._note_hindrance(message, tick, command is not None, now - sent)
                self._watch_progress(now, tick)
                if now >= retry:
                    self.link.send(self.codec.telemetry(telemetry))
                    self.counts["resent"] += self.connected
                    wait = min(2 * wait, _LAST_RETRY)
                    retry = now + wait
        trip = self.heard - sent
        self._usual_trip += 0.1 * (min(trip, 2 * self._usual_trip + _FIRST_RETRY) - self._usual_trip)
        self.timing = math.nan, trip, 0.0
        if report:
            command.housekeeping, command.events, command.cycle_time = report.values, report.events, report.cycle_time
        return command

    def _note_hindrance(
        self, message: Command | Housekeeping | None, tick: int, commanded: bool, waited: float
    ) -> None:
        """Only what still comes after a while says why the run is stuck. Before that it may be an old repeat."""
        if message is None or self.complaint or waited < self.options.patience / 3:
            return
        if message.tick != tick:
            self.complaint = f"its 'tick' is {message.tick}, and must be that of the telemetry"
        elif commanded:
            self.complaint = "its 'flags' promise housekeeping, which does not come"
        elif isinstance(message, Command):
            self.complaint = "its 'flags' say that each cycle ran without telemetry"
        else:
            self.complaint = "housekeeping comes, but no command"
