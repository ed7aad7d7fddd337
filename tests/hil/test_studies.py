import csv
import json
import signal
import socket
import sqlite3
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binomtest, kstest

import hil
from hil.studies.campaign.campaign import Tally
from hil.studies.draws import draw
from hil.studies.tuning.report import momentum_reach
from support import GYROSTAT, ROOT, cli, finish, rotation, sets, wait_for

SMALL = ["cmg-faults-campaign", *sets({"duration": 60.0, "checks.2.after": 55.0, "checks.2.max_deg": 0.04})]
RUNS = 24
TINY = sets(
    {
        "tuning.population": 8,
        "tuning.generations": 2,
        "tuning.finalists": 2,
        "tuning.perturbed_runs": 2,
        "rate_hz": 20,
        "metrics.settled_within_deg": 0.5,
    }
)


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def saved(folder):
    try:
        with sqlite3.connect(f"file:{folder}/outcomes.sqlite?mode=ro", uri=True) as store:
            return store.execute("SELECT count(*) FROM outcomes").fetchone()[0]
    except sqlite3.Error:
        return 0


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("campaign") / "out"
    code, out, _ = cli("campaign", *SMALL, "--runs", RUNS, "--workers=1", "--out", folder, "--json")
    assert code == (json.loads(out)["passed"] < RUNS)
    return folder


def test_draws_follow_their_distributions_and_are_all_valid():
    spread = hil.load("cmg-faults-campaign", {'dispersions."plant.inertia".sigma': 0.2, "checks": []})
    draws, flown = zip(*(draw(spread, spread.dispersions, case) for case in range(1, 301)), strict=True)
    assert kstest([values["faults.1.at"] for values in draws], "uniform", (0, 30)).pvalue > 0.01
    assert kstest(np.degrees([case.initial.body_rate[1] for case in flown]), "norm", (0, 0.2)).pvalue > 0.01
    assert (
        kstest(
            rotation([case.initial.attitude for case in flown]).magnitude(), lambda a: (a - np.sin(a)) / np.pi
        ).pvalue
        > 0.01
    )
    assert {case.faults[0].number for case in flown} == {1, 2, 4}
    assert np.shape(flown[0].plant.cmgs.misalignment) == (4, 3)
    moments = np.linalg.eigvalsh([case.plant.inertia for case in flown])
    assert np.all(moments[:, 0] + moments[:, 1] >= moments[:, 2])


def test_neighbouring_seeds_share_no_case():
    spreads = [hil.load("cmg-faults-campaign", {"seed": seed}) for seed in (0, 1)]
    cases = [draw(spread, spread.dispersions, case)[0] for spread in spreads for case in range(1, 21)]
    assert len({case["seed"] for case in cases}) == len({case["faults.1.at"] for case in cases}) == 40


@pytest.mark.parametrize(("passed", "runs"), [(0, 10), (47, 50), (200, 200)])
def test_the_confidence_interval_is_wilsons(passed, runs):
    assert Tally(runs, passed, 0).interval == pytest.approx(
        binomtest(passed, runs).proportion_ci(method="wilson"), abs=1e-6
    )


def test_one_case_runs_again_exactly_by_the_command_in_the_report(finished, tmp_path):
    table = rows(finished / "results.csv")
    assert [row["case"] for row in table] == [str(case) for case in range(1, RUNS + 1)]
    assert not [name for name in table[0] if "cycle_time" in name]
    words = (finished / "report.html").read_text().split("<code>gyrostat ")[1].split("</code>")[0].split()
    code, out, _ = cli(*words[:-1], tmp_path / "case.log", "--json")
    row = table[int(words[3]) - 1]
    assert json.loads(out)["metrics"]["final_pointing_error"] == float(row["final_pointing_error"])
    assert code == (row["verdict"] == "fail")
    assert hil.replay(tmp_path / "case.log").matched


