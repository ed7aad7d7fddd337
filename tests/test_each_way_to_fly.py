"""A short flight with each kind of flight software and of process. `make newest` runs these on the newest Python."""

import json
import subprocess

import pytest

from support import ROOT, finish, needs, sets

BRIEF = ["benchmark-wheels", *sets({"duration": 2, "checks": []})]


def commanded(start, *words):
    """Flies with a log, and returns the replay of that log to the same flight software."""
    flown = finish(start("run", *BRIEF, *words, "--log=run.log"))
    assert flown.code == 0, flown.err
    return finish(start("replay", "run.log", *words))


def test_two_processes_and_their_replay(start):
    assert "match bit for bit" in commanded(start).out


def test_a_python_class(start):
    assert "match bit for bit" in commanded(start, "--fsw", ROOT / "examples/flight.py").out


@needs("cc")
def test_a_c_library(start, tmp_path):
    example, library = ROOT / "examples/library", tmp_path / "controller.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, example / "controller.c", "-lm"], check=True)
    assert "match bit for bit" in commanded(start, "--fsw", library, "--interface", example / "interface.toml").out


@pytest.mark.long
def test_a_campaign_on_workers(start, tmp_path):
    ended = finish(start("campaign", "slew", "--set=duration=1", "--runs=2", "--out=study", "--json"))
    assert json.loads(ended.out)["runs"] == 2
