"""Optional dependencies."""

import importlib.util

from protocol.errors import InputError

_MODULES = {"live": "viser", "tune": "pymoo", "cluster": "distributed"}


def require(extra: str) -> None:
    if importlib.util.find_spec(_MODULES[extra]) is None:
        raise InputError(f"this needs {_MODULES[extra]}; in Gyrostat's source folder, run: pip install '.[{extra}]'")
