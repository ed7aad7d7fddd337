"""What an export says of itself: its version, its frame and its modes."""

import warnings

import numpy as np
import pytest
import scipy.io

import hil
from protocol.errors import GyrostatWarning
from support import SHORT, cli, scenario

ORBIT = {"altitude_km": 500}


def ephemeris(log, **options):
    """The keywords and the quaternions of a log's attitude ephemeris."""
    hil.export(log, log.with_suffix(".aem"), **options)
    head, _, rows = log.with_suffix(".aem").read_text().partition("DATA_START\n")
    keys = dict(line.split(" = ") for line in head.splitlines() if " = " in line)
    return keys, np.array([row.split()[1:] for row in rows.splitlines()[:-1]], float)


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    path = tmp_path_factory.mktemp("exports") / "a.log"
    changes = {"name": "base [v2]", "orbit": ORBIT, "initial.attitude": [0.8, 0.6, 0, 0]}
    hil.run("benchmark-wheels", SHORT | changes, log=path)
    return path


@pytest.fixture
def replayed(tmp_path):
    """Replays dated telemetry with these lines in its mapping, and returns the log."""

    def replayed(mapping="", **tables):
        rows = [f"2026-03-04T05:06:{second:02},0.8,0.6,0,0,0,0,0" for second in range(10)]
        (tmp_path / "a.csv").write_text("\n".join(["time,a,b,c,d,x,y,z", *rows]))
        (tmp_path / "map.toml").write_text(
            f"measured_attitude = [2, 3, 4, 5]\nmeasured_body_rate = [6, 7, 8]\n{mapping}"
        )
        files = {"columns": tmp_path / "map.toml", "log": tmp_path / "a.log"}
        with warnings.catch_warnings(action="ignore"):
            hil.replay(tmp_path / "a.csv", scenario=scenario(rate_hz=1, **tables), **files)
        return tmp_path / "a.log"

    return replayed


def test_version_2_has_the_scalar_last(log):
    assert ephemeris(log)[1][0] == pytest.approx([0.6, 0, 0, 0.8])


def test_version_2_lacks_the_keywords_of_version_1(log):
    assert not ephemeris(log)[0].keys() & {"ATTITUDE_DIR", "QUATERNION_TYPE"}


def test_version_1_has_the_scalar_first(log):
    assert ephemeris(log, aem_version=1)[1][0] == pytest.approx([0.8, 0.6, 0, 0])


def test_version_1_says_how_to_read_it(log):
    keys, _ = ephemeris(log, aem_version=1)
    assert [keys[name] for name in ("CCSDS_AEM_VERS", "ATTITUDE_DIR", "QUATERNION_TYPE")] == ["1.0", "A2B", "FIRST"]


def test_there_is_no_other_version(log):
    assert "version 1 or 2, not 3" in cli("export", log, log.with_suffix(".aem"), "--aem-version=3").err


def test_a_name_has_nothing_that_reads_as_a_unit(log):
    assert ephemeris(log)[0]["OBJECT_NAME"] == "base (v2)"


@pytest.mark.parametrize("tables", [{}, {"orbit": ORBIT}])
def test_a_frame_that_nobody_stated_is_called_a_guess(replayed, tables):
    with pytest.warns(GyrostatWarning, match="TEME is a guess"):
        ephemeris(replayed("format = 1", **tables))


@pytest.mark.parametrize(
    ("mapping", "tables", "frame"),
    [
        ('frame = "J2000"', {}, "EME2000"),
        ('frame = "eme2000"', {}, "EME2000"),
        ('frame = "TEME"', {"orbit": ORBIT}, "TEME"),
        ("", {"orbit": ORBIT | {"frame": "J2000"}}, "EME2000"),
        ("", {"orbit": ORBIT | {"frame": "TEME"}}, "TEME"),
        ("", {"fsw__orbit": ORBIT | {"frame": "J2000"}}, "EME2000"),
    ],
)
def test_a_stated_frame_is_written_with_no_warning(replayed, mapping, tables, frame):
    assert ephemeris(replayed(mapping, **tables))[0]["REF_FRAME_A"] == frame


@pytest.mark.parametrize(
    ("frame", "cause"), [("J2000", 'set orbit.frame = "J2000"'), ("ITRF", "frame: should be TEME")]
)
def test_a_frame_that_cannot_be_flown_is_refused(replayed, frame, cause):
    with pytest.raises(hil.InputError, match=cause):
        replayed(f'frame = "{frame}"', orbit=ORBIT)


def test_a_mat_file_says_how_matlab_finds_a_modes_name(log):
    hil.export(log, log.with_suffix(".mat"))
    found = scipy.io.loadmat(log.with_suffix(".mat"), simplify_cells=True)
    assert "mode_names{mode(k) + 1}" in found["notes"]
    assert dict(enumerate(found["mode_names"], 1))[found["mode"][0] + 1] == "pointing"
