import contextlib
import json
import tomllib

import jsonschema
import pytest

import hil
from hil.scenario import bundled as shelf
from hil.scenario import schema
from hil.scenario.model import Scenario
from protocol.errors import GyrostatWarning
from support import ROOT, XYZ, bundled, cli

NAMES = list(shelf.descriptions())
TEXT = (shelf.FOLDER / "cmg-faults.toml").read_text().replace("Four CMGs", "Four CMGs at 54.74\N{DEGREE SIGN}")


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.long] * name.startswith("cubesat"))
        for name in NAMES
        if "campaign" not in name and "tuning" not in name
    ],
)
def test_each_bundled_scenario_passes_its_checks(name):
    result = bundled(name)
    assert result.checks
    assert [check for check in result.checks if not check.passed] == []


def test_the_faulty_slew_meets_the_singularity_where_the_paper_does():
    def near(name, level):
        data = bundled(name).data
        return data["time"][(data["singularity_measure"] < level) & (data["time"] < 30)]

    assert 5 <= near("cmg-faults", 0.01)[0] <= 8
    assert len(near("cmg-faults", 0.05)) <= 350 < len(near("cmg-faults-gsr", 0.05))


@pytest.mark.parametrize("name", ["hybrid-trap", "hybrid-stress"])
def test_the_hard_cases_defeat_the_game_law(name):
    (check,) = hil.run(name, {"fsw.steering.type": "game"}).checks
    assert check.value > 1000 * check.max


@pytest.mark.parametrize("name", NAMES)
def test_a_scenario_loads_again_from_its_resolved_form_and_fits_the_schema(name):
    loaded = hil.load(name)
    assert Scenario.checked(json.loads(json.dumps(loaded.resolved())), name).resolved() == loaded.resolved()
    assert Scenario.checked(tomllib.loads(loaded.to_toml()), name).resolved() == loaded.resolved()
    VALIDATOR.validate(json.loads(json.dumps(tomllib.loads(shelf.find(name).read_text()), default=str)))


VALIDATOR = jsonschema.Draft202012Validator(schema.json_schema())


def test_the_schema_catches_mistakes_and_the_reference_is_current():
    VALIDATOR.check_schema(json.loads(cli("schema").out))
    for wrong in (
        {"duraton": 1},
        {"initial": {"attitude": [1, 0, 0]}},
        {"fsw": {"steering": {"type": "gsr", "gamma0": 1}}},
    ):
        assert not VALIDATOR.is_valid(wrong)
    assert (ROOT / "docs/reference.md").read_text() == schema.reference(), (
        "run: gyrostat schema --markdown > docs/reference.md"
    )


@pytest.mark.parametrize(
    ("name", "assignment", "cause"),
    [
        ("cmg-faults", "duraton=5", "unknown key 'duraton'; did you mean 'duration'?"),
        ("cmg-faults", "spacecraft.cmgs.max_rate_deg=5", "did you mean 'max_rate_deg_s'?"),
        ("cmg-faults", "fsw.steering.type=kk", "did you mean 'kkt'?"),
        ("cmg-faults", "initial.body_rate=[1,2]", "initial.body_rate: has 2 values, but 3 are needed"),
        ("cmg-faults", "spacecraft.cmgs.momentum=[1,2]", "momentum has 2 values, but 4 are needed"),
        ("cmg-faults", "initial.gimbal_angles=[1]", "gimbal_angles has 1 values, but 4 are needed"),
        ("cmg-faults", "spacecraft.inertia=[1,1,5]", "the largest exceeds the other two"),
        ("cmg-faults", "spacecraft.inertia=[1,-1,1]", "positive definite"),
        ("cmg-faults", "spacecraft.inertia.1.2=0", "symmetric"),
        ("cmg-faults", "initial.attitude=[0,0,0,0]", "initial.attitude: a quaternion must have unit length"),
        ("cmg-faults", "initial.attitude=[1,1,0,0]", "has length 1.414"),
        ("cmg-faults", "faults.1.device=wheel", "faults.1: the vehicle has no wheel"),
        ("cmg-faults", "faults.1.number=5", "no gimbal 5; it has 4"),
        ("cmg-faults", "faults.1.type=noisy", "'noisy' does not apply to a gimbal"),
        ("cmg-faults", "faults.1.value=2", "from 0 to 1"),
        ("cmg-faults", "faults.3.value_km=2", "value_km does not suit"),
        ("cmg-faults", "faults.9.at=1", "not a position in a list of 4"),
        ("cmg-faults", "checks.2.signal=gimbal_rate_comand", "did you mean 'gimbal_rate_command'?"),
        ("cmg-faults", "checks.5.max_deg=1", "_deg does not suit a value in N m"),
        ("cmg-faults", "duration=nan", "finite"),
        ("cmg-faults", 'duration="5"', "should be a valid number"),
        ("cmg-faults", "duration=1e12", "1,000,000,000"),
        ("cmg-faults", "rate_hz=1e6", "less than or equal to 10000"),
        ("cmg-faults", "format=2", "upgrade"),
        ("cmg-faults", "duration", "key=VALUE"),
        ("cmg-faults", "duration=[1,", "not TOML"),
        ("cmg-faults", "fsw.steering.type=game", "needs at least 3 of device 'wheel'"),
        ("cmg-faults", "fsw.steering.type=none", "reaches no actuator"),
        ("cmg-faults", "fsw.controller.type=nash", "module"),
        ("cmg-faults", "fsw.allocation.type=qp", "left to command"),
        ("cmg-faults", "fsw.mode=detumble", "needs a magnetorquer"),
        ("cmg-faults", "fsw.guidance.type=nadir", "needs a gnss"),
        ("cmg-faults", "sensors.star_tracker.fitted=false", "needs a star_tracker"),
        ("cmg-faults", "environment.drag=true", "needs an [orbit]"),
        ("cmg-faults", 'timeline=[{at=1,command="mode",mode="fast"}]', "timeline.1: mode: should be"),
        ("benchmark-wheels", "fsw.steering.type=kkt", "needs a gimbal"),
        ("benchmark-wheels", "spacecraft.wheels.inertia=20", "exceeds the vehicle's inertia"),
        ("benchmark-wheels", f"spacecraft.wheels.axes={XYZ * 22}", "limit of 64"),
        ("allocation-fast", "orbit.epoch=2036-06-01", "serves from 1900 to 2035"),
        ("allocation-fast", "orbit.semi_major_axis_km=6000", "below the surface"),
        ("allocation-fast", "orbit.altitude_km=500", "exactly one of"),
        ("no-such-thing", "seed=1", "no file or bundled scenario"),
        ("cmg-fault", "seed=1", "did you mean 'cmg-faults'?"),
    ],
)
def test_bad_input_gets_one_clear_message(name, assignment, cause):
    code, out, err = cli("run", name, "--link=inproc", "--set", assignment)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert cause in err


