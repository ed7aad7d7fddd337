"""A user's own algorithms. They are imported only when the user names the file, never by a scenario or a log."""

import importlib.util
import sys
import traceback
from collections.abc import Iterable
from pathlib import Path

from protocol.errors import InputError

loaded: list[str] = []  # so that child processes can load the same


def load_plugins(paths: Iterable[str | Path]) -> None:
    for given in paths:
        path = Path(given).resolve()
        if str(path) in loaded:
            continue
        name = f"gyrostat_plugin_{len(loaded)}_{path.stem}"
        spec = importlib.util.spec_from_file_location(name, path)
        if not (path.is_file() and spec and spec.loader):
            raise InputError(f"cannot load plug-in {given}: there is no such Python file")
        sys.modules[name] = module = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except Exception as error:
            lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
            place = f", line {lines[-1]}" if lines else ""
            raise InputError(f"cannot load plug-in {given}{place}: {type(error).__name__}: {error}") from None
        loaded.append(str(path))
