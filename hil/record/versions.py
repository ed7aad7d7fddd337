"""What a replay must share with the run to be exact, besides the flight software's settings."""

import functools
import platform
from collections.abc import Mapping
from importlib import metadata

from hil.release import VERSION

_LIBRARIES = "daqp", "llvmlite", "numba", "numpy", "pyerfa", "pyigrf14", "scipy", "sgp4"


@functools.cache
def versions() -> dict[str, str]:
    found = {"gyrostat": VERSION, "python": platform.python_version()}
    found["platform"] = f"{platform.system()} {platform.machine()}"
    return found | {name: metadata.version(name) for name in _LIBRARIES}


def changes_since(recorded: Mapping[str, str]) -> list[str]:
    now = versions()
    found = [f"{name} {then} (now {now[name]})" for name, then in recorded.items() if now.get(name, then) != then]
    return found + (["libraries that it does not name"] if len(recorded) <= 1 else [])
