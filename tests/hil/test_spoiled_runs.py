"""Runs that pass are spoiled at random. No output may then show a plain pass, unless the manual allows that case."""

import html
import json
from typing import NamedTuple

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hil
from hil.record import log
from protocol.wire.framing import Deframer, frames
from support import cli, rotation
from verdicts import AT_REST, flags, flight, hold, junit_kinds, passes_of, passes_of_a_log, program

TICKS = 201
LIMIT = 0.5  # deg
REPORTS = "out |= {'estimated_attitude': attitude}"
CHECKS = [
    {"index": "AKE", "max_deg": LIMIT},
    {"signal": "attitude_estimate_error", "max_deg": LIMIT},
    {"signal": "attitude_estimate_error", "measure": "final", "max_deg": LIMIT},
]


class Spoil(NamedTuple):
    how: str
    ticks: list[int]  # at which the estimate is spoiled

    def applied(self, estimates):
        spoiled = estimates.copy()
        frozen = estimates[self.ticks[0]]
        spoiled[self.ticks] = {"blank": np.nan, "zero": 0.0, "freeze": frozen}[self.how]
        return spoiled

    def as_code(self):
        value = {"blank": "[np.nan] * 4", "zero": "[0] * 4", "freeze": "vars(self).setdefault('held', attitude)"}
        return f"out['estimated_attitude'] = {value[self.how]} if tick in {self.ticks} else attitude"


@st.composite
def spoils(draw):
    ticks = np.arange(TICKS)
    start = draw(st.integers(0, TICKS - 1))
    stop = draw(st.just(TICKS) | st.integers(start + 1, TICKS))
    pattern = draw(st.sampled_from(["stretch", "thin", "strays"]))
    if pattern == "stretch":
        return Spoil(draw(st.sampled_from(["blank", "zero", "freeze"])), list(range(start, stop)))
    kept = (
        ticks[:: draw(st.integers(2, 250))] if pattern == "thin" else draw(st.lists(st.sampled_from(ticks), max_size=3))
    )
    return Spoil(draw(st.sampled_from(["blank", "zero"])), np.setdiff1d(ticks, kept).tolist())


def what_the_manual_allows(spoil, check, truth):
    """`pass`, `note` for a pass that names an outage, or `fail`. It is worked out by brute force."""
    is_final = check.get("measure") == "final"
    if spoil.how == "freeze":  # a value that stands still is data, and is judged against the truth
        errors = np.degrees((rotation(truth).inv() * rotation(spoil.applied(truth))).magnitude())
        return "pass" if (errors[-1] if is_final else errors.max()) <= LIMIT else "fail"
    kept = np.setdiff1d(np.arange(TICKS), spoil.ticks)
    intervals = np.diff(kept)
    if len(kept) < 4:
        return "fail"
    usual = np.sort(intervals)[len(intervals) // 2] if len(intervals) > 3 else intervals.min()
    if TICKS - 1 - kept[-1] > 2 * usual:
        return "fail"
    if is_final or np.diff(kept, prepend=-1).max() <= 2 * usual:
        return "pass"
    return "note"


@pytest.fixture(scope="module")
def healthy(tmp_path_factory):
    """The records of a log in which each check passes, and the truth of its flight."""
    folder = tmp_path_factory.mktemp("healthy")
    result = hil.run(hold(folder, duration=20.0, checks=CHECKS), fsw=flight(folder, REPORTS), log=folder / "run.log")
    assert (result.passed, result.notes) == (True, [])
    return folder / "run.log", result.data["true_attitude"]


def rewritten(source, path, check, estimates):
    span = log.LogReader(source).run.layout.spans["estimated_attitude"]
    records, following = [msgpack.unpackb(one) for one in Deframer(10**7).feed(source.read_bytes())], iter(estimates)
    records[0][1]["scenario"]["checks"] = [records[0][1]["scenario"]["checks"][CHECKS.index(check)]]
    for record in (record for record in records if record[0] == log.ROW):
        row = np.frombuffer(record[1]).copy()
        row[span] = next(following)
        record[1] = row.tobytes()
    path.write_bytes(frames([msgpack.packb(record) for record in records]))
    return path


def assert_no_unearned_pass(allowed, passes, texts):
    if allowed == "fail":
        assert [form for form, passed in passes.items() if passed] == []
    elif allowed == "note" and any(passes.values()):
        assert [form for form, text in texts.items() if "had no data between" not in html.unescape(text)] == []
    elif allowed == "pass":
        assert all(passes.values()) or "stray sample" in texts["JUnit"]


@settings(max_examples=30)
@given(spoils(), st.sampled_from(CHECKS))
def test_the_log_of_a_spoiled_signal(healthy, tmp_path_factory, spoil, check):
    source, truth = healthy
    path = rewritten(source, tmp_path_factory.mktemp("spoiled") / "run.log", check, spoil.applied(truth))
    passes = passes_of_a_log(path)
    texts = {"report": path.with_suffix(".html").read_text(), "JUnit": path.with_suffix(".xml").read_text()}
    assert_no_unearned_pass(what_the_manual_allows(spoil, check, truth), passes, texts)


@pytest.mark.long
@settings(max_examples=15)
@given(spoils(), st.sampled_from(CHECKS))
def test_a_flight_and_a_campaign_with_a_spoiled_signal(healthy, tmp_path_factory, here, spoil, check):
    folder = tmp_path_factory.mktemp("spoiled")
    words = hold(folder, duration=20.0, checks=[check]), "--fsw", flight(folder, spoil.as_code())
    shown = cli("run", *words, "--junit", folder / "r.xml")
    study = cli("campaign", *words, "--runs=1", "--out", folder / "mc", "--junit", folder / "mc.xml", "--json")
    passes = {
        "terminal": "FAIL" not in shown.out,
        "exit code": shown.code == 0,
        "study": json.loads(study.out)["passed"],
    }
    passes |= {name: not junit_kinds(folder / name) for name in ("r.xml", "mc.xml")}
    texts = {"terminal": shown.out, "study": study.out, "JUnit": (folder / "r.xml").read_text()}
    texts |= {name: (folder / name).read_text() for name in ("mc.xml", "mc/report.html")}
    assert_no_unearned_pass(what_the_manual_allows(spoil, check, healthy[1]), passes, texts)


@pytest.fixture(scope="module")
def whole_log(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    assert hil.run(hold(folder, duration=20.0, **AT_REST), log=folder / "run.log").passed
    return (folder / "run.log").read_bytes()


@settings(max_examples=10)
@given(st.floats(0.1, 0.9999), st.integers(1, 200_000))
def test_a_log_with_a_piece_cut_out(whole_log, tmp_path_factory, share, length):
    start, path = int(share * len(whole_log)), tmp_path_factory.mktemp("cut") / "run.log"
    path.write_bytes(whole_log[:start] + whole_log[start + length :])
    passes = passes_of("replay", path, junit=path.with_name("replay.xml")) | passes_of_a_log(path)
    assert_no_unearned_pass("fail", passes, {})


@pytest.mark.long
@settings(max_examples=6)
@given(st.integers(1, 25), st.sampled_from([["--timeout=1"], ["--realtime", "--speed=10"]]))
def test_a_peer_that_falls_silent(tmp_path_factory, tick, timing):
    folder = tmp_path_factory.mktemp("silent")
    words = "run", hold(folder, duration=3.0, **AT_REST), *flags(program(folder, "silent", tick)), *timing
    passes = passes_of(*words, "--log", folder / "run.log", "--force", junit=folder / "r.xml")
    assert_no_unearned_pass("fail", passes | passes_of_a_log(folder / "run.log"), {})
