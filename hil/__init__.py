"""The bench: scenarios, run loops, logs, replay, reports and campaigns. These names are the Python API.

scenario = hil.load("cmg-faults", {"duration": 60})
result = hil.run(scenario)
result.data["pointing_error"]
"""

import importlib.util
import os
from typing import TYPE_CHECKING, Any

from hil.release import PACKAGES, VERSION

__version__ = VERSION

if TYPE_CHECKING:
    from hil.fitting.report import fit
    from hil.playback.player import replay
    from hil.record.export.formats import export
    from hil.record.recording import read_log
    from hil.reports.run_report import report
    from hil.running.launch import run
    from hil.running.session import Session
    from hil.scenario.loading import load
    from hil.verdict.recording import Recording
    from hil.verdict.result import Result
    from protocol.errors import FlightError, GyrostatError, InputError, LinkError

__all__ = [
    "FlightError",
    "GyrostatError",
    "InputError",
    "LinkError",
    "Recording",
    "Result",
    "Session",
    "export",
    "fit",
    "load",
    "read_log",
    "replay",
    "report",
    "run",
]

# Each is imported on first use, so that `gyrostat --help` does not wait for numba.
_HOMES = {
    "export": "hil.record.export.formats",
    "fit": "hil.fitting.report",
    "run": "hil.running.launch",
    "replay": "hil.playback.player",
    "Recording": "hil.verdict.recording",
    "read_log": "hil.record.recording",
    "Result": "hil.verdict.result",
    "report": "hil.reports.run_report",
    "load": "hil.scenario.loading",
    "Session": "hil.running.session",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'hil' has no attribute '{name}'")
    return getattr(importlib.import_module(_HOMES.get(name, "protocol.errors")), name)


def _refuse_namesakes() -> None:
    root = os.path.dirname(os.path.dirname(__file__))
    for name in PACKAGES:
        found = getattr(importlib.util.find_spec(name), "origin", None)
        if found and os.path.realpath(found) != os.path.realpath(os.path.join(root, name, "__init__.py")):
            raise ImportError(
                f"{found} hides Gyrostat's own package '{name}'. Rename it, or keep its folder off Python's path "
                "(python -P, or pytest --import-mode=importlib)"
            )


_refuse_namesakes()
