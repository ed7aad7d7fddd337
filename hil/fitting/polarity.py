"""Which way each actuator turns the body: about its own axis, against it, or about another's."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hil.fitting.solver import Values
from protocol.core.jit import Array

_CLEAR = 6.0  # deviations
_DEVICES = "wheel", "magnetorquer", "thruster"
_NUISANCES = "torque", "weight_arm"


class Sense(NamedTuple):
    """How an actuator acts: about the described axis of the device `like`, with this sign and gain. A gain of zero is
    no effect."""

    like: int
    sign: int
    gain: float


def senses(residuals: Callable[[Values], Array], values: Values) -> dict[tuple[str, int], Sense]:
    """The sense of each actuator that did enough on its own to tell. The residuals are linear in its vector, so each
    candidate is tried with whatever the others could explain taken out. A rough inertia will do."""
    none = values | {name: 0 * values[name] for name in (*_DEVICES, *_NUISANCES)}
    alone = residuals(none).ravel()
    jacobians: dict[tuple[str, int], Array] = {}
    for name in (*_DEVICES, *_NUISANCES):
        shape = np.shape(values[name])
        columns = [residuals(none | {name: unit.reshape(shape)}).ravel() - alone for unit in np.eye(values[name].size)]
        jacobians |= {(name, i): np.transpose(columns[3 * i : 3 * i + 3]) for i in range(len(columns) // 3)}
    noise = max(1.0, 1.48 * float(np.median(np.abs(_without(np.hstack(list(jacobians.values())), alone)))))
    found = {}
    for (name, i), own in jacobians.items():
        if name in _DEVICES and own.any():
            others = np.hstack([other for key, other in jacobians.items() if key != (name, i)])
            effects = _without(others, own) @ values[name].T / noise
            rest = _without(others, alone) / noise
            floor = np.sqrt(len(rest)) if name == "wheel" else 0.0
            if sense := _sense(effects, rest, i, floor):
                found[name, i] = sense
    return found


def _without(columns: Array, target: Array) -> Array:
    sizes = np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    return target - columns / sizes @ np.linalg.lstsq(columns / sizes, target, rcond=1e-8)[0]


def _sense(effects: Array, rest: Array, own: int, floor: float) -> Sense | None:
    """One actuator's sense, if the data show it. `floor` is the most of an effect that may be a tachometer's noise."""
    sizes = np.maximum(np.linalg.norm(effects, axis=0), 1e-300)
    explained = -rest @ effects / sizes  # in deviations
    if sizes[own] < _CLEAR + 2 * floor:
        return None
    best = own if abs(explained[own]) > 0.85 * np.abs(explained).max() else int(np.abs(explained).argmax())
    if abs(explained[best]) < max(_CLEAR, 0.05 * sizes[best]):
        return Sense(own, 1, 0.0) if sizes[own] > 5 * (_CLEAR + floor) else None
    return Sense(best, int(np.sign(explained[best])), float(abs(explained[best]) / sizes[best]))


def in_words(device: str, index: int, sense: Sense) -> str:
    """A sentence about an actuator's polarity, or nothing if it is as described."""
    noun = "coil" if device == "magnetorquer" else device
    name = f"{noun.capitalize()} {index + 1}"
    if not sense.gain:
        return f"{name} has no effect on the body."
    if sense.like != index:
        way = "about" if sense.sign > 0 else "backward about"
        return f"{name} is swapped with {noun} {sense.like + 1}: it acts {way} the axis described for that."
    return f"{name} is reversed: it turns the body the other way from its described axis." if sense.sign < 0 else ""