@pytest.mark.long
def test_an_interrupted_campaign_resumes_to_the_same_table(finished, start, tmp_path):
    words = "campaign", *SMALL, "--runs", RUNS, "--workers=2", "--out", tmp_path / "out"
    process = start(*words)
    wait_for(lambda: saved(tmp_path / "out") >= 2)
    process.terminate()
    assert finish(process).code == 130
    assert 2 <= len(rows(tmp_path / "out/results.csv")) < RUNS
    cli(*words)
    assert (tmp_path / "out/results.csv").read_bytes() == (finished / "results.csv").read_bytes()


def test_a_folder_with_something_else_in_it_is_refused(finished, tmp_path):
    (tmp_path / "thesis.tex").touch()
    for folder, cause in (
        (finished, "holds a different campaign (it differs in: seed)"),
        (tmp_path, "holds other files"),
    ):
        code, _, err = cli("campaign", *SMALL, "--set=seed=1", "--runs=1", "--out", folder)
        assert code == 2
        assert cause in err
    wrong = '--set=dispersions."initial.body_rat"={type="uniform",low=0,high=1}'
    assert "did you mean 'body_rate'" in cli("campaign", *SMALL, wrong, "--runs=1", "--out", tmp_path / "new").err
    assert not (tmp_path / "new").exists()


