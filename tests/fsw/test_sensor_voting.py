"""The MEKF's sensor voting and covariance inflation, from tables."""

import math

import pytest

from fsw.navigation.delay_buffer import ATTITUDE, DIRECTION, RATE, VECTOR
from fsw.navigation.mekf.inflation import Disagreement, Inflation, inflation_for
from fsw.navigation.mekf.voting import Action, Suspect, Tracker, Witness, vote_on_other_sensor, vote_on_tracker
from protocol.core.units import DEGREE

OUTVOTE, INFLATE, WAIT, RESTART = Action.OUTVOTE, Action.INFLATE, Action.WAIT, Action.RESTART
NEVER = math.inf


def tracker(error, unchecked_for=0.0, inflated_by=0.0, sigma=0.01, **flags):
    """Angles are in degrees."""
    flags = {"sudden": False, "stepped": False, "backed": False, "has_directions": True} | flags
    return Tracker(
        error * DEGREE, unchecked_for, attitude_sigma=sigma * DEGREE, inflated_by=inflated_by * DEGREE, **flags
    )


def direction(from_tracker, from_estimate=0.0, sigma=0.1, may_vote=True, label="sun_sensor"):
    return Witness(label, False, may_vote, sigma * DEGREE, from_estimate * DEGREE, from_tracker * DEGREE)


def second_tracker(from_tracker):
    return direction(from_tracker, sigma=0.01)._replace(is_attitude=True)


TRACKER_VOTES = {
    "one direction that was just confirmed": (tracker(5), [direction(5)], OUTVOTE),
    "one direction, within its alignment": (tracker(1.2), [direction(1.2)], RESTART),
    "one direction, within its noise": (tracker(5), [direction(5, sigma=2)], RESTART),
    "one direction that does not fit the estimate either": (tracker(5), [direction(5, from_estimate=2)], RESTART),
    "one direction that is not being fused": (tracker(5), [direction(5, may_vote=False)], RESTART),
    "one direction, within the estimate's uncertainty": (tracker(5, sigma=1), [direction(5)], RESTART),
    "one direction, within what five minutes allow": (tracker(5, 300), [direction(5)], RESTART),
    "one direction, beyond what five minutes allow": (tracker(8, 300), [direction(8)], OUTVOTE),
    "one direction that was confirmed too long ago": (tracker(60, 600), [direction(60)], RESTART),
    "one direction that was never confirmed": (tracker(60, NEVER), [direction(60)], RESTART),
    "one direction that has dragged the estimate": (tracker(60, inflated_by=2), [direction(60)], RESTART),
    "two directions, after five minutes": (tracker(5, 300), [direction(5)] * 2, OUTVOTE),
    "two directions that were confirmed long ago": (tracker(5, 6000), [direction(5)] * 2, OUTVOTE),
    "two directions, within what that allows": (tracker(3, 6000), [direction(3)] * 2, RESTART),
    "two unconfirmed directions that may be askew alike": (tracker(8, NEVER), [direction(8)] * 2, RESTART),
    "two unconfirmed directions, beyond that": (tracker(15, NEVER), [direction(15)] * 2, OUTVOTE),
    "two against, and one for": (tracker(5), [direction(5), direction(5), direction(0, from_estimate=5)], RESTART),
    "a second tracker, however long ago": (tracker(5, NEVER), [second_tracker(5)], OUTVOTE),
    "a second tracker, after a small sudden change": (tracker(0.5, sudden=True), [second_tracker(0.5)], OUTVOTE),
    "a finer tracker, within its alignment": (tracker(0.5, backed=True), [second_tracker(0.5)], INFLATE),
    "a step that no direction can see": (tracker(5, stepped=True), [direction(0)], WAIT),
    "a step while no direction reports": (tracker(5, stepped=True), [], WAIT),
    "a step that a direction confirms": (tracker(5, stepped=True), [direction(0, from_estimate=5)], RESTART),
    "a step too small for directions": (tracker(1.5, stepped=True), [], RESTART),
    "a step on a vehicle with no directions": (tracker(5, stepped=True, has_directions=False), [], RESTART),
}


@pytest.mark.parametrize(("suspect", "witnesses", "action"), TRACKER_VOTES.values(), ids=TRACKER_VOTES)
def test_the_vote_on_a_star_tracker(suspect, witnesses, action):
    assert vote_on_tracker(suspect, witnesses).action is action


