"""A study says so when it has tested nothing, never mixes the results of different code, and leaves nothing behind."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import text_peer
from support import ROOT, cli, finish, needs, wait_for
from verdicts import AT_REST, flags, flight, hold, junit_kinds, program

ONE_CASE = "campaign", "hold.toml", "--runs=1", "--out=mc"


@pytest.fixture
def folder(tmp_path, monkeypatch, here):
    monkeypatch.chdir(tmp_path)
    hold(tmp_path, duration=1.0, **AT_REST)
    Path("text.toml").write_text(text_peer.INTERFACE)
    shutil.copy(text_peer.__file__, "peer.py")
    return tmp_path


def command(text):
    return "--interface=text.toml", f"--fsw-command={text.replace('PYTHON', sys.executable)}"


def begin_peer_with(line):
    Path("peer.py").write_text(f"import sys\n{line}\ndel sys.argv[2:]\n{Path('peer.py').read_text()}")


def test_a_sweep_with_no_checks_is_refused(folder):
    code, _, err = cli("sweep", "hold.toml", "--set=checks=[]", "--out=modes", "--junit=r.xml")
    assert (code, "has no checks" in err, junit_kinds("r.xml")) == (2, True, {"error"})


def test_a_sweep_whose_checks_end_before_its_faults_has_tested_nothing(folder):
    early = '--set=checks=[{signal="body_rate", before=0.2, max=1}]'
    code, out, _ = cli("sweep", "hold.toml", early, "--type=dead", "--device=wheel 1", "--junit=r.xml")
    assert (code, "No check looks beyond 0.2 s" in out, junit_kinds("r.xml")) == (1, True, {"skipped"})


def test_a_sweep_needs_no_folder(folder):
    before = set(folder.iterdir())
    code, out, _ = cli("sweep", "hold.toml", "--type=dead", "--device=wheel 1", "--json")
    (case,) = json.loads(out)["cases"]
    assert (code, case["passed"], set(folder.iterdir())) == (0, True, before)


def test_the_cases_of_a_campaign_with_no_checks_are_skipped_in_junit(folder):
    assert "has no checks" in cli(*ONE_CASE, "--set=checks=[]", "--junit=r.xml").out
    assert junit_kinds("r.xml") == {"skipped"}


def test_a_campaign_names_each_dispersion_that_cannot_act_and_no_other(folder):
    inert = {
        "plant.wheels.misalignment_deg": {"type": "normal", "sigma": 0.1, "relative": True},
        "spacecraft.residual_dipole": {"type": "normal", "sigma": 0.5},
        "plant.command_delay_ms": {"type": "uniform", "low": 0, "high": 40},
        "faults.2.value": {"type": "uniform", "low": 0.01, "high": 0.02},
        "spacecraft.wheels.inertia": {"type": "normal", "sigma": 0.0},
    }
    acting = {
        "faults.1.value": {"type": "uniform", "low": 0.01, "high": 0.02},
        "sensors.gyro.latency_ms": {"type": "choice", "values": [0, 0, 200], "weights": [9, 9, 1]},
        "checks.1.max_deg": {"type": "uniform", "low": 90, "high": 180},
    }
    faults = [{"at": at, "device": "wheel", "number": 1, "type": "bias", "value": 0.01} for at in (3.0, 99.0)]
    hold(folder, duration=4.0, faults=faults, orbit={"altitude_km": 500}, dispersions=inert | acting)
    for _ in ("begun", "resumed"):
        _, out, err = cli(*ONE_CASE, "--json", "--junit=r.xml")
        assert json.loads(out)["inert_keys"] == list(inert)
        assert err.count("has no effect") == len(inert)
    assert junit_kinds("r.xml") == {"skipped"}
    assert Path("mc/report.html").read_text().count("has no effect") == len(inert)


@pytest.mark.parametrize(("to", "has_effect"), [(0.04, False), (0.4, True)])
def test_limit_says_when_its_key_changes_nothing(folder, to, has_effect):
    hold(folder, duration=1.0, checks=[{"signal": "body_rate", "max": 9}])
    words = "limit", "hold.toml", "--key=plant.command_delay", f"--to={to}", "--steps=2"
    code, out, _ = cli(*words, "--json")
    assert (code == 0, json.loads(out)["has_effect"]) == (has_effect, has_effect)
    assert ("changes nothing" in cli(*words).out) != has_effect


def test_a_key_that_acts_only_in_rare_cases_is_not_called_inert(folder):
    spread = {
        "faults.1.number": {"type": "choice", "values": [1, 2]},
        "faults.1.at": {"type": "uniform", "low": 0, "high": 20},
    }
    hold(
        folder,
        duration=1.0,
        faults=[{"at": 0.5, "device": "wheel", "number": 1, "type": "dead"}],
        dispersions=spread,
        checks=[{"signal": "body_rate", "max": 9}],
    )
    found = json.loads(cli(*ONE_CASE, "--json").out)
    assert found["inert_keys"] == []
    assert "these faults never happen" in found["notes"][0]


@pytest.mark.parametrize(
    ("key", "check"),
    [("faults.1.value", {"before": 0.4}), ("faults.1.value", {"measure": "initial"}), ("metrics.settled_within", {})],
)
def test_limit_has_tested_nothing_if_no_check_can_see_its_key(folder, key, check):
    fault = {"at": 0.6, "device": "wheel", "number": 1, "type": "bias", "value": 0.001}
    hold(folder, duration=1.0, faults=[fault], checks=[{"signal": "body_rate", "max": 9} | check])
    assert cli("limit", "hold.toml", "--key", key, "--to=0.05", "--steps=1").code == 1


def test_tuning_names_a_finalist_that_fails_a_check_and_fails_if_nothing_varied(folder):
    variables = {
        "spacecraft.wheels.max_speed": {"low": 1e4, "high": 1e4},
        "plant.command_delay": {"low": 0, "high": 0.04},
    }
    tuning = {"variables": variables, "objectives": ["peak_body_rate"], "population": 4, "generations": 1}
    checks = [{"signal": "body_rate", "min": 9}]
    hold(folder, duration=1.0, tuning=tuning | {"finalists": 1, "perturbed_runs": 0}, checks=checks, **AT_REST)
    code, out, _ = cli("tune", "hold.toml", "--out=tuned")
    assert (code, "Design 1 fails a check" in out, "plant.command_delay has no effect" in out) == (1, True, True)


def test_a_case_that_is_flown_again_with_other_flight_software_says_so(folder):
    cli(*ONE_CASE, "--fsw", flight(folder))
    again = "campaign", "mc/scenario.toml", "--case=1"
    assert "flown with other flight software" in cli(*again).err
    assert "flown with other flight software" not in cli(*again, "--fsw=flight.py").err


def test_a_campaign_gives_the_worst_case_of_each_check_and_passes_on_the_notes_of_its_cases(folder):
    spread = {"initial.body_rate_deg_s": {"type": "normal", "sigma": 1.0}}
    checks = [{"index": "APE", "confidence": 0.9, "max_deg": 90}, {"signal": "measured_body_rate", "max": 9}]
    off = [{"at": 0.3, "until": 0.8, "device": "gyro", "type": "off"}]
    hold(folder, duration=1.0, dispersions=spread, checks=checks, faults=off, **AT_REST)
    found = json.loads(cli("campaign", "hold.toml", "--runs=4", "--out=mc", "--json").out)
    cases = [json.loads(cli("campaign", "hold.toml", f"--case={n}", "--json").out) for n in range(1, 5)]
    levels = [case["checks"][0]["value"] for case in cases]
    assert found["worst"][0] == {"name": "APE at 90%", "case": 1 + levels.index(max(levels)), "value": max(levels)}
    assert found["notes"][0].startswith("4 case(s) passed with a note")


class TestResuming:
    def refused_for(self, *words):
        code, _, err = cli(*ONE_CASE, *words)
        assert (code, "holds a different campaign" in err) == (2, True), err
        return err

    def resumed(self, *words):
        code, _, err = cli(*ONE_CASE, *words)
        assert code == 0, err
        return err

    def test_a_module_beside_the_target_of_a_link_is_covered(self, folder):
        (folder / "src").mkdir()
        os.symlink(flight(folder / "src", head="import gains"), "flight.py")
        Path("src/gains.py").write_text("K = 1")
        self.resumed("--fsw=flight.py")
        Path("src/gains.py").write_text("K = -1")
        assert "src/gains.py changed" in self.refused_for("--fsw=flight.py")

    def test_a_module_that_is_loaded_late_and_by_name_is_covered_and_its_neighbour_is_not(self, folder):
        (folder / "lib").mkdir()
        for name in ("gains", "unused"):
            Path(f"lib/{name}.py").write_text("K = 1")
        flight(folder, "tick == 5 and __import__('ga' + 'ins')", head="import sys; sys.path.append('lib')")
        self.resumed("--fsw=flight.py")
        Path("lib/unused.py").write_text("K = -1")
        assert self.resumed("--fsw=flight.py") == ""
        Path("lib/gains.py").write_text("K = -1")
        assert "lib/gains.py changed" in self.refused_for("--fsw=flight.py")

    @pytest.mark.parametrize("line", ["PYTHON -S peer.py {link}", "sh -c 'PYTHON -S peer.py {link}'"])
    def test_the_modules_of_a_python_program_are_covered(self, folder, line):
        (folder / "lib").mkdir()
        Path("lib/gains.py").write_text("K = 1")
        begin_peer_with("sys.path.append('lib'); import gains")
        self.resumed(*command(line))
        Path("lib/gains.py").write_text("K = -1")
        assert "lib/gains.py changed" in self.refused_for(*command(line))

    def test_a_module_that_a_plugin_imports_is_covered(self, folder, start):
        Path("gains.py").write_text("K = 1")
        Path("mine.py").write_text("import sys; sys.path.append('.'); import gains")
        assert finish(start(*ONE_CASE, "--plugin=mine.py", "--workers=1")).code == 0
        Path("gains.py").write_text("K = -1")
        assert "gains.py changed" in finish(start(*ONE_CASE, "--plugin=mine.py")).err

    @needs("cc")
    def test_a_library_that_the_library_links_to_is_covered(self, folder):
        def build(name, source, *more):
            words = "cc", "-shared", "-fPIC", "-o", name, "-xc", "-", *more
            subprocess.run(words, input=source, text=True, check=True)

        build("libgain.so", "double gain(void) { return 0; }")
        source = "double gain(void); void step(void *in, double *out) { out[0] = gain(); }"
        build("fsw.so", source, "-L.", "-lgain", f"-Wl,-rpath,{folder}")
        messages = (ROOT / "examples/library/interface.toml").read_text().partition("\n")[2]
        Path("c.toml").write_text('library = { step = "step" }' + messages)
        self.resumed("--fsw=fsw.so", "--interface=c.toml")
        build("libgain.so", "double gain(void) { return 1; }")
        assert "libgain.so changed" in self.refused_for("--fsw=fsw.so", "--interface=c.toml")

    @pytest.mark.parametrize("is_there", [False, True])
    def test_a_file_that_the_program_writes_is_not_covered_and_one_that_it_reads_is(self, folder, is_there):
        begin_peer_with("open(sys.argv[2], 'a').write('started')")
        Path("gains.txt").write_text("1")
        if is_there:
            Path("trace.txt").write_text("earlier")
        words = command("PYTHON -S peer.py {link} trace.txt -ggains.txt")
        assert self.resumed(*words) + self.resumed(*words, "--runs=2") == ""
        Path("gains.txt").write_text("-1")
        assert "gains.txt changed" in self.refused_for(*words)

    def test_behind_a_shell_it_says_that_it_cannot_know(self, folder):
        words = command("sh -c 'PYTHON -S peer.py {link}'")
        assert "cannot know" not in self.resumed(*words)
        assert "cannot know all the code" in self.resumed(*words)

    def test_a_project_that_has_moved_resumes(self, folder, tmp_path_factory, monkeypatch):
        Path("gains.py").write_text("K = 1")
        flight(folder, head="import gains")
        self.resumed("--fsw=flight.py")
        monkeypatch.chdir(shutil.move(folder, tmp_path_factory.mktemp("moved") / "project"))
        assert self.resumed("--fsw=flight.py") == ""

    def test_a_case_that_timed_out_is_flown_again_with_more_time(self, folder):
        flight(folder, "tick == 5 and sleep(2)", head="from time import sleep")
        assert cli(*ONE_CASE, "--fsw=flight.py", "--timeout=1").code == 1
        assert cli(*ONE_CASE, "--fsw=flight.py", "--timeout=30").code == 0


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize("ending", [signal.SIGINT, pytest.param(signal.SIGHUP, marks=pytest.mark.long)])
def test_a_signal_from_the_terminal_while_the_workers_start_is_no_traceback(tmp_path, start, ending):
    study = start("campaign", hold(tmp_path, duration=1e6), "--runs=2", "--workers=2", "--out=mc", process_group=0)
    wait_for(lambda: len(psutil.Process(study.pid).children()) > 1)
    os.killpg(study.pid, ending)
    assert finish(study).code == 130


@pytest.mark.parametrize("ending", [signal.SIGINT, pytest.param(signal.SIGKILL, marks=pytest.mark.long)])
def test_an_interrupted_study_leaves_no_process_and_no_temporary_folder(tmp_path, start, ending):
    (scratch := tmp_path / "scratch").mkdir()
    (pids := tmp_path / "pids").touch()
    options = program(tmp_path, "once")
    peer = options["fsw_command"].replace("'{link}'", '"$1"')
    (tmp_path / "wrap.sh").write_text(f"sleep 300 & echo $! >> pids\nsetsid sleep 300 & echo $! >> pids\n{peer}\n")
    options["fsw_command"] = "sh wrap.sh {link} {scenario}"
    words = "campaign", hold(tmp_path, duration=1e6), *flags(options), "--runs=1", "--workers=1", "--out=mc"
    study = start(*words, env=os.environ | {"TMPDIR": str(scratch)})
    wait_for(lambda: len(pids.read_text().split()) == 4)  # two of the rehearsal, and two of the case
    family = [child.pid for child in psutil.Process(study.pid).children(recursive=True)]
    study.send_signal(ending)
    assert finish(study).code == (130 if ending == signal.SIGINT else -ending)
    wait_for(lambda: not any(map(is_running, [*family, *map(int, pids.read_text().split())])), timeout=20)
    assert list(scratch.iterdir()) == []
