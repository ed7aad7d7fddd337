"""The user's code that a study's flights have run, so that results of different code are never mixed."""

import contextlib
import functools
import hashlib
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from hil import plugins
from hil.adapters import loaded_code
from hil.adapters.code_files import (
    command_files,
    files_within,
    first_bytes,
    flagged_files,
    is_code,
    is_native,
    words_of,
)
from hil.files import warn
from hil.origins import is_installed, is_users
from hil.studies.under_test import UnderTest
from protocol.errors import InputError

EDITED = (
    "the flight software is not the one that this study began with: {} has been edited since, "
    "or a worker has another copy of it"
)


@dataclass
class CodeRecord:
    """Files are named from the present folder if they lie in it, and each has the digest of its contents."""

    files: dict[str, str] = field(default_factory=dict)  # the code that was loaded
    data: dict[str, str] = field(default_factory=dict)  # other files that the command names
    written: list[str] = field(default_factory=list)  # those of them that changed under a flight
    unknown: str = ""  # why the program may have run code that is not among these

    def changed_by_now(self, now: "CodeRecord") -> list[str]:
        """The files that are not as recorded. `now` is what one tick has just loaded, wherever that lies."""
        outputs = {*self.written, *now.written}
        then, today = (
            {path: digest for path, digest in (one.files | one.data).items() if path not in outputs}
            for one in (self, now)
        )
        contents_then, contents_today = set(then.values()), set(today.values())
        changed = [path for path, digest in today.items() if digest not in contents_then and not is_installed(path)]
        for path, digest in then.items():
            if path in today:
                is_same = today[path] == digest
            elif os.path.exists(path):
                is_same = digest in contents_today or _digest(path) == digest
            else:  # it has moved with its project, or was installed on another machine of a cluster
                is_same = digest in contents_today or is_installed(path)
            if not is_same:
                changed.append(path)
        return sorted(set(changed))

    def add(self, flown: "CodeRecord") -> None:
        """Take in what one more flight has run. Raises `InputError` if a file is no longer as it was."""
        for path, digest in flown.files.items():
            if self.files.setdefault(path, digest) != digest:
                raise InputError(EDITED.format(path))
        changed = [path for path, digest in flown.data.items() if self.data.get(path) != digest]
        for path in (*flown.written, *changed):
            if path not in self.written:
                warn(
                    f"{path} changed while the program ran, so it counts as its output and the study does not track it"
                )
                self.written.append(path)
                self.unknown = self.unknown or f"{path} changed in the middle of the study"
                self.data.pop(path, None)
        self.unknown = self.unknown or flown.unknown


@contextlib.contextmanager
def recording(fsw: UnderTest) -> Iterator[CodeRecord]:
    """Around one flight. The record is filled in when that has ended."""
    record = CodeRecord()
    command = fsw.given.fsw_command
    before = {path: _stamp(path) for path in _named_by(command)}
    try:
        with loaded_code.watching() as loaded, plugins.noting_imports():
            yield record
    finally:
        named = _named_by(command)
        record.files = _digests([*flagged_files(fsw.options()), *filter(is_code, named[1:])])
        record.files |= _digests([*loaded.files, *plugins.imported])
        others = [path for path in named if not is_code(path) and _name(path) not in record.files]
        record.written = [_name(path) for path in others if before.get(path) != _stamp(path)]
        record.data = _digests(path for path in others if _name(path) not in record.written)
        record.unknown = _why_unknown(command, named, loaded)


def _named_by(command: str | None) -> list[Path]:
    """The program comes first."""
    return list(dict.fromkeys([*command_files(command), *files_within(command)]))


def _why_unknown(command: str | None, named: list[Path], loaded: loaded_code.LoadedCode) -> str:
    """Gyrostat knows what a Python program, a compiled program of the user's, and an emulator's image run."""
    if not (command and named):
        return ""
    program, name = named[0], Path(words_of(command)[0]).name
    if loaded.started_others:
        return f"{name} starts other programs"
    if re.match(r"python[\d.]*t?(\.exe)?$", name) or re.match(rb"#!.*python", first_bytes(program)):
        return "" if loaded.is_python else f"{name} did not name the modules that it loaded"
    is_compiled = is_native(program) and is_users(str(program)) and not any(map(is_code, named[1:]))
    if name.startswith("qemu-") or (is_compiled and os.path.dirname(words_of(command)[0])):
        return ""
    return f"{name} may run files that the command does not name"


def _name(path: str | Path) -> str:
    absolute = Path(os.path.abspath(path))
    return str(absolute.relative_to(Path.cwd()) if absolute.is_relative_to(Path.cwd()) else absolute)


def _digests(paths: Iterable[str | Path]) -> dict[str, str]:
    found = {_name(path): _digest(path) for path in paths}
    return {name: digest for name, digest in sorted(found.items()) if digest}


def _digest(path: str | Path) -> str:
    """Empty if the file cannot be read."""
    return _digest_as_of(os.path.abspath(path), _stamp(path))


@functools.lru_cache(maxsize=20_000)
def _digest_as_of(path: str, stamp: tuple[int, ...]) -> str:
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ""


def _stamp(path: str | Path) -> tuple[int, ...]:
    """It changes whenever the file is written."""
    try:
        found = os.stat(path)
    except OSError:
        return ()
    return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns
