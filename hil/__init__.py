"""The bench: scenarios, run loops, logs, replay, reports and campaigns. These names are the Python API.

scenario = hil.load("cmg-faults", {"duration": 60})
result = hil.run(scenario)
result.data["pointing_error"]
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from hil.exchange.export import export
    from hil.launch import run
    from hil.playback.player import replay
    from hil.record.recording import Recording, read_log
    from hil.reports.fit_report import fit
    from hil.reports.run_report import report
    from hil.scenario.loading import load
    from hil.session import Session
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
    "export": "hil.exchange.export",
    "fit": "hil.reports.fit_report",
    "run": "hil.launch",
    "replay": "hil.playback.player",
    "Recording": "hil.record.recording",
    "read_log": "hil.record.recording",
    "Result": "hil.verdict.result",
    "report": "hil.reports.run_report",
    "load": "hil.scenario.loading",
    "Session": "hil.session",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'hil' has no attribute '{name}'")
    return getattr(importlib.import_module(_HOMES.get(name, "protocol.errors")), name)
