"""What is particular to our own protocol in time, on a clock that the test moves."""

import contextlib
import itertools
import math
from time import sleep
from unittest import mock

import msgpack
import numpy as np
import pytest

import hil
from hil.adapters.adapter import RunContext
from hil.adapters.remote import Remote
from hil.options import Options
from hil.running.fsw_loop import FswLoop
from hil.running.priority import steady
from hil.running.tick import TimedExchange
from hil.transport.budget import latency_hint
from hil.transport.health import LinkHealth
from hil.transport.protocol_client import ProtocolClient
from hil.transport.protocol_endpoint import ProtocolEndpoint
from hil.transport.schedules import RealTime
from protocol.errors import GyrostatWarning
from protocol.wire.codec import Codec
from protocol.wire.messages import Command, Goodbye, Hello, Telemetry, Welcome
from scripted_link import ScriptedLink
from support import SHORT

FLOWN = hil.load("cmg-faults")
READINGS = np.r_[1, [0] * 10, [600] * 4].astype(float)
LOCKSTEP, REAL_TIME = Options(), Options(realtime=True)


class Script(ScriptedLink):
    """It keeps each message that it is sent, and has `react(script, message)` answer it."""

    def __init__(self, react):
        super().__init__()
        self.sent, self.codec, self._react, self.on_send = [], Codec(FLOWN.vehicle), react, self._hear

    def _hear(self, data):
        if isinstance(message := self.codec.decode(data), Welcome):
            self.codec.session = message.session
        self.sent.append((self.time, message))
        self._react(self, message)


def plant_end(options, answer, on_event=lambda event: None):
    """`answer(script, tick)` schedules the flight software's reply."""
    script = Script(lambda script, message: isinstance(message, Telemetry) and answer(script, message.tick))
    script.after(0, script.codec.control(Hello(1, script.codec.period_ns, script.codec.counts)))
    context = RunContext(FLOWN, options, on_event, clock=script.clock)
    endpoint = ProtocolEndpoint(script, Codec(FLOWN.vehicle), options, LinkHealth(options, script.clock))
    peer = Remote(endpoint, context, contextlib.ExitStack())
    peer.connect()
    return script, TimedExchange(peer, context)


def reply(script, tick, delay=0.001):
    script.after(delay, *script.codec.command(Command(tick, np.full(4, tick + 1.0))))


def applied(flight, ticks):
    return [flight.exchange(Telemetry(tick, 0, READINGS)).values[0] for tick in ticks]


def test_no_drift_over_a_million_ticks():
    link = ScriptedLink()
    link.time = 86400.0
    schedule = RealTime(0.001, link.clock)
    for _ in range(1_000_000):
        tick = schedule.next_tick(lambda left: link.clock.sleep(left + 0.0003))
    assert (tick.deadline, schedule.skipped) == (87400.0, 0)


def test_no_burst_after_a_stall():
    script, flight = plant_end(REAL_TIME, reply)
    applied(flight, range(5))
    script.time += 0.2345
    applied(flight, [5])
    assert flight.timing[2] == flight.schedule.skipped == 22
    applied(flight, range(6, 12))
    times = np.array([time for time, message in script.sent if isinstance(message, Telemetry)])
    assert np.diff(times).min() > 0.0025
    np.testing.assert_allclose(times[6:] / 0.01, np.arange(28, 34), atol=1e-5)


def test_a_late_command_holds_until_it_expires_and_none_that_has_expired_is_applied():
    delays = {3: 0.015} | dict.fromkeys(range(4, 20), 0.2)

    def answer(script, tick):
        if not 20 <= tick < 45:
            reply(script, tick, delays.get(tick, 0.001))

    events = []
    script, flight = plant_end(REAL_TIME, answer, events.append)
    assert applied(flight, range(47)) == [1, 2, 3, 3, 4, 4, 4, 4, 4] + [0] * 36 + [46, 47]
    assert [event.code for event in events] == ["watchdog"] * 2
    assert script.time < 0.47


def test_a_cycle_without_data_is_a_miss_even_if_the_answer_comes_in_time():
    def answer(script, tick):
        if tick == 1:
            script.after(0, *script.codec.command(Command(tick, np.zeros(4), blind=True)))
        reply(script, tick)

    _, flight = plant_end(REAL_TIME, answer)
    assert [(applied(flight, [tick]), flight.timing[2]) for tick in range(3)] == [([1], 0), ([2], 1), ([3], 0)]


def test_lockstep_sends_again_and_never_takes_an_old_answer():
    tries = itertools.count()

    def answer(script, tick):
        if next(tries) % 3 == 2:
            for stale_or_fresh in (max(tick - 1, 0), tick, tick):
                reply(script, stale_or_fresh)

    _, flight = plant_end(LOCKSTEP, answer)
    assert applied(flight, range(4)) == [1, 2, 3, 4]
    assert flight.fsw.health()["resent"] == 8


def test_a_peer_that_calls_but_cannot_hear_is_diagnosed():
    def call_again(script, tick):
        script.after(0.01, script.codec.control(Hello(1, script.codec.period_ns, script.codec.counts)))

    with pytest.raises(hil.LinkError, match="does not hear the welcome"):
        applied(plant_end(LOCKSTEP, call_again)[1], [0])


def test_the_plant_counts_and_survives_garbage():
    def answer(script, tick):
        session = script.codec.session
        for data in ([77, 1, session], [5, 1, session, tick, [1.0]], [5, 1, session, tick, [math.nan, math.inf, 1, 2]]):
            script.after(0.001, msgpack.packb(data))

    _, flight = plant_end(LOCKSTEP, answer)
    assert flight.exchange(Telemetry(0, 0, READINGS)).values.tolist() == [0, 0, 1, 2]
    assert (flight.fsw.health()["rejected"], flight.hold.not_finite_ticks) == (2, 1)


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
    plant = ProtocolClient(script, FLOWN, Options(), script.clock)
    plant.connect(None)
    FswLoop(plant, FLOWN, None, None).serve(lambda tick: None)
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
