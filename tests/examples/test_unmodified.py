"""The examples of code and devices that know nothing of Gyrostat."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest

import hil
from support import ROOT, cli, finish, needs

STRUCTS, LIBRARY, DEVICES = (ROOT / "examples" / name for name in ("structs", "library", "devices"))
QEMU = "qemu-system-arm -machine mps2-an385 -display none -monitor none -nic none -serial {link} -kernel"


def test_none_imports_anything_of_ours():
    for path in (DEVICES / "bench.py", ROOT / "examples/flight.py"):
        assert not re.search(r"(import|from) (hil|fsw|sim|protocol)\b", path.read_text())


@pytest.mark.long
@needs("arm-none-eabi-gcc", "qemu-system-arm")
def test_firmware_with_its_own_structs_detumbles_and_finds_the_sun_in_qemu(tmp_path):
    subprocess.run(["make", "-C", STRUCTS, f"BUILD={tmp_path}"], check=True, capture_output=True)
    flown = {"interface": STRUCTS / "interface.toml", "fsw_command": f"{QEMU} {tmp_path}/adcs.elf"}
    result = hil.run(STRUCTS / "scenario.toml", timeout=60, **flown)
    assert (result.passed, len(result.checks), result.link["damaged"]) == (True, 2, 0)


@pytest.mark.long
@needs("cc")
def test_a_library_in_simulinks_shape_flies_a_campaign_of_100(tmp_path):
    subprocess.run(["cc", "-O2", "-shared", "-fPIC", "-o", tmp_path / "c.so", LIBRARY / "controller.c"], check=True)
    flown = "--fsw", tmp_path / "c.so", "--interface", LIBRARY / "interface.toml", "--workers=1"
    code, out, _ = cli("campaign", LIBRARY / "campaign.toml", *flown, "--runs=100", "--out", tmp_path / "mc", "--json")
    assert (code, json.loads(out)["passed"]) == (0, 100)


@pytest.mark.alone
def test_our_flight_software_holds_the_air_bearing_through_two_ports(start, tmp_path):
    bench = start(DEVICES / "bench.py", 2, program=[sys.executable])
    imu, wheels = bench.stdout.readline().split()
    links = f"--link=imu={imu}", f"--link=wheels={wheels}", "--realtime", "--speed=2", "--baud=921600"
    brief = "--set=duration=40", "--set=timeline=[]", "--set=checks=[]"
    code, out, _ = finish(
        start(
            "fsw", "air-bearing", "--interface", DEVICES / "interface.toml", *links, *brief, "--log=fsw.log", "--json"
        )
    )
    *torques, tilt, heading = map(float, finish(bench).out.split())
    assert (code, torques, tilt < 0.5, abs(heading) < 1.5) == (0, [0, 0, 0], True, True), (out, tilt, heading)
    assert np.isfinite(hil.read_log(tmp_path / "fsw.log")["measured_wheel_speed"]).mean() > 0.5
    assert hil.replay(tmp_path / "fsw.log").matched
