"""The same situations for our flight software's own loop in each wire format, on a clock that the test moves."""

import contextlib
import tomllib

import numpy as np
import pytest

import hil
from hil.options import Options
from hil.record.log_writer import LogWriter
from hil.record.recorder import Recorder
from hil.running.fsw_loop import FswLoop
from hil.scenario.interfaces import translator_for
from hil.transport.device_endpoint import DeviceEndpoint
from hil.transport.ports import Ports
from hil.transport.protocol_client import ProtocolClient
from protocol.wire.codec import Codec
from protocol.wire.messages import Goodbye, Hello, Telemetry, Welcome
from scripted_link import ScriptedLink
from support import codes

TICKS, PERIOD = 60, 0.1
FLOWN = hil.load("benchmark-wheels", {"rate_hz": 1 / PERIOD, "duration": (TICKS - 1) * PERIOD, "checks": []})
READINGS = np.r_[0.6, 0.8, [0.0] * 9]
LINES = """
[[telemetry]]
encoding = "text"
fields = [{ signal = "measured_attitude" }, { signal = "measured_body_rate" }, { signal = "measured_wheel_speed" }]

[[command]]
encoding = "text"
fields = [{ signal = "wheel_torque_command" }]
"""


def on_our_protocol(link, options, ticks, monkeypatch):
    codec = Codec(FLOWN.vehicle)
    codec.session = 9

    def welcome(data):
        if isinstance(hello := codec.decode(data), Hello):
            tick_ns = round(PERIOD * 1e9) if options.realtime else 0
            if link.time < 0.01 or any(tick * PERIOD <= link.time < (tick + 1) * PERIOD for tick in ticks):
                link.after(0, codec.control(Welcome(9, hello.sender, codec.period_ns, codec.counts, 0, tick_ns)))

    link.on_send = welcome
    for tick in ticks:
        link.after(0.001 + tick * PERIOD, codec.telemetry(Telemetry(tick, FLOWN.vehicle.time_ns(tick), READINGS)))
    if ticks[-1] == TICKS - 1:
        link.after(TICKS * PERIOD, codec.control(Goodbye()))
    return ProtocolClient(link, FLOWN, options, link.clock)


def on_an_interface(link, options, ticks, monkeypatch):
    monkeypatch.setattr("hil.transport.ports.open_link", lambda *_, **__: link)
    for tick in ticks:
        link.after(max(0.0, tick * PERIOD - 0.01), ",".join(map(str, READINGS)).encode() + b"\n")
    translator = translator_for(tomllib.loads(LINES), "test", FLOWN)
    return DeviceEndpoint(Ports(translator, "script", FLOWN, options, False, link.clock), FLOWN, options, link.clock)


@pytest.fixture(params=[on_our_protocol, on_an_interface], ids=["our protocol", "interface"])
def serve(request, monkeypatch, tmp_path):
    """Runs the loop against a plant that sends these ticks on time. The loop stalls for so long after tick 20."""

    def serve(ticks=range(TICKS), stall=0.0, **options):
        link = ScriptedLink()
        plant = request.param(link, Options(**options), list(ticks), monkeypatch)
        recorder = Recorder(FLOWN, "fsw", keep=True)
        recorder.attach(LogWriter(tmp_path / "fsw.log", realtime=False))
        plant.health.on_event = lambda event: recorder.events("link", [event])
        loop = FswLoop(plant, FLOWN, recorder, None)
        with contextlib.ExitStack() as stack:
            stack.callback(recorder.close, {}, "")
            plant.connect(None)
            loop.serve(lambda tick: link.clock.sleep(stall if tick == 20 else 0.0))
        result = recorder.result()
        result.link = loop.health()
        return result

    return serve


either_timing = pytest.mark.parametrize("realtime", [False, True], ids=["lockstep", "real time"])


@either_timing
def test_each_tick_has_one_cycle(serve, realtime):
    result = serve(realtime=realtime)
    assert result.data["tick"].tolist() == list(range(TICKS))
    assert result.timing["missed"] == 0


def test_a_stall_is_counted_as_missed_ticks(serve):
    result = serve(stall=15 * PERIOD + 0.002, realtime=True)
    assert result.timing["missed"] == 14
    assert result.link["skipped"] == 14


def test_time_advances_over_a_stall(serve):
    times = serve(stall=15 * PERIOD + 0.002, realtime=True).data["time"]
    np.testing.assert_allclose(times, np.r_[0:21, 35:TICKS] * PERIOD)


def test_the_log_of_a_stall_replays_exactly(serve, tmp_path):
    serve(stall=15 * PERIOD + 0.002, realtime=True)
    found = hil.replay(tmp_path / "fsw.log")
    assert (found.matched, found.events["late"]) == (True, 0)


def test_in_real_time_a_cycle_runs_without_telemetry_that_is_missing(serve):
    data = serve([*range(10), *range(12, TICKS)], realtime=True).data
    assert data["tick"].tolist() == list(range(TICKS))
    assert np.flatnonzero(np.isnan(data["measured_attitude_w"])).tolist() == [10, 11]


@either_timing
def test_a_plant_that_stays_silent_is_given_up(serve, realtime):
    with pytest.raises(hil.LinkError):
        serve(range(10), realtime=realtime, timeout=1.0)


def test_a_plant_that_is_silent_at_the_end_is_an_error(serve):
    with pytest.raises(hil.LinkError, match="silent"):
        serve(range(TICKS - 15), realtime=True)


def test_with_reconnect_a_lost_plant_returns(serve):
    result = serve([*range(10), *range(40, TICKS)], realtime=True, timeout=1.0, reconnect=True)
    assert codes(event for event in result.events if event.source == "link") == ["peer-lost", "reconnected"]
    assert result.data["tick"][-1] == TICKS - 1
