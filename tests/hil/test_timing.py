"""Real time, on a fake clock."""

import heapq
import itertools
import math
from time import sleep
from unittest import mock

import msgpack
import numpy as np
import pytest

import hil
from hil.options import Options
from hil.running.fsw_loop import FswLoop
from hil.transport.budget import latency_hint
from hil.transport.endpoint import LockstepResponder
from hil.transport.hold import RealTimeResponder
from hil.transport.schedules import Pacer, steady
from protocol.errors import GyrostatWarning
from protocol.links.base import Link
from protocol.wire.codec import Codec
from protocol.wire.messages import Command, Goodbye, Hello, Telemetry, Welcome
from support import SHORT

FLOWN = hil.load("cmg-faults")
READINGS = np.r_[1, [0] * 10, [600] * 4].astype(float)


class Script(Link):
    """A peer that acts at set times. Waiting on the link is what moves the clock."""

    url = "script"

    def __init__(self, react):
        self.time, self.sent, self.codec = 0.0, [], Codec(FLOWN.vehicle)
        self._react, self._coming, self._order = react, [], itertools.count()

    def after(self, delay, data):
        heapq.heappush(self._coming, (self.time + delay, next(self._order), data))

    def send(self, *messages):
        for message in map(self.codec.decode, messages):
            if isinstance(message, Welcome):
                self.codec.session = message.session
            self.sent.append((self.time, message))
            self._react(self, message)

    def receive(self, timeout):
        if self._coming and self._coming[0][0] <= self.time + max(timeout, 0):
            due, _, data = heapq.heappop(self._coming)
            self.time = max(self.time, due)
            return data
        self.time += max(timeout, 1e-9)
        return None

    def close(self):
        pass


def plant_end(kind, answer, *arguments):
    """`answer(script, tick)` schedules the flight software's reply."""
    script = Script(lambda script, message: isinstance(message, Telemetry) and answer(script, message.tick))
    script.after(0, script.codec.control(Hello(1, script.codec.period_ns, script.codec.counts)))
    flight = kind(
        script, Codec(FLOWN.vehicle), Options(realtime=kind is RealTimeResponder), *arguments, now=lambda: script.time
    )
    flight.connect(None)
    return script, flight


def reply(script, tick, delay=0.001):
    script.after(delay, *script.codec.command(Command(tick, np.full(4, tick + 1.0))))


def applied(flight, ticks):
    return [flight.exchange(Telemetry(tick, 0, READINGS)).values[0] for tick in ticks]


def test_no_drift_over_a_million_ticks():
    pacer = Pacer(0.001, 86400.0)
    skipped = sum(pacer.start_tick(pacer.deadline + 0.0003)[1] for _ in range(1_000_000))
    assert (pacer.deadline, skipped) == (87400.0, 0)


def test_no_burst_after_a_stall():
    script, flight = plant_end(RealTimeResponder, reply, None)
    applied(flight, range(5))
    script.time += 0.2345
    applied(flight, [5])
    assert flight.timing[2] == flight.health()["skipped"] == 22
    applied(flight, range(6, 12))
    times = np.array([time for time, message in script.sent if isinstance(message, Telemetry)])
    assert np.diff(times).min() > 0.0025
    np.testing.assert_allclose(times[6:] / 0.01, np.arange(28, 34), atol=1e-5)


def test_a_late_command_holds_until_it_expires_and_none_that_has_expired_is_applied():
    delays = {3: 0.015} | dict.fromkeys(range(4, 20), 0.2)

    def answer(script, tick):
        if not 20 <= tick < 45:
            reply(script, tick, delays.get(tick, 0.001))

    script, flight = plant_end(RealTimeResponder, answer, None)
    events = []
    flight.on_event = events.append
    assert applied(flight, range(47)) == [1, 2, 3, 3, 4, 4, 4, 4, 4] + [0] * 36 + [46, 47]
    assert [event.code for event in events] == ["watchdog"] * 2
    assert script.time < 0.47


def test_a_cycle_without_data_is_a_miss_even_if_the_answer_comes_in_time():
    def answer(script, tick):
        if tick == 1:
            script.after(0, *script.codec.command(Command(tick, np.zeros(4), blind=True)))
        reply(script, tick)

    _, flight = plant_end(RealTimeResponder, answer, None)
    assert [(applied(flight, [tick]), flight.timing[2]) for tick in range(3)] == [([1], 0), ([2], 1), ([3], 0)]


def test_lockstep_sends_again_and_never_takes_an_old_answer():
    tries = itertools.count()

    def answer(script, tick):
        if next(tries) % 3 == 2:
            for stale_or_fresh in (max(tick - 1, 0), tick, tick):
                reply(script, stale_or_fresh)

    _, flight = plant_end(LockstepResponder, answer)
    assert applied(flight, range(4)) == [1, 2, 3, 4]
    assert flight.counts["resent"] == 8