def test_only_those_that_object_are_named():
    witnesses = [direction(0, label="sun_sensor"), direction(5, label="magnetometer")]
    assert vote_on_tracker(tracker(5), witnesses).objectors == ("magnetometer",)


DOUBTS = {
    "it overrules a direction that it once confirmed": (tracker(6, 600), [direction(6)], 2 * DEGREE),
    "it overrules two unconfirmed directions": (tracker(6, NEVER), [direction(6)] * 2, 2 * DEGREE),
    "it overrules one unconfirmed direction": (tracker(6, NEVER), [direction(6)], 0.0),
    "it overrules nobody": (tracker(6), [], 0.0),
    "the estimate had been dragged": (tracker(6, inflated_by=3), [direction(6)], 0.0),
    "the estimate was lost": (tracker(60, 600), [direction(60)], 0.0),
    "a small error changes nothing": (tracker(1), [], None),
}


@pytest.mark.parametrize(("suspect", "witnesses", "doubt"), DOUBTS.values(), ids=DOUBTS)
def test_the_doubt_that_a_restart_from_a_star_tracker_leaves(suspect, witnesses, doubt):
    assert vote_on_tracker(suspect, witnesses).doubt == pytest.approx(doubt)


def other(kind, error, strength_error=0.0, **flags):
    flags = {"stepped": False, "backed": False, "has_witness": False, "fits_a_witness": False} | flags
    return Suspect(kind, error * DEGREE, strength_error, **flags)


OTHER_VOTES = {
    "a gyro": (other(RATE, 60), INFLATE),
    "a small error": (other(DIRECTION, 15), INFLATE),
    "a gross error, alone": (other(DIRECTION, 60), RESTART),
    "a gross error against a star tracker": (other(DIRECTION, 60, backed=True), WAIT),
    "a gross error that another direction contradicts": (other(DIRECTION, 60, has_witness=True), WAIT),
    "a gross error that another direction allows": (
        other(DIRECTION, 60, has_witness=True, fits_a_witness=True),
        RESTART,
    ),
    "a step that another direction allows": (
        other(DIRECTION, 60, stepped=True, has_witness=True, fits_a_witness=True),
        WAIT,
    ),
    "a field of the right strength": (other(VECTOR, 60), RESTART),
    "a field of the wrong strength": (other(VECTOR, 60, strength_error=0.3), INFLATE),
    "a field against a star tracker": (other(VECTOR, 60, backed=True), INFLATE),
}


@pytest.mark.parametrize(("suspect", "action"), OTHER_VOTES.values(), ids=OTHER_VOTES)
def test_the_vote_on_any_other_sensor(suspect, action):
    assert vote_on_other_sensor(suspect) is action


def off(kind, **flags):
    """By 0.01, which a drift of 0.001 would explain."""
    flags = {"stepped": False, "along_field": False, "backed": False, "has_witness": False} | flags
    return Disagreement(kind, 0.01, 0.001, strength=3e-5, **flags)


INFLATIONS = {
    "a second gyro": (off(RATE), Inflation(0, 0.01, 0.01)),
    "a second gyro against a star tracker": (off(RATE, backed=True), Inflation(0, 0, 0.01)),
    "the finest star tracker": (off(ATTITUDE), Inflation(0.02, 0.001, 0)),
    "a direction": (off(DIRECTION), Inflation(0.05, 0.001, 0.01)),
    "a direction against a star tracker": (off(DIRECTION, backed=True), Inflation(0, 0, 0.02)),
    "a step, alone": (off(DIRECTION, stepped=True), Inflation(0.01, 0, 0.02)),
    "a step beside a witness": (off(DIRECTION, stepped=True, has_witness=True), Inflation(0, 0, 0.02)),
    "a field's direction": (off(VECTOR), Inflation(0.05, 0.001, 0.01)),
    "a field's strength": (off(VECTOR, along_field=True), Inflation(0.01, 0, 0, 6e-7, 0.01)),
    "a field's step": (off(VECTOR, stepped=True), Inflation(0.01, 0, 0, 6e-7, 0)),
    "a field against a star tracker": (off(VECTOR, backed=True), Inflation(0, 0, 0.02, 6e-7, 0.01)),
}


@pytest.mark.parametrize(("disagreement", "inflation"), INFLATIONS.values(), ids=INFLATIONS)
def test_which_states_are_inflated(disagreement, inflation):
    assert tuple(inflation_for(disagreement)) == pytest.approx(tuple(inflation))