def test_gains_that_are_unstable_at_the_rate_are_warned_of():
    hil.load("hybrid-hyperbolic", {"rate_hz": 50})
    with pytest.warns(GyrostatWarning, match="unstable at 25 Hz"):
        slow = hil.load("hybrid-hyperbolic", {"rate_hz": 25, "duration": 10.0})
    assert hil.run(slow).metrics["peak_gimbal_use"] == pytest.approx(1)


def test_extend_merges_tables_and_replaces_other_spellings(tmp_path):
    (tmp_path / "base.toml").write_text('extend = "cmg-faults"\nspacecraft.cmgs.max_rate = 0.25\nfsw.steering.mu = 3')
    (tmp_path / "mine.toml").write_text('extend = "base.toml"\nfsw.controller.type = "backstepping"')
    loaded = hil.load(tmp_path / "mine.toml", {"initial.body_rate": [0, 0, 0], "initial.body_rate_deg_s.2": 180})
    assert (loaded.name, loaded.spacecraft.cmgs.max_rate, loaded.spacecraft.cmgs.momentum) == ("mine", 0.25, 1)
    assert (loaded.fsw.steering.mu, loaded.fsw.controller.k1) == (3, 50)
    assert loaded.initial.body_rate == pytest.approx([0, 3.14159265, 0])


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_a_scenario_reads_the_same_however_it_was_saved(tmp_path, encoding, ending):
    (tmp_path / "cmg-faults.toml").write_bytes(TEXT.replace("\n", ending).encode(encoding))
    expected = hil.load("cmg-faults", {"description": tomllib.loads(TEXT)["description"]})
    with pytest.warns(GyrostatWarning, match="Windows-1252") if encoding == "cp1252" else contextlib.nullcontext():
        assert hil.load(tmp_path / "cmg-faults.toml").resolved() == expected.resolved()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("rate_hz = 10\nduration = 1,5", r"(?s)line 2.*decimal point"),
        ("name = \N{LEFT DOUBLE QUOTATION MARK}a\N{RIGHT DOUBLE QUOTATION MARK}", "plain quotes"),
        ('extend = "bad.toml"', "extends itself"),
        ('extend = "link-1.toml"', "limit of 16 files"),
        ("a = " + "[" * 5000 + "]" * 5000, "nested deeper"),
        ("a" + ".a" * 50_000 + " = 1", "nested deeper"),
        ("#" * 5_000_000, "longer than the limit"),
        ("", "duration: is required"),
    ],
    ids=range(8),
)
def test_a_file_that_cannot_be_read_is_refused_at_once(tmp_path, text, cause):
    for i in range(1, 30):
        (tmp_path / f"link-{i}.toml").write_text(f'extend = "link-{i + 1}.toml"')
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(hil.InputError, match=cause):
        hil.load(tmp_path / "bad.toml")


def test_scenarios_are_listed_and_printed():
    assert all(name in cli("scenarios").out for name in NAMES)
    assert cli("scenarios", "slew").out == shelf.find("slew").read_text()