def test_a_peer_that_calls_but_cannot_hear_is_diagnosed():
    def call_again(script, tick):
        script.after(0.01, script.codec.control(Hello(1, script.codec.period_ns, script.codec.counts)))

    with pytest.raises(hil.LinkError, match="does not hear the welcome"):
        applied(plant_end(LockstepResponder, call_again)[1], [0])


def test_the_plant_counts_and_survives_garbage():
    def answer(script, tick):
        session = script.codec.session
        for data in ([77, 1, session], [5, 1, session, tick, [1.0]], [5, 1, session, tick, [math.nan, math.inf, 1, 2]]):
            script.after(0.001, msgpack.packb(data))

    _, flight = plant_end(LockstepResponder, answer)
    assert flight.exchange(Telemetry(0, 0, READINGS)).values.tolist() == [0, 0, 1, 2]
    assert flight.health()["rejected"] == 3


def served(arrivals, tick_ns):
    """What a flight software sends, given telemetry at these times."""

    def react(script, message):
        if isinstance(message, Hello):
            codec = script.codec
            codec.session, codec.start_ns = 9, 30 * 86400 * 10**9
            script.after(
                0, codec.control(Welcome(9, message.sender, codec.period_ns, codec.counts, codec.start_ns, tick_ns))
            )
            for time, tick in arrivals:
                script.after(time, codec.telemetry(Telemetry(tick, tick * 10**7, READINGS)))
            script.after(arrivals[-1][0] + 0.001, codec.control(Goodbye()))

    script = Script(react)
    loop = FswLoop(script, Codec(FLOWN.vehicle), FLOWN, Options(), now=lambda: script.time)
    loop.connect(None)
    loop.serve(None, None, lambda tick: None)
    return [(round(time, 6), message) for time, message in script.sent if isinstance(message, Command)]


def test_the_flight_software_runs_once_a_period_with_data_or_without():
    sent = served([(0.003 + 0.01 * tick, tick) for tick in (0, 1, 4, 5)], tick_ns=10**7)
    cycles = [(time, command.tick, command.blind) for time, command in sent]
    assert cycles == [
        (0.003, 0, False),
        (0.013, 1, False),
        (0.028, 2, True),
        (0.038, 3, True),
        (0.043, 4, False),
        (0.053, 5, False),
    ]


def test_in_lockstep_a_repeat_gets_the_last_command_and_no_cycle():
    sent = served([(0.0, 0), (0.1, 1), (0.2, 1), (0.3, 0), (0.4, 2)], tick_ns=0)
    assert [command.tick for _, command in sent] == [0, 1, 1, 2]
    assert sent[1][1].values.tolist() == sent[2][1].values.tolist()


def test_a_round_trip_near_16_ms_gets_the_hint():
    assert [
        bool(latency_hint(*trip))
        for trip in ((0.0165, 0.001), (0.029, 0.013), (0.002, 0.001), (0.014, 0.013), (0.05, 0))
    ] == [True, True, False, False, False]


def test_the_hint_reaches_the_user(recwarn):
    result = hil.run("cmg-faults", {"duration": 0.3, "checks": [], "link.latency": 0.007}, link="serial")
    hinted = any("latency timer" in str(warning.message) for warning in recwarn)
    assert result.timing["round_trip_median"] >= 0.0139
    assert hinted == (result.timing["round_trip_median"] <= 0.020)


def test_priority_and_pinning_say_so_where_they_are_not_permitted():
    with (
        mock.patch("os.sched_setscheduler", side_effect=PermissionError),
        pytest.warns(GyrostatWarning) as caught,
        steady(Options(priority=True, core=4000), realtime=True),
    ):
        pass
    assert [str(warning.message).split()[0] for warning in caught] == ["cannot", "real-time"]


def test_timing_can_be_checked():
    checks = [
        {"signal": "cycle_time", "measure": "p99", "max_us": 1e-3},
        {"signal": "missed", "measure": "total", "max": 1e9},
    ]
    assert [
        check.passed for check in hil.run("cmg-faults", SHORT | {"checks": checks}, realtime=True, speed=20.0).checks
    ] == [False, True]


def test_a_plant_that_repeats_one_tick_for_ever_is_given_up():
    with pytest.raises(hil.LinkError, match="no new tick for 5 s: its 'tick' stays at 0"):
        served([(0.5 * repeat, 0) for repeat in range(30)], tick_ns=0)


def test_a_stall_in_one_process_is_missed_and_still_replays(tmp_path):
    with hil.Session("cmg-faults", SHORT, realtime=True, log=tmp_path / "stalled.log") as bench:
        sleep(0.3)
        bench.run_for(0.05)
        result = bench.result()
    assert result.timing["missed"] == result.link["skipped"] >= 28
    assert hil.replay(tmp_path / "stalled.log").matched
