"""Whether three-axis control is kept: whether the working actuators can exert every torque that all of them could."""

import daqp
import numpy as np

from fsw.actuators.table import COIL, GIMBAL, ActuatorTable
from protocol.core.jit import Array

_EFFORT = 1e-4  # so that a torque that takes a hundred times the effort counts as out of reach
_MISSED = 0.1  # of a unit torque


def keeps_three_axes(rows: ActuatorTable) -> bool:
    """Whether three-axis control is kept. It goes by the axes as built, so only which devices have failed matters."""
    working = ~rows["failed"]
    coils = rows["kind"] == COIL
    if not _covers(_torques(rows[working & ~coils]), _torques(rows[~coils])):
        return False
    # Coils torque across the field only, which two do as well as three. They count where the others do not suffice.
    return spans_without_coils(rows) or _rank(rows["axis"][working & coils]) >= min(2, _rank(rows["axis"][coils]))


def spans_without_coils(rows: ActuatorTable) -> bool:
    return _covers(_torques(rows[rows["kind"] != COIL]), np.vstack([np.eye(3), -np.eye(3)]))


def _torques(rows: ActuatorTable) -> Array:
    """A unit vector for each way that each actuator can push. Three CMGs can steer to any direction."""
    gimbals = rows["kind"] == GIMBAL
    axes = np.where(gimbals[:, None], rows["transverse"], rows["axis"])
    directions = [axes[rows["high"] > 0], -axes[rows["low"] < 0]]
    if gimbals.sum() >= 3:
        directions += [np.eye(3), -np.eye(3)]
    found = np.vstack(directions)
    return found / np.maximum(np.linalg.norm(found, axis=1, keepdims=True), 1e-300)


def _covers(working: Array, wanted: Array) -> bool:
    """Whether each wanted torque is a sum of working ones, none of them reversed."""
    if not (count := len(working)):
        return not wanted.any()
    hessian = working @ working.T + _EFFORT * np.eye(count)
    bounds = (np.full(count, 1e30), np.zeros(count))
    efforts = (daqp.solve(hessian, -working @ torque, np.zeros((0, count)), *bounds)[0] for torque in wanted)
    return all(
        np.linalg.norm(effort @ working - torque) < _MISSED for effort, torque in zip(efforts, wanted, strict=True)
    )


def _rank(axes: Array) -> int:
    return int(np.linalg.matrix_rank(axes, tol=_MISSED)) if len(axes) else 0
