"""Compiled kernels, their cache, and the tables that hold their state.

Numba keys its cache on the kernel's own file, so it misses an edit to a kernel that another file
calls. Here each module's cache folder is named by a digest of its source and of every project
module that it imports, so a stale kernel is never found.
"""

import functools
import hashlib
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Table: TypeAlias = NDArray[Any]  # one record a device
Record: TypeAlias = Any
Arguments: TypeAlias = tuple[Any, ...]  # of a kernel, gathered once
Function = TypeVar("Function", bound=Callable[..., Any])

# Division by zero gives infinity or NaN. Without the runtime, arrays are passed with no reference counts.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^from ((?:protocol|sim|fsw|hil)[.\w]*) import", re.MULTILINE)
_CACHE = Path(
    os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"),
    "gyrostat",
)


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and keep the machine code between runs. A kernel cannot allocate."""
    folder = _cache_folder(function.__module__)
    config: Any = numba.config
    usual, config.CACHE_DIR = config.CACHE_DIR, folder
    try:
        compiled = numba.njit(function, cache=bool(folder), **_OPTIONS)
    finally:
        config.CACHE_DIR = usual
    # Before reading its cache, numba imports all that it could compile, which takes half a second. Finished
    # machine code needs none of it, and the compiler imports it for itself.
    cache: Any = getattr(compiled, "_cache", None)
    if hasattr(cache, "_load_overload"):
        cache.load_overload = cache._load_overload
    return cast(Function, compiled)


def entry(function: Function) -> Function:
    """A kernel that Python calls every tick, always with the same types, and only with contiguous arrays.

    Working out the types costs more than most kernels do, so only the first call does it.
    """
    compiled: Any = function if hasattr(function, "py_func") else kernel(function)
    if not hasattr(compiled, "py_func"):  # NUMBA_DISABLE_JIT
        return function

    def first_call(*arguments: Any) -> Any:
        hints = compiled.py_func.__annotations__.values()
        types = [numba.float64 if hint is float else numba.typeof(a) for a, hint in zip(arguments, hints, strict=False)]
        assert all(getattr(kind, "layout", "C") == "C" for kind in types)
        gate.__setstate__((compiled.compile(tuple(types)), (), {}, None))  # type: ignore[attr-defined]
        return gate(*arguments)

    gate = functools.partial(first_call)
    return cast(Function, gate)


def record(**fields: type | int | tuple[int, int]) -> np.dtype[Any]:
    """A row type for a table: each field is `float`, `int`, `bool`, or the shape of a float array."""
    columns = [(name, kind) if isinstance(kind, type) else (name, float, kind) for name, kind in fields.items()]
    return np.dtype((np.record, np.dtype(columns, align=True)))


def table(row: np.dtype[Any], count: int, /, **columns: Any) -> Table:
    """`count` rows of zeros with the given columns filled: one value for all rows, or one each."""
    rows = np.zeros(count, row)
    if count:
        for name, value in columns.items():
            rows[name] = value
    return rows


@functools.cache
def _cache_folder(module: str) -> str:
    """Where this version of a module's kernels is kept, or nothing if that cannot be written."""
    sources: dict[Path, bytes] = {}
    pending = [Path(sys.modules[module].__file__ or "")]
    while pending:
        path = pending.pop()
        if path not in sources and path.is_file():
            sources[path], imported = _read(path)
            pending += imported
    folder = _CACHE / f"{module}-{hashlib.sha256(b''.join(sources.values())).hexdigest()[:16]}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return ""
    return str(folder) if os.access(folder, os.W_OK) else ""


@functools.cache
def _read(path: Path) -> tuple[bytes, list[Path]]:
    source = path.read_bytes()
    return source, [_ROOT / f"{name.decode().replace('.', '/')}.py" for name in _IMPORT.findall(source)]
