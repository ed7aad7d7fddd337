"""The manual's examples: each `sh` and `python` block is run, after the files that earlier blocks name are written."""

import os
import re
import shlex
import socket
import sys

import pytest

import hil
from support import ROOT, cli, finish

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(sh|python|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name)
def test_the_examples_run(page, start, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as free:
        text = page.read_text().replace("127.0.0.1:5555", f"127.0.0.1:{free.getsockname()[1]}")
    for language, block in BLOCK.findall(text):
        if named := re.match(r"# (?:add to )?(\S+\.(?:toml|py))\n", block):
            with open(named[1], "a") as file:
                file.write(block)
        elif language == "python":
            assert finish(start("-c", block, program=[sys.executable])).code == 0
        else:
            assert language == "sh", "a toml block starts with the name of its file"
            run_lines(block, start)


def run_lines(block, start):
    background = []
    for line in block.splitlines():
        program, *words = shlex.split(line, comments=True)
        assert program == "gyrostat"
        if words[-1] == "&":
            background.append(start(*words[:-1]))
        else:
            ended = finish(start(*words)) if "--plugin" in words else cli(*words)
            assert ended.code == int(line.endswith("exits with 1")), (line, ended)
    assert all(finish(process).code == 0 for process in background)


def test_the_example_bench_tests_pass(start):
    words = "-m", "pytest", "-q", "-p", "no:cacheprovider", ROOT / "examples/test_bench.py"
    assert (
        "2 passed"
        in finish(
            start(*words, program=[sys.executable], env=os.environ | {"GYROSTAT_LINK": "inproc", "PYTEST_ADDOPTS": ""})
        ).out
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            assert anchor in [
                re.sub(r"\W+", "-", title.lower()) for title in re.findall(r"^#+ (.*)", path.read_text(), re.M)
            ]


def test_the_signals_that_the_manual_names_exist():
    section = (ROOT / "docs/scenarios.md").read_text().split("## Signals")[1].split("## Encodings")[0]
    named = {name for cell in re.findall(r"^\|(.*?)\|", section, re.M) for name in re.findall(r"`(\w+)`", cell)}
    flown = (hil.run(name, {"duration": 0.1}).data for name in ("all-actuators", "cubesat-mission", "takeover-static"))
    assert named - {name for data in flown for name in data} == set()
