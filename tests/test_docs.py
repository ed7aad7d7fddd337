"""The manual's examples, links and names."""

import functools
import os
import re
import shutil
import socket
import sys

import pytest
from manual import BLOCK, follow

import hil
from support import ROOT, finish

RECIPES = ROOT / "docs/recipes.md"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.long] * (page.name not in ("README.md", "tutorial.md")))
        for page in PAGES
        if BLOCK.search(page.read_text()) and page != RECIPES
    ],
)
def test_the_examples_run(page, start, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as free:
        text = page.read_text().replace("127.0.0.1:5555", f"127.0.0.1:{free.getsockname()[1]}")
    assert follow(text, start)


@pytest.mark.long
def test_the_recipes_work_in_a_copy_of_the_source(start, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for package in ("protocol", "sim", "fsw", "hil"):
        shutil.copytree(ROOT / package, tmp_path / package)
    plain = os.environ | {"NUMBA_DISABLE_JIT": "1"}  # a copy would be compiled anew
    assert follow(RECIPES.read_text(), functools.partial(start, program=[sys.executable, "-m", "hil"], env=plain), True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_source_files_that_a_page_names_exist(page):
    named = re.findall(r"`((?:protocol|sim|fsw|hil|tests|examples|benchmarks)/[\w./-]*)`", page.read_text())
    assert [path for path in named if not (ROOT / path).exists()] == []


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
    section = (ROOT / "docs/signals.md").read_text()
    named = {name for cell in re.findall(r"^\|(.*?)\|", section, re.M) for name in re.findall(r"`(\w+)`", cell)}
    flown = (
        hil.run(name, {"duration": 0.4}).data
        for name in ("all-actuators", "cubesat-mission", "takeover-static", "air-bearing", "microsat", "cubesat-3u")
    )
    assert named - {name for data in flown for name in data} == set()
