"""A user's own algorithms and devices. Only the user can name a file to load, never a scenario or a log."""

import contextlib
import hashlib
import sys
import traceback
import types
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from hil.origins import is_users
from protocol.core.registry import Registry
from protocol.errors import InputError

loaded: dict[str, str] = {}  # each file, with the digest of the text that was run
imported: set[str] = set()  # the files of the modules that they have brought in


def load_plugins(paths: Iterable[str | Path]) -> None:
    """A file that has changed since it was loaded is loaded again."""
    for given in paths:
        path, source, digest = _read(given)
        if loaded.get(str(path)) != digest:
            _run(given, path, source, digest)


def load_exactly(wanted: Mapping[str, str]) -> None:
    """Have these plug-ins and no others, as `loaded` lists them in another process. A worker outlives its study."""
    if list(loaded.items()) == list(wanted.items()):
        return
    Registry.forget_plugins()
    loaded.clear()
    imported.clear()
    for given, expected in wanted.items():
        _, source, digest = _read(given)
        if digest != expected:
            raise InputError(
                f"plug-in {given} is not the one that this run began with: it has been edited since, "
                "or a worker has another copy of it"
            )
        _run(given, Path(given), source, digest)


@contextlib.contextmanager
def noting_imports() -> Iterator[None]:
    """Add to `imported` the modules that are loaded meanwhile, unless they are installed or are Gyrostat's."""
    before = set(sys.modules)
    try:
        yield
    finally:
        files = (getattr(sys.modules[name], "__file__", None) for name in set(sys.modules) - before)
        imported.update(file for file in files if isinstance(file, str) and is_users(file))


def flags() -> list[str]:
    """That load the same plug-ins from the command line."""
    return [word for path in loaded for word in ("--plugin", path)]


def _read(given: str | Path) -> tuple[Path, bytes, str]:
    path = Path(given).resolve()
    if not (path.is_file() and path.suffix == ".py"):
        raise InputError(f"cannot load plug-in {given}: there is no such Python file")
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot load plug-in {given}: {error.strerror}") from None
    return path, source, hashlib.sha256(source).hexdigest()


def _run(given: str | Path, path: Path, source: bytes, digest: str) -> None:
    """From the bytes that were digested, and not from a bytecode cache that may be older."""
    module = types.ModuleType(f"gyrostat_plugin_{digest[:8]}_{path.stem}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    try:
        with noting_imports():
            exec(compile(source, path, "exec", dont_inherit=True), module.__dict__)
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        place = f", line {lines[-1]}" if lines else ""
        raise InputError(f"cannot load plug-in {given}{place}: {type(error).__name__}: {error}") from None
    loaded[str(path)] = digest
