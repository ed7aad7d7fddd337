"""The gate for arrays that come from a plug-in: they are copied and checked, and never kept."""

import operator
from typing import Any

import numpy as np

from protocol.core.jit import Array

_FLOAT = np.dtype(float)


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


def in_place(label: str) -> Any:
    """An array attribute that keeps its memory, since assigning to it copies.

    For the label `demand.torque`, the attribute is `torque` and its owner holds the array as `_torque`.
    """
    get = operator.attrgetter(f"_{label.rpartition('.')[-1]}")

    def assign(owner: object, value: Any) -> None:
        own = get(owner)
        own[...] = checked(value, own.shape, label)

    return property(get, assign)


def as_torque(value: Any) -> Array:
    """For a law of ours, which a plug-in may call with anything."""
    return checked(value, (3,), "torque")
