"""The same situations for every kind of flight software, in lockstep and in real time.

The processes, ports and shared memory are real, but the plant's clock is not: it moves only as `Director` says.
A new kind of flight software needs one more entry in `KINDS`.
"""

import contextlib
import json
import math
import shlex
import subprocess
import sys
import time

import numpy as np
import pytest

import contract_peer
import hil
from contract_peer import DROPPED_AT, RATE_HZ, SPOILED_AT
from hil.adapters.remote import Remote
from hil.adapters.specification import specify
from hil.options import Options
from hil.running.listener import Listener
from hil.running.plant_runner import PlantRunner
from hil.transport.schedules import Clock
from support import XYZ, codes, needs, scenario

TICKS, LIFETIME = 20, 3
SLOW = 0.001  # of real time, so that a process on the wall clock never thinks a tick overdue
OWN = [(tick + 1) / 1000 for tick in range(TICKS)]  # the command that answers each tick

PLUGIN = """
    import os

    @fsw.allocators.register("counting")
    class Counting(fsw.Allocator):
        def step(self, torque, estimate, *more):
            tick, spoiled = round(estimate.time * 10), os.environ.get("SPOILED")
            self.actuators.wheels["request"] = (tick + 1) / 1000
            if tick == 5 and spoiled:
                self.actuators.wheels["request"][0] = float(spoiled)
"""
LIBRARY = """
#include <stdlib.h>
void step(const double *in, double *out) {
    int tick = (int)(in[0] * 10 + 0.5);
    out[0] = out[1] = out[2] = (tick + 1) / 1000.0;
    if (tick == 5 && getenv("SPOILED")) out[0] = atof(getenv("SPOILED"));
}
"""
STRUCTS = """library = { step = "step" }
telemetry = [{ fields = [{ signal = "time", type = "f64" }] }]
command = [{ fields = [{ signal = "wheel_%s_command", type = "f64" }] }]
"""
LINES = """telemetry = [{ encoding = "text", fields = [{ text = "T" }, { signal = "tick" }] }]
command = [{ encoding = "text", fields = [{ text = "C" }, { signal = "tick" }, { signal = "wheel_%s_command" }] }]
"""


class Director:
    """The plant's clock. It stands still while the flight software is really being waited for. During a blackout
    nothing gets through, and the clock runs instead."""

    def __init__(self, period):
        self.time, self.period, self.blackout = 0.0, period, (0.0, 0.0)
        self.clock = Clock(lambda: self.time, self.sleep)

    def sleep(self, seconds):
        self.time += seconds

    def black_out(self, ticks):
        """From the start of the next tick."""
        start = math.ceil(self.time / self.period + 1e-6) * self.period if self.is_realtime else self.time
        self.blackout = start - 1e-9, start + ticks * self.period

    def direct(self, endpoint, is_realtime):
        poll, self.is_realtime = endpoint.poll, is_realtime

        def directed(timeout):
            start, end = self.blackout
            if start <= self.time < end:
                self.time = min(self.time + timeout, end)
                return False
            if endpoint.is_complete:
                self.sleep(timeout)
                return False
            before, give_up = self.time, time.perf_counter() + 30
            while not poll(0.01):
                assert time.perf_counter() < give_up, "the flight software never answered"
            self.time = before
            return True

        endpoint.poll = directed


