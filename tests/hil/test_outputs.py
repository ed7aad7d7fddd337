"""No command destroys a file, and none leaves an old result where a new one should be."""

import os
import shlex
import signal
import stat
import subprocess
import sys
import threading
from pathlib import Path
from xml.etree import ElementTree

import pytest

import hil
import text_peer
from hil.outputs import create, replacing
from support import GYROSTAT, TLE, cli, finish, size
from verdicts import AT_REST, flight, hold, junit_kinds

SCENARIO = 'extend = "hold.toml"\norbit = { tle_file = "sat.tle" }\n'
BRIEFLY = "my.toml", "--link=inproc"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The present folder, with every kind of input in it."""
    monkeypatch.chdir(tmp_path)
    hold(tmp_path, duration=1.0, **AT_REST)
    flight(tmp_path, head="import gains")
    files = {"my.toml": SCENARIO, "sat.tle": "\n".join(TLE), "gains.py": "K = 1", "plugin.py": "pass"}
    files |= {"text.toml": text_peer.INTERFACE, "peer.py": "pass", "map.toml": 'time = "t"', "data.csv": "t\n0\n"}
    for name, text in files.items():
        Path(name).write_text(text)
    hil.run("hold.toml", log="run.log")
    os.symlink("hold.toml", "soft.toml")
    os.link("my.toml", "hard.toml")
    os.link("run.log", "run.csv")
    return tmp_path


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.mark.parametrize(
    "line",
    [
        "run my.toml --link inproc --log my.toml",
        "run my.toml --link inproc --log hold.toml",
        "run my.toml --link inproc --log soft.toml",
        "run my.toml --link inproc --report hard.toml",
        "run my.toml --link inproc --junit sat.tle",
        "run hold.toml --link inproc --set orbit.tle_file=sat.tle --junit sat.tle",
        "run my.toml --fsw-log my.toml",
        "run my.toml --link inproc --plugin plugin.py --log plugin.py",
        "run my.toml --fsw flight.py --junit flight.py",
        "run my.toml --fsw flight.py --log gains.py",
        "run my.toml --fsw-command peer.py --interface text.toml --log text.toml",
        "run my.toml --fsw-command peer.py --interface text.toml --report peer.py",
        "run my.toml '--fsw-command=python -m peer {link}' --report peer.py",
        "plant my.toml --link pty --junit hold.toml",
        "fsw my.toml --link pty --log hold.toml",
        "replay run.log --log run.log",
        "replay run.log --junit run.log",
        "replay data.csv --scenario my.toml --columns map.toml --log map.toml",
        "replay data.csv --scenario my.toml --junit hold.toml",
        "fit run.log --scenario my.toml --out hold.toml",
        "fit run.log --scenario my.toml --out new.toml --report run.log",
        "export run.log run.csv",
        "report run.log -o run.csv",
        "report run.log -o new.html --junit run.log",
        "interface text.toml --scenario my.toml --c-header text.toml",
        "campaign my.toml --case 1 --log hold.toml",
        "campaign my.toml --runs 1 --out mc --junit my.toml",
        "margins my.toml --report hold.toml",
        "limit my.toml --key plant.command_delay --to 1 --report my.toml",
        "sweep my.toml --out modes --junit hold.toml",
    ],
)
def test_force_never_overwrites_an_input(folder, line):
    before = contents(folder)
    code, _, err = cli(*shlex.split(line), "--force")
    assert (code, "which is an input" in err) == (2, True), err
    assert contents(folder) == before


@pytest.mark.parametrize(
    "line",
    [
        "run my.toml --link inproc --log new --junit new",
        "run my.toml --link inproc --log new --report ./new",
        "run my.toml --link inproc --report new --junit new",
        "run my.toml --log new --fsw-log new",
        "replay run.log --log new --junit new",
        "fit run.log --scenario my.toml --out new.html",
        "report run.log -o new --junit new",
        "campaign my.toml --runs 1 --out mc --junit mc/results.csv",
        "margins my.toml --out mc --report mc/study.json",
    ],
)
def test_two_outputs_are_never_one_file(folder, line):
    before = contents(folder)
    code, _, err = cli(*line.split(), "--force")
    assert (code, "must be different files" in err) == (2, True), err
    assert contents(folder) == before


def test_the_python_api_guards_the_files_of_a_scenario_that_was_loaded_earlier(folder):
    with pytest.raises(hil.InputError, match="which is an input"):
        hil.run(hil.load("my.toml"), {"seed": 3}, log="hold.toml", force=True)


def test_an_unknown_option_of_the_python_api_is_named():
    with pytest.raises(hil.InputError, match="unknown option 'junit'"):
        hil.run("cmg-faults", junit="results.xml")


def test_a_log_that_appears_while_the_peer_is_awaited_is_kept(folder, start):
    plant = start("plant", "hold.toml", "--link=ipc://link", "--log=new.log")
    next(line for line in plant.stderr if "Waiting for" in line)
    Path("new.log").write_text("another run's")
    start("fsw", "hold.toml", "--link=ipc://link")
    assert (finish(plant).code, Path("new.log").read_text()) == (2, "another run's")


def test_force_does_not_take_a_log_from_a_run_that_is_writing_it(tmp_path):
    with create(tmp_path / "run.log", force=True) as first:
        first.write(b"rows")
        with pytest.raises(hil.InputError, match="another run is writing it"):
            create(tmp_path / "run.log", force=True)
    assert (tmp_path / "run.log").read_bytes() == b"rows"


def test_a_file_that_appears_while_another_is_written_in_its_place_is_kept(tmp_path):
    with pytest.raises(hil.InputError, match="is kept"), replacing(tmp_path / "out") as file:
        file.write("ours")
        (tmp_path / "out").write_text("theirs")
    assert contents(tmp_path) == {"out": b"theirs"}


@pytest.mark.parametrize("flag", ["--log", "--junit", "--report"])
def test_an_output_is_written_through_a_symbolic_link(folder, flag):
    Path("results").mkdir()
    os.symlink("results/real", "link")
    assert cli("run", *BRIEFLY, flag, "link").code == 0
    assert (Path("link").is_symlink(), size(Path("results/real")) > 0) == (True, True)


def test_a_file_that_is_replaced_keeps_its_mode_and_its_other_names(tmp_path):
    for name in ("private", "linked"):
        (tmp_path / name).write_text("old")
    (tmp_path / "private").chmod(0o600)
    os.link(tmp_path / "linked", tmp_path / "alias")
    for name in ("private", "linked"):
        with replacing(tmp_path / name) as file:
            file.write("new")
    assert contents(tmp_path) == dict.fromkeys(("private", "linked", "alias"), b"new")
    assert stat.S_IMODE((tmp_path / "private").stat().st_mode) == 0o600


def test_an_output_may_be_a_pipe(folder):
    os.mkfifo("pipe")
    read = []
    reader = threading.Thread(target=lambda: read.append(Path("pipe").read_bytes()), daemon=True)
    reader.start()
    assert cli("run", *BRIEFLY, "--junit=pipe").code == 0
    reader.join(10)
    assert (Path("pipe").is_fifo(), ElementTree.fromstring(read[0]).get("tests")) == (True, "1")


@pytest.mark.parametrize(
    "words", ["--speed=-1", "--speed=fast", "--no-such-flag", "--link=nowhere", "--set=seed", "--log=run.log"]
)
@pytest.mark.parametrize("had_passed", [True, False])
def test_a_failed_start_is_an_error_in_junit(folder, words, had_passed):
    if had_passed:
        assert cli("run", *BRIEFLY, "--junit=r.xml").code == 0
    assert cli("run", "my.toml", "--junit", "r.xml", words).code == 2
    assert junit_kinds("r.xml") == {"error"}


def test_a_run_that_is_killed_leaves_no_old_pass(folder, start):
    cli("run", *BRIEFLY, "--junit=r.xml")
    process = start("plant", "hold.toml", "--link=pty", "--junit=r.xml")
    next(line for line in process.stderr if "Waiting for" in line)
    process.kill()
    assert junit_kinds("r.xml") == {"error"}


def test_help_and_a_failed_start_leave_other_files_alone(folder):
    cli("run", *BRIEFLY, "--junit=r.xml")
    before = contents(folder)
    cli("run", "--junit=r.xml", "--help")
    cli("run", "my.toml", "--junit=gains.py", "--force", "--speed=-1")
    assert contents(folder) == before


def test_junit_names_are_unique_and_a_failure_has_its_reason_as_content(tmp_path):
    checks = [{"signal": "body_rate", "max": limit} for limit in (9.0, 1e-9, 1e-9)]
    cli("run", hold(tmp_path, duration=1.0, checks=checks), "--link=inproc", "--junit", tmp_path / "r.xml")
    root = ElementTree.parse(tmp_path / "r.xml").getroot()
    names = [case.get("name") for case in root.iter("testcase")]
    assert names == ["peak body_rate", "peak body_rate (2)", "peak body_rate (3)"]
    assert [failure.text for failure in root.iter("failure")] == [one.get("message") for one in root.iter("failure")]
    assert "skipped" not in root.attrib


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.parametrize("words", [["scenarios"], ["scenarios", "--json"], ["--version"]], ids=" ".join)
def test_a_full_disk_under_standard_output_is_one_line(words):
    with open("/dev/full", "w") as full:
        ended = subprocess.run([*GYROSTAT, *words], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (ended.returncode, ended.stderr) == (2, "error: cannot write: No space left on device\n")


@pytest.mark.parametrize(
    "interrupt",
    [
        "signal.raise_signal(signal.SIGINT)",
        "ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGINT))(); time.sleep(20); print('it went on')",
    ],
    ids=["in an import", "in a callback from C"],
)
def test_an_interruption_while_libraries_load_is_no_traceback(start, interrupt):
    source = f"""
import ctypes, signal, sys, time
def hook(event, arguments):
    if event == "import" and arguments[0] == "typer":
        {interrupt}
sys.addaudithook(hook)
from hil.cli.main import main
main()
"""
    assert finish(start("-c", source, "scenarios", program=[sys.executable])) == (128 + signal.SIGINT, "", "")


def test_help_shows_no_type_for_a_flag():
    assert "bool" not in (cli("run", "--help").out + cli("--help").out).lower()
