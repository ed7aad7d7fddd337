"""The rules of a tick on the plant's side, for a flight, a replay and a probe alike."""

import math

from hil.adapters.adapter import Adapter, RunContext
from hil.record.recorder import UNTIMED, Timing
from hil.transport.health import LAST_CALL
from hil.transport.hold import CommandHold
from hil.transport.schedules import Lockstep, RealTime, Schedule
from protocol.wire.messages import Command, Telemetry


class TimedExchange:
    """It waits for a tick's time, trades the telemetry for a command, and gives the command that is then in force."""

    def __init__(self, fsw: Adapter, context: RunContext) -> None:
        scenario, options = context.scenario, context.options
        self.fsw, self._now = fsw, context.clock.now
        self.schedule: Schedule = Lockstep()
        if options.realtime:
            period = options.wall_tick(scenario.vehicle.period)
            self.schedule = RealTime(period, context.clock, awaits_first=not fsw.is_ready_at_once)
        self.hold = CommandHold(scenario.vehicle, scenario.link.command_lifetime, fsw.parts if options.realtime else ())
        self.hold.on_event = context.on_event
        self.timing: Timing = UNTIMED  # of the last tick
        self._tick = 0
        # No rule can act on a call of our own flight software in lockstep: it is never late, and always finite.
        self._is_plain_call = fsw.software is not None and not options.realtime

    def exchange(self, telemetry: Telemetry) -> Command:
        if self._is_plain_call:
            return self.fsw.exchange(telemetry, math.inf)
        fsw, schedule = self.fsw, self.schedule
        tick = schedule.next_tick(fsw.listen)
        deadline, lateness, skipped = tick
        if skipped:
            fsw.excuse(skipped * schedule.period)
        command = self.hold.apply(fsw.exchange(telemetry, deadline), telemetry.time_ns / 1e9)
        schedule.end_tick(tick)
        missed = skipped if fsw.is_answered else skipped + 1
        self.timing = (lateness, fsw.round_trip, missed)
        self._tick = telemetry.tick
        return command

    def finish(self) -> None:
        """After the last tick: hear the flight software out, so that one which is only late is not called silent."""
        self.fsw.finish()
        until = self._now() + LAST_CALL - self.hold.age(self._tick) * self.schedule.period
        while self.hold.is_idling and (left := until - self._now()) > 0:
            self.fsw.listen(left)
            self.hold.watch(self._tick)
