"""All that a tick needs is made ready before the first."""

import sys

from support import ROOT, finish


def test_nothing_is_compiled_imported_or_collected_inside_a_tick(start):
    program = """
import gc, sys, hil
from numba.core import dispatcher
timeline = [{"at": 3.0, "command": "mode", "mode": "sun-safe"}, {"at": 6.0, "command": "mode", "mode": "pointing"},
            {"at": 9.0, "command": "target", "type": "ground-site", "latitude": 0, "longitude": 0},
            {"at": 12.0, "command": "inject", "device": "wheel", "number": 1, "type": "stuck"},
            {"at": 15.0, "command": "inject", "device": "star_tracker", "type": "bias", "value": 0.1},
            {"at": 18.0, "command": "set", "allocation": {"coil_dumping": 0.003}}]
changes = {"timeline": timeline, "initial.body_rate": [0, 0, 0.01]}
with hil.Session("cubesat-mission", changes, realtime=True, speed=1000.0) as bench:
    modules, compile = set(sys.modules), dispatcher.Dispatcher.compile
    dispatcher.Dispatcher.compile = lambda self, signature: print(self, signature) or compile(self, signature)
    gc.callbacks.append(lambda phase, info: print("collected"))
    bench.run_until(90.0)
    gc.callbacks.clear()
    print(sorted(set(sys.modules) - modules), sum(event.code == "isolated" for event in bench.events))
"""
    assert finish(start("-c", program, program=[sys.executable])).out == "[] 2\n"


def test_nothing_is_compiled_or_imported_for_the_less_usual_devices(start):
    program = """
import sys, hil
from numba.core import dispatcher
compile = dispatcher.Dispatcher.compile
for name in "air-bearing", "microsat", "cubesat-3u":
    with hil.Session(name, {"sensors.clock": {}}, realtime=True, speed=1000.0) as bench:
        modules = set(sys.modules)
        dispatcher.Dispatcher.compile = lambda self, signature: print(name, self, signature) or compile(self, signature)
        bench.run_until(50.0)
        dispatcher.Dispatcher.compile = compile
        print(sorted(set(sys.modules) - modules))
"""
    assert finish(start("-c", program, program=[sys.executable])).out == "[]\n" * 3


def test_nothing_is_compiled_for_directions_that_only_a_plugin_gives(start):
    program = """
import os, runpy, sys, traceback, hil
from numba.core import dispatcher
os.chdir(sys.argv[1])
runpy.run_path("horizon_sensor.py")
sensors = {"horizon_sensor": {"noise": 1e-3, "field_of_view": 3.0}, "star_tracker": {"fitted": True}}
sensors |= dict.fromkeys(["sun_sensor", "magnetometer"], {"fitted": False})
compile = dispatcher.Dispatcher.compile
def watched(self, signature):
    if any(frame.name == "timed_cycle" for frame in traceback.extract_stack()):
        print(self)
    return compile(self, signature)
dispatcher.Dispatcher.compile = watched
with hil.Session("no_star_tracker.toml", {"sensors": sensors}, realtime=True, speed=1000.0) as bench:
    bench.run_until(5.0)
    print("flown")
"""
    assert finish(start("-c", program, ROOT / "examples", program=[sys.executable])).out == "flown\n"
