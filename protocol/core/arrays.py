"""The gate for arrays that come from a plug-in: they are copied and checked, and never kept."""

from collections.abc import Collection
from typing import Any, ClassVar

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
    """A base for objects whose `arrays` keep their memory: once one is bound, assignment copies into it."""

    arrays: ClassVar[Collection[str]] = ()

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in self.arrays or (own := getattr(self, name, None)) is None:
            set_plainly(self, name, value)
        elif own is not value:
            own[...] = checked(value, own.shape, f"{type(self).__name__.lower()}.{name}")


set_plainly = object.__setattr__  # for a number that is set in every cycle, at a third of the cost


def as_torque(value: Any) -> Array:
    """For a law of ours, which a plug-in may call with anything."""
    if type(value) is np.ndarray and value.dtype is _FLOAT and value.strides == _DENSE and len(value) == 3:
        return value
    return checked(value, (3,), "torque")
