"""The plant's end of a session in lockstep."""

import math

from hil.loop.remote import RemoteFlight
from protocol.messages import Command, Housekeeping, Telemetry

_FIRST_RETRY, _LAST_RETRY = 0.02, 0.5  # s


class LockstepFlight(RemoteFlight):
    """Waits for each answer, and sends again until it comes. A lossy line gives the same run as a perfect one."""

    _usual_trip = 0.0

    def exchange(self, telemetry: Telemetry) -> Command:
        self.link.send(self.codec.telemetry(telemetry))
        sent = now = self.now()
        wait = min(max(_FIRST_RETRY, 3 * self._usual_trip), _LAST_RETRY)
        retry, tick = sent + wait, telemetry.tick
        command = report = None
        while command is None or (command.incomplete and report is None):
            message = self._next(retry - now)
            if message is None or message.tick != tick:
                now = self.now()
                self.counts["repeated"] += type(message) is Command
                self._watch_silence(now, sent)
                if now >= retry:
                    self.link.send(self.codec.telemetry(telemetry))
                    self.counts["resent"] += self.connected
                    wait = min(2 * wait, _LAST_RETRY)
                    retry = now + wait
            elif isinstance(message, Housekeeping):
                report = message
            elif not message.blind:
                command = message
        trip = self.heard - sent
        self._usual_trip += 0.1 * (min(trip, 2 * self._usual_trip + _FIRST_RETRY) - self._usual_trip)
        self.timing = math.nan, trip, 0.0
        if report:
            command.housekeeping, command.events, command.cycle_time = report.values, report.events, report.cycle_time
        return command