class Bench:
    """A plant and one kind of flight software, ready for its first tick."""

    def __init__(self, stack, folder, plug, kind, realtime, servo=False, manner="plain", **options):
        self.folder, self.plug, self.stack, self.manner = folder, plug, stack, manner
        self.quantity = "speed" if servo else "torque"
        wheels = {"axes": XYZ, "inertia": 0.01, "max_torque": 0.1, "max_speed": 600.0, "command": self.quantity}
        self.tables = {"rate_hz": RATE_HZ, "duration": (TICKS - 1) / RATE_HZ, "spacecraft__wheels": wheels}
        link, own = KINDS[kind](self)
        pace = {"realtime": True, "speed": SLOW} if realtime else {}
        how = Options(**own, **pace, **options)
        self.director = Director(1 / RATE_HZ / (SLOW if realtime else 1))
        listener = Listener(listening=self.start_peer)
        self.is_connected = False
        clock = Clock(self.now, self.sleep)
        self.runner = PlantRunner(
            stack, scenario(**self.tables), specify(link, how), how, listener, keep=True, clock=clock
        )
        self.is_connected = True
        if isinstance(self.runner.fsw, Remote):
            self.director.direct(self.runner.fsw.endpoint, realtime)

    def now(self):
        return self.director.time

    def sleep(self, seconds):
        self.director.sleep(seconds) if self.is_connected else time.sleep(seconds)

    def fly(self, until=TICKS):
        while self.runner.loop.plant.tick < until:
            self.runner.loop.step()
        return self

    def result(self):
        return self.fly().runner.result()

    def applied(self, wheel=2):
        return self.result().data[f"wheel_{self.quantity}_command_{wheel}"].tolist()

    def built_in(self, link):
        self.plug(PLUGIN)
        self.tables["fsw"] = {"allocation": {"type": "counting"}, "navigation": {"type": "direct"}}
        return link, {}

    def library(self):
        subprocess.run(["cc", "-shared", "-fPIC", "-xc", "-o", self.folder / "c.so", "-"], input=LIBRARY, text=True)
        return "inproc", {"fsw": self.folder / "c.so", "interface": self.interface(STRUCTS)}

    def program(self, wire_format):
        interface = {"interface": self.interface(LINES)} if wire_format == "text" else {}
        return "serial", {"fsw_command": shlex.join(self.words("{link}", wire_format))} | interface

    def peer(self, wire_format):
        self.wire_format = wire_format
        return "pty", {"interface": self.interface(LINES)} if wire_format == "text" else {}

    def start_peer(self, addresses):
        if "link" in addresses:
            process = self.stack.enter_context(subprocess.Popen(self.words(addresses["link"], self.wire_format)))
            self.stack.callback(process.kill)

    def words(self, port, wire_format):
        counts = json.dumps(scenario(**self.tables).vehicle.slots())
        return [sys.executable, contract_peer.__file__, port, wire_format, self.manner, counts]

    def interface(self, text):
        (self.folder / "interface.toml").write_text(text % self.quantity)
        return self.folder / "interface.toml"


KINDS = {
    "ours, in process": lambda bench: bench.built_in("inproc"),
    "ours, in a second process": lambda bench: bench.built_in("zmq"),
    "class": lambda bench: ("inproc", {"fsw": contract_peer.__file__}),
    "library": Bench.library,
    "program, our protocol": lambda bench: bench.program("protocol"),
    "program, interface": lambda bench: bench.program("text"),
    "peer, our protocol": lambda bench: bench.peer("protocol"),
    "peer, interface": lambda bench: bench.peer("text"),
}
MARKS = {"library": [needs("cc")], "ours, in a second process": [pytest.mark.long]}
CAN_BE_LATE = [kind for kind in KINDS if kind != "ours, in process"]  # which is a call
USERS = [kind for kind in KINDS if not kind.startswith("ours")]
ON_A_LINE = [kind for kind in KINDS if kind.startswith(("program", "peer"))]
either_timing = pytest.mark.parametrize("realtime", [False, True], ids=["lockstep", "real time"])


def each(kinds):
    return pytest.mark.parametrize("kind", [pytest.param(kind, marks=MARKS.get(kind, [])) for kind in kinds])


@pytest.fixture
def bench(tmp_path, plug, kind):
    with contextlib.ExitStack() as stack:
        yield lambda realtime, **how: Bench(stack, tmp_path, plug, kind, realtime, **how)


def link_events(result):
    """Without the one that only says which commands a replay can compare."""
    return [event.code for event in result.events if event.source == "link" and event.code != "overrun"]


@each(KINDS)
@either_timing
@pytest.mark.parametrize("value", ["nan", pytest.param("-inf", marks=pytest.mark.long)])
def test_a_torque_that_is_not_finite_is_zero_with_an_event(bench, monkeypatch, realtime, value):
    monkeypatch.setenv("SPOILED", value)
    flown = bench(realtime)
    assert flown.applied(wheel=1) == [*OWN[:SPOILED_AT], 0.0, *OWN[SPOILED_AT + 1 :]]
    assert flown.applied(wheel=2) == OWN
    assert [event.time for event in flown.result().events if event.code == "not-finite"] == [SPOILED_AT / RATE_HZ]


@each(USERS)  # ours asks for torques, and turns those into speeds itself
@either_timing
@pytest.mark.parametrize(
    ("value", "events"), [("nan", []), pytest.param("inf", ["not-finite"], marks=pytest.mark.long)]
)
def test_a_speed_that_is_not_finite_holds_its_wheel(bench, monkeypatch, realtime, value, events):
    monkeypatch.setenv("SPOILED", value)
    result = bench(realtime, servo=True).result()
    assert np.isnan(result.data["wheel_speed_command_1"][SPOILED_AT])
    assert result.data["true_wheel_speed_1"][SPOILED_AT + 1] == pytest.approx(OWN[SPOILED_AT - 1], rel=1e-3)
    assert codes(result.events) == events
    assert all("holds its speed" in event.text for event in result.events if event.code == "not-finite")