@pytest.mark.long
def test_dask_gives_the_same_table_although_a_worker_is_killed(finished, start, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    dask, address = [str(Path(sys.executable).with_name("dask"))], f"tcp://127.0.0.1:{port}"
    quiet = "--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"
    start("scheduler", f"--port={port}", *quiet, program=dask)
    workers = [start("worker", address, "--nthreads=1", "--no-nanny", *quiet, program=dask) for _ in range(2)]
    for worker in workers:
        next(line for line in worker.stderr if "Registered to" in line)
    process = start("campaign", *SMALL, "--runs", RUNS, "--scheduler", address, "--out", "out", program=GYROSTAT)
    wait_for(lambda: saved(tmp_path / "out") >= 3)
    workers[0].send_signal(signal.SIGKILL)
    assert saved(tmp_path / "out") < RUNS
    assert finish(process).code in (0, 1)
    assert (tmp_path / "out/results.csv").read_bytes() == (finished / "results.csv").read_bytes()
    guest = ROOT / "examples/library/campaign.toml", "--fsw", ROOT / "examples/flight.py", "--runs=2", "--out=guest"
    assert "2 of 2 cases passed" in finish(start("campaign", *guest, "--scheduler", address, program=GYROSTAT)).out


@pytest.mark.long
def test_a_case_that_crashes_is_a_failed_row_with_its_reason(start, tmp_path):
    plugin = """
        import os, fsw

        @fsw.controllers.register("fragile")
        class Fragile(fsw.Controller):
            class Settings(fsw.StageSettings):
                fate: str = "lives"

            def step(self, estimate, reference, demand):
                if estimate.time > 0.5 and self.settings.fate != "lives":
                    os._exit(9) if self.settings.fate == "dies" else 1 / 0
    """
    (tmp_path / "fragile.py").write_text(textwrap.dedent(plugin))
    fates = '--set=dispersions."fsw.controller.fate"={type="choice",values=["lives","lives","raises","dies"]}'
    words = (
        "benchmark-wheels",
        "--plugin=fragile.py",
        "--set=fsw.controller.type=fragile",
        fates,
        *sets({"duration": 1, "checks": []}),
    )
    assert finish(start("campaign", *words, "--runs=5", "--out=out")).code == 1
    found = {
        (row["fsw.controller.fate"], row["verdict"], row["reason"][:17]) for row in rows(tmp_path / "out/results.csv")
    }
    assert found == {
        ("lives", "pass", ""),
        ("raises", "fail", "ZeroDivisionError"),
        ("dies", "fail", "its worker proces"),
    }


@pytest.mark.long
def test_what_is_tuned_is_what_flies_and_a_search_resumes(tmp_path):
    words = "tune", "slew-tuning", *TINY, "--out", tmp_path
    assert cli(*words).code == 0
    front, first, flights = rows(tmp_path / "front.csv"), (tmp_path / "front.csv").read_bytes(), saved(tmp_path)
    assert sum(name.startswith(("fsw.", "spacecraft.")) for name in front[0]) == 19
    scores = np.array([[row["settling_time"], row["gimbal_drive"]] for row in front], dtype=float)
    assert np.all(np.diff(scores, axis=0) * [1, -1] > 0)

    best = front[0]
    assert float(best["perturbed_worst_settling_time"]) >= float(best["perturbed_median_settling_time"])
    flown = [hil.run(tmp_path / name).metrics for name in best["scenarios"].split()]
    for objective in ("settling_time", "gimbal_drive"):
        assert [m[objective] for m in flown] == [
            float(best[f"{objective}@{s}"]) for s in ("healthy", "cmg1-failed", "cmg2-failed")
        ]
        assert np.mean([metrics[objective] for metrics in flown]) == pytest.approx(float(best[objective]), rel=1e-14)

    assert cli(*words, "--workers=1").code == 0
    assert ((tmp_path / "front.csv").read_bytes(), saved(tmp_path)) == (first, flights)


@pytest.mark.parametrize(
    ("words", "code", "said"),
    [
        (["slew-tuning-time-only"], 0, "Front of 1"),
        (["slew-tuning-fixed-skew", "--set=duration=2"], 1, "No design settled"),
        (["slew-tuning", '--set=tuning.objectives=["settling_tim"]'], 2, "did you mean 'settling_time'"),
    ],
)
@pytest.mark.long
def test_other_searches(tmp_path, words, code, said):
    ended = cli("tune", *words, *TINY, "--out", tmp_path)
    assert ended.code == code
    assert said in ended.out + ended.err


def test_the_momentum_envelope_is_its_closed_form():
    cmgs = hil.load("slew").spacecraft.cmgs
    c, s = np.cos(cmgs.pyramid_skew), np.sin(cmgs.pyramid_skew)
    np.testing.assert_allclose(
        momentum_reach(cmgs, np.ones(4))[:3], 75 * np.array([2 + 2 * c, 2 + 2 * c, 4 * s]), rtol=1e-9
    )


def test_a_worker_flies_the_plugin_that_its_job_names_or_refuses(start, tmp_path):
    program = """
        import pathlib, hil
        from hil import plugins
        from hil.studies.cases import fly, job

        def jobs(torque):
            pathlib.Path("mine.py").write_text(
                "import fsw\\n@fsw.controllers.register('pd')\\nclass Mine(fsw.controllers.members['pd']):\\n"
                f" def step(self, estimate, reference, demand): demand.torque[:] = {torque}"
            )
            return job(hil.load("benchmark-wheels", {"duration": 0.1}, ["mine.py"]))

        stock, first = job(hil.load("benchmark-wheels", {"duration": 0.1})), jobs(0.01)
        uses = [fly(first)["metrics"]["peak_wheel_use"]]
        loaded, second = dict(plugins.loaded), jobs(0.02)
        plugins.loaded.update(loaded)  # as in a worker that has not seen the edit
        uses += [fly(one)["metrics"]["peak_wheel_use"] for one in (second, stock)]
        print(round(uses[1] / uses[0], 6), round(uses[2], 6))
        try:
            fly(first)
        except hil.InputError as error:
            print(error)
    """
    ratios, refusal = finish(start("-c", textwrap.dedent(program), program=[sys.executable])).out.splitlines()
    assert ratios == "2.0 1.0"
    assert "edited since" in refusal


@pytest.mark.parametrize("start", [0, 4096])
def test_a_damaged_store_is_named_and_left_as_it_is(tmp_path, here, start):
    words = "campaign", "slew", "--set=duration=0.1", "--runs=2", "--out", tmp_path / "c"
    cli(*words)
    path = tmp_path / "c/outcomes.sqlite"
    path.write_bytes(damaged := path.read_bytes()[:start].ljust(path.stat().st_size, b"\x7f"))
    code, _, err = cli(*words)
    assert (code, "outcomes.sqlite" in err, path.read_bytes()) == (2, True, damaged)
