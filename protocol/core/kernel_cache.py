"""Where compiled kernels are kept between runs. It takes the place of numba's own cache, which has three weaknesses.

Numba keys on the kernel's own file, so it misses an edit to a kernel that this one calls. It writes an index and the
data apart, so two processes can pair the one with the wrong other. And it raises on a file that is damaged.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any
from zlib import crc32

import numba
from numba.core import compiler, serialize
from numba.core.caching import NullCache

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^from ((?:protocol|sim|fsw|hil)[.\w]*) import", re.MULTILINE)
_CACHE = Path(
    os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"),
    "gyrostat",
)


class KernelCache(NullCache):
    """Each signature is one file with a checksum, written whole or not at all. Whatever cannot be read is compiled
    again, and whatever cannot be written is compiled again next time."""

    def __init__(self, function: Callable[..., Any], modules: tuple[str, ...]) -> None:
        self._function, self._folder = function, _folder(function.__module__, *modules)

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(OSError):
            data = self._path(signature, context.codegen()).read_bytes()
            if data[4:] and data[:4] == _checksum(data[4:]):
                return compiler.CompileResult._rebuild(context, *pickle.loads(data[4:]))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # addresses that hold in this process only
            return
        data = serialize.dumps(compiled._reduce())
        with contextlib.suppress(OSError):
            path = self._path(signature, compiled.codegen)
            path.parent.mkdir(parents=True, exist_ok=True)
            partial = path.with_suffix(f".{os.urandom(4).hex()}")
            try:
                partial.write_bytes(_checksum(data) + data)
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)

    def _path(self, signature: Any, machine: Any) -> Path:
        code = self._function.__code__
        key = (
            code.co_firstlineno,
            signature,
            [*map(str, signature)],
            machine.magic_tuple(),
            numba.__version__,
            sys.version,
        )
        return self._folder / f"{code.co_name}-{_digest(repr(key).encode())}.kernel"


@functools.cache
def _folder(module: str, *more: str) -> Path:
    """Named for the source of these modules and of all that they import, so that a stale kernel is never found."""
    sources: dict[Path, bytes] = {}
    pending = [Path(sys.modules[name].__file__ or "") for name in (module, *more)]
    while pending:
        path = pending.pop()
        if path not in sources and path.is_file():
            sources[path], imported = _read(path)
            pending += imported
    return _CACHE / f"{module}-{_digest(b''.join(sources.values()))}"


@functools.cache
def _read(path: Path) -> tuple[bytes, list[Path]]:
    source = path.read_bytes()
    return source, [_ROOT / f"{name.decode().replace('.', '/')}.py" for name in _IMPORT.findall(source)]


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _checksum(data: bytes) -> bytes:
    return crc32(data).to_bytes(4, "little")
