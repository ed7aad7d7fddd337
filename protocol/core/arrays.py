"""The gate for arrays that come from a plug-in: they are copied and checked, and never kept."""

from typing import TYPE_CHECKING, Any

import numpy as np

from protocol.core.jit import Array

_FLOAT = np.dtype(float)
_DENSE = (_FLOAT.itemsize,)


class ShapeError(ValueError):
    """A plug-in gave a value that does not fit."""


def checked(value: Any, shape: tuple[int, ...], name: str) -> Array:
    """`value` as contiguous floats of this shape. A plain number will do for a single value."""
    if type(value) is np.ndarray and value.dtype is _FLOAT and value.shape == shape and value.flags.carray:
        return value
    try:
        array = np.asarray(value)
    except ValueError:  # ragged
        array = np.asarray(None)
    if array.dtype.kind not in "fiub":
        raise ShapeError(f"{name} must be real numbers of shape {shape}, not {value!r:.40}")
    if array.shape != shape and (array.shape, shape) != ((), (1,)):
        raise ShapeError(f"{name} must have shape {shape}, not {array.shape}")
    return np.array(array, float, order="C", ndmin=1)


class InPlace:
    """An array attribute that keeps its memory: the first assignment binds it, and each later one copies into it."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name, self._label = name, f"{owner.__name__.lower()}.{name}"

    def __set__(self, instance: object, value: Any) -> None:
        if (own := instance.__dict__.setdefault(self._name, value)) is not value:
            own[...] = checked(value, own.shape, self._label)

    if TYPE_CHECKING:  # with no such method, reading the attribute runs no Python

        def __get__(self, instance: object, owner: type) -> Array: ...


def as_torque(value: Any) -> Array:
    """For a law of ours, which a plug-in may call with anything."""
    if type(value) is np.ndarray and value.dtype is _FLOAT and value.strides == _DENSE and len(value) == 3:
        return value
    return checked(value, (3,), "torque")
