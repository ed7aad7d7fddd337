"""Compiled kernels, and the tables that hold their state."""

import functools
from collections.abc import Callable
from typing import Annotated, Any, TypeAlias, TypeVar, cast, get_args, get_origin

import numba
import numpy as np
from numba.extending import overload
from numpy.typing import NDArray

from protocol.core.kernel_cache import KernelCache

Array: TypeAlias = NDArray[np.float64]
Grid: TypeAlias = Annotated[Array, 2]  # for an entry, where a plain `Array` has one dimension
Table: TypeAlias = NDArray[Any]  # one record a device; for an entry, `Annotated[Table, ROW]`
Parts: TypeAlias = Annotated[tuple[Any, ...], "parts"]  # see `hook`
Record: TypeAlias = Any
Arguments: TypeAlias = tuple[Any, ...]  # of a kernel, gathered once
Function = TypeVar("Function", bound=Callable[..., Any])

# Division by zero gives infinity or NaN. Without the runtime, arrays are passed with no reference counts.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def kernel(function: Function, *modules: str) -> Function:
    """Compile `function` on first use, and keep the machine code between runs. A kernel cannot allocate.

    `modules` hold more code that it runs, besides what its own module imports.
    """
    compiled: Any = numba.njit(function, **_OPTIONS)
    if compiled is not function:  # as it is with NUMBA_DISABLE_JIT
        compiled._cache = KernelCache(function, modules)
    return cast(Function, compiled)


def entry(function: Function, parts: tuple[type, ...] = ()) -> Function:
    """A kernel that Python calls every tick. Its annotations are its one signature.

    Checking the arguments costs more than most kernels do, so only the first call does it. An array from a
    plug-in must therefore never reach an entry: `protocol.core.arrays` copies it first.
    """
    compiled: Any = function if hasattr(function, "py_func") else kernel(function, *(p.__module__ for p in parts))
    if not hasattr(compiled, "py_func"):  # NUMBA_DISABLE_JIT
        return function

    def first_call(*arguments: Any) -> Any:
        hints = {name: hint for name, hint in compiled.py_func.__annotations__.items() if name != "return"}
        types = [_numba_type(tuple[parts] if hint is Parts else hint) for hint in hints.values()]  # type: ignore[valid-type]
        for name, wanted, argument in zip(hints, types, arguments, strict=True):
            if "array" in wanted.name and numba.typeof(argument).name.removeprefix("readonly ") != wanted.name:
                raise TypeError(f"{name} of {compiled.__name__} must be {wanted}, not {numba.typeof(argument)}")
        gate.__setstate__((compiled.compile(tuple(types)), (), {}, None))  # type: ignore[attr-defined]
        return gate(*arguments)

    gate = functools.partial(first_call)
    return cast(Function, gate)


def bind(entry: Callable[..., Any], *first: Any) -> Callable[..., Any]:
    """An entry with its first arguments given. After its first call, calling it runs no Python at all."""

    def first_call(*rest: Any) -> Any:
        result = entry(*first, *rest)
        gate.__setstate__((getattr(entry, "func", entry), first, {}, None))  # type: ignore[attr-defined]
        return result

    gate = functools.partial(first_call)
    return gate


_entry_for = functools.cache(entry)


def entry_over(function: Function, parts: tuple[Any, ...]) -> Function:
    """An entry whose `Parts` argument is these. Each combination of their classes is compiled once."""
    return cast(Function, _entry_for(function, tuple(map(type, parts))))


def hook(method: str) -> Callable[[Parts, Any, Any], Any]:
    """Lets a kernel work through a list of unlike things, at no cost in time.

    Each part is a `NamedTuple` of annotated arrays, and its methods are kernels. The hook runs
    `total = part.method(total, context)` for each part that has the method, and returns the last total.
    """

    def run(parts: Parts, total: Any, context: Any) -> Any:
        for part in parts:
            total = getattr(part, method)(total, context) if hasattr(part, method) else total
        return total

    def then(earlier: Any, index: int, own: Any) -> Any:
        earlier, own = (numba.njit(function, forceinline=True, **_OPTIONS) for function in (earlier, own))
        return lambda parts, total, context: own(parts[index], earlier(parts, total, context), context)

    def unrolled(parts, total, context):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202 - numba compares them
        chain = lambda parts, total, context: total  # noqa: E731
        for index, part in enumerate(parts):
            if own := getattr(part.instance_class, method, None):
                chain = then(chain, index, own)
        return chain

    options: Any = _OPTIONS | {"forceinline": True}
    overload(run, jit_options=options)(unrolled)
    return run


def _numba_type(hint: Any) -> Any:
    types: Any = numba.types
    if get_origin(hint) is Annotated:
        _, detail = get_args(hint)
        is_table = isinstance(detail, np.dtype)
        return types.Array(numba.from_dtype(detail), 1, "C") if is_table else types.Array(types.float64, detail, "C")
    if get_origin(hint) is tuple:
        return types.BaseTuple.from_types([_numba_type(member) for member in get_args(hint)])
    if hasattr(hint, "_fields"):
        return types.BaseTuple.from_types([_numba_type(member) for member in hint.__annotations__.values()], hint)
    return {float: types.float64, int: types.int64, bool: types.boolean, Array: types.float64[::1]}[hint]


def record(**fields: type | int | tuple[int, int]) -> np.dtype[Any]:
    """A row type for a table: each field is `float`, `int`, `bool`, or the shape of a float array."""
    for name in fields:
        if hasattr(np.record, name):  # outside compiled code, `row.size` would be numpy's and not the field
            raise ValueError(f"a record cannot have a field named '{name}', since numpy's records use that name")
    columns = [(name, kind) if isinstance(kind, type) else (name, float, kind) for name, kind in fields.items()]
    return np.dtype((np.record, np.dtype(columns, align=True)))


def table(row: np.dtype[Any], count: int, /, **columns: Any) -> Table:
    """`count` rows of zeros with the given columns filled: one value for all rows, or one each."""
    rows = np.zeros(count, row)
    if count:
        for name, value in columns.items():
            rows[name] = value
    return rows
