"""Peers that share no code with us: C firmware, on the host and on an emulated board, and a stand-in bench."""

import json
import subprocess
import sys

import numpy as np
import pytest

import hil
from support import ROOT, cli, finish, needs

FIRMWARE, BENCH = ROOT / "examples/firmware", ROOT / "examples/bench"
PYTHON = [sys.executable]


def built(target, folder):
    subprocess.run(["make", "-C", FIRMWARE, target, f"BUILD={folder}"], check=True, capture_output=True)


@needs("cc")
def test_the_firmware_on_the_host_closes_the_loop_over_a_bad_line_and_passes_the_probe(start, tmp_path, modem):
    built("host", tmp_path)
    peer = start(modem.b, program=[tmp_path / "peer"])
    result = hil.run(
        FIRMWARE / "scenario.toml", {"link": {"drop": 0.01, "damage": 0.01, "repeat": 0.01}}, link=modem.a, timeout=30
    )
    assert result.passed
    assert np.degrees(result.data["pointing_error"][-1]) < 0.1
    assert finish(peer).code == 0

    start(modem.b, program=[tmp_path / "peer"])
    assert cli("probe", FIRMWARE / "scenario.toml", "--link", modem.a, "--peer=fsw").code == 0


@needs("arm-none-eabi-gcc", "qemu-system-arm")
@pytest.mark.long
def test_the_firmware_closes_the_loop_from_inside_qemu(start, tmp_path):
    built("board", tmp_path)
    symbols = subprocess.check_output(["arm-none-eabi-nm", tmp_path / "peer.elf"], text=True)
    assert "alloc" not in symbols
    assert " U " not in symbols
    code, out, _ = finish(start(FIRMWARE / "fly_in_qemu.py", "peer.elf", "--json", program=PYTHON), timeout=280)
    assert code == 0
    assert np.degrees(json.loads(out)["metrics"]["final_pointing_error"]) < 0.1


@pytest.mark.long
def test_our_flight_software_controls_a_float32_bench_whose_clock_starts_at_day_30(start, tmp_path, modem):
    source = (BENCH / "bench.py").read_text()
    assert not [
        name for name in ("hil", "fsw", "sim", "protocol") if f"import {name}" in source or f"from {name}" in source
    ]
    fsw = start("fsw", BENCH / "bench.toml", "--link", modem.b, "--baud=921600", "--log=fsw.log")
    bench = start(BENCH / "bench.py", modem.a, "--seconds=18", "--speed=2", program=PYTHON)
    assert (finish(bench).code, finish(fsw).code) == (0, 0)
    assert hil.read_log(tmp_path / "fsw.log")["time"][0] == pytest.approx(0, abs=1)
    assert hil.replay(tmp_path / "fsw.log").largest_difference == 0


def test_the_bench_passes_the_probe(start, modem):
    start(BENCH / "bench.py", modem.a, program=PYTHON)
    assert cli("probe", BENCH / "bench.toml", "--link", modem.b, "--peer=plant", "--timeout=60").code == 0
