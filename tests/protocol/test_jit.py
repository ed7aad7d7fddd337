import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from protocol.core.jit import Array, bind, entry
from support import GYROSTAT, ROOT, finish


@pytest.fixture
def run(tmp_path):
    """Runs a kernel in a copy of the source. Gives its value, and whether it came from the cache."""
    shutil.copytree(ROOT / "protocol", tmp_path / "protocol", ignore=shutil.ignore_patterns("__pycache__"))
    program = (
        "from protocol.core.rotations import rotate; print(rotate((0., 0., 0., 1.), (1., 0., 0.))[0], "
        "len(rotate._cache_hits))"
    )

    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_DISABLE_JIT": "0"}
        value, hits = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, env=environment).split()
        return float(value), hits != b"0"

    return run


def test_a_stale_kernel_cannot_run_after_an_edit_to_one_that_it_calls(run, tmp_path):
    assert [run(), run()] == [(-1.0, False), (-1.0, True)]
    vectors = tmp_path / "protocol/core/vectors.py"
    vectors.write_text(vectors.read_text().replace("return a[0] + b[0] * times,", "return a[0] + b[0] * times + 5,"))
    assert run() == (9.0, False)


@pytest.mark.long
def test_a_cache_that_cannot_be_written_is_done_without_and_a_damaged_one_mends_itself(run, tmp_path):
    (tmp_path / "cache").write_text("a file, where the folder should be")
    assert run() == (-1.0, False)
    (tmp_path / "cache").unlink()
    run()
    for path in (tmp_path / "cache").rglob("*.kernel"):
        data = path.read_bytes()
        path.write_bytes(data[:999] + bytes([data[999] ^ 1]) + data[1000:] if path.name.startswith("rotate") else b"")
    assert [run(), run()] == [(-1.0, False), (-1.0, True)]


@pytest.mark.long
def test_everything_runs_without_the_compiler(start):
    for name in ("all-actuators", "cubesat-mission"):
        words = (
            "run",
            name,
            "--link=inproc",
            "--set=duration=0.5",
            *(f"--set={key}=[]" for key in ("checks", "faults", "timeline")),
        )
        ended = finish(start(*words, program=GYROSTAT, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}))
        assert (ended.code, ended.err) == (0, "")


def test_a_kernel_takes_its_signature_from_its_annotations_and_not_from_its_first_caller():
    @entry
    def first(values: Array) -> float:
        return values[0] / 2

    with pytest.raises(TypeError, match="values of first must be array"):
        first(np.array([3]))
    assert bind(first, np.array([3.0]))() == 1.5
