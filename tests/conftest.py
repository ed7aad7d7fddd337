import contextlib
import os
import subprocess
import textwrap

import pytest
from hypothesis import HealthCheck, settings

from hil import plugins
from hil.studies import cases
from support import GYROSTAT, NullModem

os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each of the many child processes would compile the source again
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile(
    "seeded", derandomize=True, max_examples=60, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def start(tmp_path):
    """Starts `gyrostat`, or another program, in the test's folder. Whatever still runs at the end is killed."""
    processes = []

    def start(*words, program=GYROSTAT, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        processes.append(subprocess.Popen([*program, *map(str, words)], cwd=tmp_path, **pipes, **options))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.communicate()


@pytest.fixture
def modem(tmp_path):
    with NullModem(tmp_path) as cable:
        yield cable


@pytest.fixture
def address(tmp_path_factory):
    return f"ipc://{tmp_path_factory.mktemp('s')}/s"


@pytest.fixture
def plug(tmp_path):
    """Loads a plug-in from a path or from its text, and returns its path. All are forgotten after the test."""

    def plug(source):
        if isinstance(source, str):
            path = tmp_path / f"plugin{len(plugins.loaded)}.py"
            path.write_text("import numpy as np\nimport fsw\nimport sim\n" + textwrap.dedent(source))
            source = path
        plugins.load_plugins([source])
        return source

    yield plug
    plugins.load_exactly({})


@pytest.fixture
def here(monkeypatch):
    """A study's jobs are flown in the test's own process, which saves starting workers."""

    def run(jobs):
        return ((name, cases.fly(job)) for name, job in jobs)

    monkeypatch.setattr("hil.studies.workers.workers", lambda *_: contextlib.nullcontext(run))
