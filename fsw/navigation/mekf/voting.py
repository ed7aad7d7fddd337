"""Sensor voting: whether the estimate or the sensor is at fault, when a sensor's samples keep being rejected.

These are pure functions of the evidence. `recovery.py` gathers that evidence, and carries out what they decide.
"""

import math
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

from fsw.navigation.delay_buffer import RATE, VECTOR
from fsw.navigation.mekf.tuning import (
    DOUBT_SHARE,
    ESTIMATE_MISFIT_FACTOR,
    ESTIMATE_SIGMAS,
    GROSS_ERROR,
    GROSS_STRENGTH_ERROR,
    INFLATION_ALLOWANCE,
    PAIR_ALIGNMENT_GROWTH,
    SIGNIFICANT_DISAGREEMENT,
    UNVERIFIED_ALIGNMENT,
    VERIFIED_ALIGNMENT,
    VERIFIED_FOR,
    WITNESS_SIGMAS,
)


class Action(Enum):
    OUTVOTE = auto()  # stop fusing the sensor until it agrees again
    INFLATE = auto()  # inflate the covariance, so that its samples pass the gate and correct whatever is wrong
    WAIT = auto()  # go on rejecting its samples
    RESTART = auto()  # start the filter afresh from it


class Tracker(NamedTuple):
    """The evidence about an attitude sensor that is being rejected. Angles are in rad."""

    error: float  # the angle between it and the estimate
    unchecked_for: float  # s from its last fused sample to its first rejected one; infinite if none was ever fused
    sudden: bool  # its rejections came straight after fused samples
    stepped: bool  # its readings took one step that the gyro did not see, and stayed there
    backed: bool  # a finer attitude sensor is being fused
    attitude_sigma: float  # of the estimate
    inflated_by: float  # the sum of the innovations for which the attitude was inflated since it was last fused
    has_directions: bool  # the vehicle has a direction sensor, whether or not that is reporting


class Witness(NamedTuple):
    """Another attitude or direction sensor that is reporting. Angles are in rad."""

    label: str
    is_attitude: bool
    may_vote: bool  # its last few samples were fused, and one of them since the tracker's rejections began
    sigma: float  # of its innovation
    from_estimate: float  # how far it is from the estimate
    from_tracker: float  # how far it would be if the tracker were right


class Decision(NamedTuple):
    action: Action
    objectors: tuple[str, ...] = ()  # the witnesses that outvote the tracker
    doubt: float | None = None  # rad to add to the reported uncertainty from now on, or None to leave that as it is


class Suspect(NamedTuple):
    """The evidence about a gyro or a direction sensor that is being rejected."""

    kind: int
    error: float  # the length of its innovation
    strength_error: float  # the part of that along a reference field
    stepped: bool  # its readings took one step that the gyro did not see, and stayed there
    backed: bool  # an attitude sensor is being fused
    has_witness: bool  # another attitude or direction sensor is being fused
    fits_a_witness: bool  # there is an attitude at which it agrees with one of those


def vote_on_tracker(tracker: Tracker, witnesses: Sequence[Witness]) -> Decision:
    """Decide about an attitude sensor. Only sensors that are being fused outvote it, by more than they can be wrong."""
    is_supported = any(_supports_tracker(witness) for witness in witnesses)
    objectors = [witness for witness in witnesses if _objects(tracker, witness)]
    is_decisive = len(objectors) > 1 or any(_decides_alone(tracker, witness) for witness in objectors)
    if is_decisive and not is_supported:
        return Decision(Action.OUTVOTE, tuple(witness.label for witness in objectors))
    if tracker.backed:
        return Decision(Action.INFLATE)
    if not tracker.error > SIGNIFICANT_DISAGREEMENT:
        return Decision(Action.RESTART)

    is_unconfirmed = tracker.has_directions and not is_supported
    if is_unconfirmed and tracker.stepped:
        return Decision(Action.WAIT)  # until a direction can tell
    if is_unconfirmed and _may_be_wrong(tracker, witnesses):
        return Decision(Action.RESTART, doubt=tracker.error * DOUBT_SHARE)
    return Decision(Action.RESTART, doubt=0.0)


