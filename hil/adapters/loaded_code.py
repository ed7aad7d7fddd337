"""The code that the user's flight software really loads, for a study to record.

A Python program names each module on its standard error when `PYTHONVERBOSE` is set, and the host of a class writes
the same lines. Shared libraries are found in the memory map of the process.
"""

import contextlib
import os
import re
import sys
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

import psutil

from hil.adapters.code_files import is_native
from hil.origins import is_installed, is_users

_SOURCE = re.compile(r"# (?:code object from '?|.*\.pyc matches |extension module .* loaded from ')(.+?)'?$")
_TRACE = re.compile(r"# |import \S+ # |Python 3\.\d+.* on \w+$|Type \"help\", ")
_MOST_FILES = 20_000

_watching: ContextVar["LoadedCode | None"] = ContextVar("watching", default=None)


class LoadedCode:
    def __init__(self) -> None:
        self.files: set[str] = set()  # that are the user's, or installed
        self.is_python = False  # whether any process has named its modules
        self.started_others = False  # whether it had processes of its own

    def hear(self, line: str) -> bool:
        """Returns whether a printed line is Python's trace, and so not the program's own."""
        if found := _SOURCE.search(line):
            self.is_python = True
            is_cached = os.path.basename(os.path.dirname(found[1])) == "__pycache__"
            if not is_cached and (is_users(found[1]) or is_installed(found[1])):
                self._add(found[1])
        return bool(_TRACE.match(line))

    def look_at(self, processes: list[psutil.Process]) -> None:
        """Its process, and then those that it has started."""
        self.started_others |= len(processes) > 1
        for process in processes:
            for path in _mapped_files(process):
                if is_users(path) and os.path.isfile(path) and is_native(Path(path)):
                    self._add(path)

    def _add(self, path: str) -> None:
        if len(self.files) < _MOST_FILES:
            self.files.add(path)


def _mapped_files(process: psutil.Process) -> list[str]:
    """None, where the system does not show them, as macOS does not."""
    if sys.platform != "darwin":
        with contextlib.suppress(psutil.Error, OSError, AttributeError):
            return [mapped.path for mapped in process.memory_maps()]
    return []


@contextlib.contextmanager
def watching() -> Iterator[LoadedCode]:
    """Collect what the user's code loads in the processes that are started meanwhile."""
    loaded = LoadedCode()
    token = _watching.set(loaded)
    try:
        yield loaded
    finally:
        _watching.reset(token)


def watcher() -> LoadedCode | None:
    return _watching.get()