@each(CAN_BE_LATE)
def test_in_lockstep_a_late_command_is_waited_for(bench):
    flown = bench(False).fly(5)
    flown.director.black_out(20)
    assert flown.applied() == OWN
    assert flown.result().timing["missed"] == 0


@each(CAN_BE_LATE)
def test_in_real_time_the_last_command_holds_while_the_next_is_late(bench):
    flown = bench(True).fly(5)
    flown.director.black_out(1.5)
    assert flown.applied() == [*OWN[:5], OWN[4], *OWN[6:]]
    assert np.flatnonzero(flown.result().data["missed"]).tolist() == [5]
    assert flown.result().link["late"] == 1
    assert link_events(flown.result()) == []


@each(ON_A_LINE)
def test_in_real_time_the_last_command_holds_for_one_that_is_missing(bench):
    flown = bench(True, manner="drops").fly(DROPPED_AT)
    flown.director.black_out(1.1)
    assert flown.applied() == [*OWN[:DROPPED_AT], OWN[DROPPED_AT - 1], *OWN[DROPPED_AT + 1 :]]
    assert flown.result().timing["missed"] == 1


@each(ON_A_LINE)
def test_in_lockstep_telemetry_without_an_answer_is_sent_again(bench):
    flown = bench(False).fly(5)
    flown.director.black_out(1)
    assert flown.applied() == OWN
    assert flown.result().link["resent"] >= 1


@each(ON_A_LINE)
@either_timing
def test_a_repeated_command_is_counted_and_never_applied(bench, realtime):
    flown = bench(realtime, manner="repeats")
    assert flown.applied() == OWN
    assert flown.result().link["repeated"] >= TICKS - 1


@each(CAN_BE_LATE)
def test_a_command_expires_after_its_lifetime_and_no_sooner(bench):
    flown = bench(True, timeout=1e6).fly(5)
    flown.director.black_out(7.5)
    assert flown.applied() == [*OWN[:5], *[OWN[4]] * LIFETIME, *[0.0] * 4, *OWN[12:]]
    assert [(event.time, event.code) for event in flown.result().events if event.code == "watchdog"] == [
        (0.8, "watchdog"),
        (1.2, "watchdog"),
    ]
    assert flown.result().passed


@each(["class"])
def test_the_time_of_a_cycle_that_ends_long_after_its_tick_is_not_lost(bench):
    flown = bench(True, timeout=1e6).fly(5)
    flown.director.black_out(7.5)
    flown.applied()
    assert np.nanmax(flown.result().data["cycle_time"]) == pytest.approx(7.5 / RATE_HZ / SLOW)


@each(USERS)
def test_an_expired_speed_holds_its_wheel(bench):
    flown = bench(True, servo=True, timeout=1e6).fly(5)
    flown.director.black_out(7.5)
    assert flown.result().data["true_wheel_speed_1"][12] == pytest.approx(OWN[4], rel=1e-3)


@each(KINDS)
def test_a_stall_of_the_plant_is_counted_and_not_held_against_the_flight_software(bench):
    flown = bench(True).fly(5)
    flown.director.sleep(15 * flown.director.period)
    assert flown.applied() == OWN
    assert flown.result().data["missed"].tolist() == [0] * 5 + [14] + [0] * 14
    assert flown.result().link["skipped"] == 14
    assert link_events(flown.result()) == []


@each(KINDS)
def test_in_lockstep_a_pause_of_the_plant_changes_nothing(bench):
    flown = bench(False).fly(5)
    flown.director.sleep(1000.0)
    assert flown.applied() == OWN
    assert link_events(flown.result()) == []


@each(CAN_BE_LATE)
@either_timing
def test_a_peer_that_stays_silent_is_given_up(bench, kind, realtime):
    flown = bench(realtime).fly(5)
    flown.director.black_out(1000)
    with pytest.raises(hil.LinkError if kind.startswith(("peer", "ours")) else hil.FlightError):
        flown.fly()
    silence = flown.director.time - flown.director.blackout[0]
    assert silence == pytest.approx(3 * flown.director.period if realtime else 5.0, rel=0.01)


@each(CAN_BE_LATE)
@either_timing
def test_with_reconnect_a_lost_peer_returns(bench, realtime):
    flown = bench(realtime, reconnect=True).fly(5)
    flown.director.black_out(7.5 if realtime else 60)
    assert flown.applied()[12:] == OWN[12:]
    assert [code for code in link_events(flown.result()) if code != "watchdog"] == ["peer-lost", "reconnected"]
    assert flown.result().passed


@each(CAN_BE_LATE)
def test_a_peer_that_is_silent_at_the_end_does_not_pass(bench):
    flown = bench(True, timeout=1e6).fly(12)
    flown.director.black_out(1000)
    assert "silent at the end" in flown.result().errors[0]