def vote_on_other_sensor(suspect: Suspect) -> Action:
    """Decide about a gyro or a direction sensor. It is never outvoted, and never overrules an attitude sensor."""
    if suspect.kind == RATE or suspect.error < GROSS_ERROR:
        return Action.INFLATE
    if suspect.kind == VECTOR and (suspect.backed or suspect.strength_error > GROSS_STRENGTH_ERROR):
        return Action.INFLATE  # a bias is linear however large it is
    is_contradicted = suspect.has_witness and (suspect.stepped or not suspect.fits_a_witness)
    if suspect.backed or is_contradicted:
        return Action.WAIT
    return Action.RESTART


def _supports_tracker(witness: Witness) -> bool:
    """Whether a witness disagrees with the estimate, and is much nearer to the tracker."""
    disagrees = witness.from_estimate > WITNESS_SIGMAS * witness.sigma
    return disagrees and witness.from_tracker < witness.from_estimate / ESTIMATE_MISFIT_FACTOR


def _objects(tracker: Tracker, witness: Witness) -> bool:
    """Whether a witness votes against the tracker."""
    if not witness.may_vote:
        return False
    if witness.is_attitude:
        return _margin(witness) > (0.0 if tracker.sudden else VERIFIED_ALIGNMENT)
    return _margin(witness) > _allowance_of_two(tracker)


def _decides_alone(tracker: Tracker, objector: Witness) -> bool:
    """Whether one vote against the tracker is enough. A direction must have been confirmed lately, and held since."""
    if objector.is_attitude:
        return True
    is_verified = _unverified_share(tracker) < 1 and tracker.inflated_by < VERIFIED_ALIGNMENT
    return is_verified and _margin(objector) > _allowance_of_one(tracker)


def _margin(witness: Witness) -> float:
    """By how much a witness contradicts the tracker, beyond its noise and its own misfit to the estimate."""
    return witness.from_tracker - WITNESS_SIGMAS * witness.sigma - ESTIMATE_MISFIT_FACTOR * witness.from_estimate


def _unverified_share(tracker: Tracker) -> float:
    """From 0 just after the tracker confirmed the witnesses, to 1 when that no longer counts."""
    return min(1.0, tracker.unchecked_for / VERIFIED_FOR)


def _allowance_of_estimate(tracker: Tracker) -> float:
    """The angle by which the estimate may be wrong, and with it the calibration of the witnesses."""
    return ESTIMATE_SIGMAS * tracker.attitude_sigma + INFLATION_ALLOWANCE * tracker.inflated_by


def _allowance_of_one(tracker: Tracker) -> float:
    """The angle by which one direction sensor may be wrong."""
    alignment = VERIFIED_ALIGNMENT + UNVERIFIED_ALIGNMENT * _unverified_share(tracker)
    return alignment + min(_allowance_of_estimate(tracker), UNVERIFIED_ALIGNMENT)


def _allowance_of_two(tracker: Tracker) -> float:
    """The angle by which two direction sensors may both be wrong."""
    if tracker.unchecked_for == math.inf:
        return _allowance_of_one(tracker)
    alignment = VERIFIED_ALIGNMENT * (1 + PAIR_ALIGNMENT_GROWTH * _unverified_share(tracker))
    return min(_allowance_of_one(tracker), alignment + _allowance_of_estimate(tracker))


def _may_be_wrong(tracker: Tracker, witnesses: Sequence[Witness]) -> bool:
    """Whether the estimate that the tracker overrules was good enough that the tracker may be the one at fault."""
    voters = sum(witness.may_vote for witness in witnesses)
    voters_needed = 2 if tracker.unchecked_for == math.inf else 1
    return voters >= voters_needed and INFLATION_ALLOWANCE * tracker.inflated_by < tracker.error < GROSS_ERROR
