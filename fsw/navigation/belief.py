"""What the MEKF believes: its state, its covariance, and how well each sensor has agreed with it.

The error state is a small rotation in inertial axes, the body rate, and a block for each sensor: a gyro's bias and
the matrix of its scale and alignment errors; or the alignment of any other, and then a magnetometer's bias and scale.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from fsw.navigation.kalman import Gaussian
from protocol.core.jit import Array, Record, Table, record

TURN, SPIN, SENSORS = 0, 3, 6  # where the attitude error, the rate and the sensors' blocks start
OFFSET, GAIN = 3, 6  # within a magnetometer's block
MATRIX = 3  # within a gyro's, where its three columns start
_LEAST_MISFIT = 0.05  # rad
DROPPED, TRENDING, UNUSED, STEPPED = 1, 2, 3, 4  # what a sensor's last sample calls for

# These hold only floats, so that a whole belief is copied at a stroke.
HEAD = record(
    attitude=4,
    started=float,
    cost=float,  # minus twice the log of the likelihood of its samples
    lead=float,  # the source that gave the last rate, and the seconds since
    since_gyro=float,
    moved=float,  # by how much the model has changed the rate since
    usual=float,  # the mean square of the model's error at a gyro sample
    last_error=3,  # that error at the last
    ragged=float,  # the part of that mean square which reverses from one sample to the next, as noise does
    held=float,  # whether the last was held back as wild
    turning=3,  # the rate at which the gyros' matrices are applied
    caution=float,  # rad; the least uncertainty that is reported
    jolt=3,  # the last, if it was far larger than usual
)
TALLY = record(
    news=float,
    count=float,  # samples since it was last silent, or since the start
    heard=float,  # the times of its last sample, and of the last that was accepted
    accepted=float,
    run=float,  # samples in a row that were accepted, or if negative, dropped
    refused=float,  # samples in all
    since=float,  # when that run began
    sudden=float,  # whether a run of dropped samples came straight after an accepted one
    first=3,  # the innovations at its start and at its end, in inertial axes
    error=3,
    trend=3,  # the mean of the accepted ones, each over its deviation
    deviation=float,
    noisier=float,  # its variance over that of its data sheet
    seen=3,  # a direction as measured, uncorrected and carried along in body axes, and where it should be
    known=3,
    strength=float,
    stretch=float,  # by what share it is too long
    noise=float,  # its variance by the data sheet, and with its calibration too
    own_variance=float,
    mount=4,  # its alignment. Like the attitude, it takes in its block's small rotation after each update
)
TUNING = record(gate=float, rate_noise=float, model_noise=float, alignment=float)


class Belief(NamedTuple):
    heads: Annotated[Table, HEAD]
    tallies: Annotated[Table, TALLY]
    places: Array  # of each source's block
    state: Gaussian


def beliefs(count: int, places: Array, size: int) -> tuple[Array, list[Belief]]:
    """So many, and the memory that they share, which has a row for each."""
    ends = np.cumsum([HEAD.itemsize // 8, len(places) * TALLY.itemsize // 8, size, size * size])
    memory, scratch, made = np.zeros((count, ends[-1])), np.zeros((2, 3, size)), []
    for row in memory:
        head, tallies, mean, covariance = np.split(row, ends[:-1])
        made.append(
            Belief(
                head.view(HEAD), tallies.view(TALLY), places, Gaussian(mean, covariance.reshape(size, size), *scratch)
            )
        )
        made[-1].heads["attitude"], made[-1].heads["lead"] = (1.0, 0.0, 0.0, 0.0), -1.0
        made[-1].tallies["heard"] = made[-1].tallies["accepted"] = -math.inf
        made[-1].tallies["noisier"], made[-1].tallies["mount"] = 1.0, (1.0, 0.0, 0.0, 0.0)
    return memory, made


def widen_drift(belief: Belief, drift: float, has_gyro: bool) -> None:
    """Allow for an error of the rate. With a gyro, that is an error of its bias."""
    p, block = belief.state.covariance, np.eye(3) * drift**2
    spin = slice(SPIN, SPIN + 3)
    p[spin, spin] += block
    if has_gyro:
        at = int(belief.places[int(belief.heads["lead"][0])])
        bias = slice(at, at + 3)
        p[bias, bias] += block
        p[bias, spin] -= block
        p[spin, bias] -= block


def fit_together(one: Record, other: Record, exactly: bool = False) -> bool:
    """Whether two directions are as far apart as they should be, which holds at any attitude: within what their
    calibration allows, or `exactly`, within their noise."""
    seen, known = (math.acos(np.clip(np.dot(one[name], other[name]), -1, 1)) for name in ("seen", "known"))
    if exactly:
        return max(abs(seen - known), abs(one.stretch), abs(other.stretch)) < 3 * math.sqrt(one.noise + other.noise)
    return abs(seen - known) < _LEAST_MISFIT + 3 * math.sqrt(one.own_variance + other.own_variance)
