"""A disk that fills up gives an error, and never a shorter result. A limit on the size of files stands in for it."""

import contextlib
import resource

import numpy as np
import pytest

import hil
from hil.importers.spool import Spool
from support import SHORT, cli


@contextlib.contextmanager
def room_for(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    path = tmp_path_factory.mktemp("full") / "a.log"
    hil.run("benchmark-wheels", SHORT | {"orbit": {"altitude_km": 500}}, log=path)
    return path


@pytest.mark.parametrize("room", [0, 32, 100], ids=["nothing", "whole rows", "part of a row"])
def test_rows_that_do_not_fit_are_an_error(room):
    spool = Spool(4)
    with pytest.raises(hil.InputError, match=r"cannot keep the rows in .*: File too large"), room_for(room):
        spool.add(np.ones((10, 4)))


def test_a_temporary_folder_that_is_gone_is_an_error(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "gone"))
    with pytest.raises(hil.InputError, match="set TMPDIR"):
        Spool(4)


def test_a_replay_ends_with_one_line(log, tmp_path):
    hil.export(log, tmp_path / "a.csv")
    with room_for(1024):
        ended = cli("replay", tmp_path / "a.csv", "--scenario=benchmark-wheels")
    assert (ended.code, ended.err.count("\n")) == (2, 1)


@pytest.mark.parametrize("suffix", ["csv", "mcap", "mat", "aem"])
@pytest.mark.parametrize("share", [0.1, 0.97])
def test_an_export_that_does_not_fit_leaves_no_file(log, tmp_path, suffix, share):
    hil.export(log, out := tmp_path / f"a.{suffix}")
    room = int(share * out.stat().st_size)
    out.unlink()
    with pytest.raises(hil.InputError, match="cannot write"), room_for(room):
        hil.export(log, out)
    assert list(tmp_path.iterdir()) == []
