"""Covariance inflation: which states could explain a sensor's disagreement, and how much variance they are given."""

from typing import NamedTuple

import numpy as np

from fsw.navigation.delay_buffer import ATTITUDE, RATE, VECTOR
from fsw.navigation.mekf.state import (
    ATTITUDE_ERROR,
    BODY_RATE,
    MAGNETOMETER_BIAS,
    MAGNETOMETER_SCALE,
    FilterState,
    variances_of,
)
from fsw.navigation.mekf.tuning import (
    GROSS_ERROR,
    INFLATION_MARGIN,
    LARGEST_DRIFT,
    SCALE_INFLATION_DIVISOR,
    WEAK_AXIS_FACTOR,
)


class Disagreement(NamedTuple):
    """The evidence about a sensor whose innovations are too large, or have a trend."""

    kind: int
    error: float  # the length of the innovation
    drift: float  # rad/s of rate error that would explain it
    stepped: bool  # its readings took one step that the gyro did not see, and stayed there
    along_field: bool  # it is a magnetometer whose innovation is mostly one of strength
    backed: bool  # a finer attitude sensor is being fused
    has_witness: bool  # another attitude or direction sensor is being fused
    strength: float  # T of a magnetometer's reference field


class Inflation(NamedTuple):
    """The sigmas whose squares are added to the covariance."""

    attitude: float  # rad
    drift: float  # rad/s; of the rate, and with it of the lead gyro's bias
    sensor: float  # of the first three states of the sensor's block: a gyro's bias, or any other's alignment
    magnetometer_bias: float = 0.0  # T
    magnetometer_scale: float = 0.0


def inflation_for(disagreement: Disagreement) -> Inflation:
    """The inflation that lets the filter correct whatever could explain a disagreement."""
    inflation = _share_blame(disagreement)
    if disagreement.kind != VECTOR:
        return inflation

    # A magnetometer's part goes to those of its states that can give such an error.
    own = inflation.sensor
    bias = own * disagreement.strength
    scale = own / SCALE_INFLATION_DIVISOR
    if disagreement.stepped:
        return inflation._replace(sensor=0.0, magnetometer_bias=bias)
    if disagreement.along_field:
        return inflation._replace(sensor=0.0, magnetometer_bias=bias, magnetometer_scale=scale)
    if disagreement.backed:
        return inflation._replace(magnetometer_bias=bias, magnetometer_scale=scale)
    return inflation


def _share_blame(disagreement: Disagreement) -> Inflation:
    """Share an error among the attitude, the rate and the sensor's own calibration."""
    error = disagreement.error
    if disagreement.kind == RATE:
        return Inflation(attitude=0.0, drift=0.0 if disagreement.backed else error, sensor=error)
    if disagreement.backed or (disagreement.stepped and disagreement.has_witness):
        return Inflation(attitude=0.0, drift=0.0, sensor=INFLATION_MARGIN * error)
    if disagreement.kind == ATTITUDE:
        return Inflation(attitude=INFLATION_MARGIN * error, drift=disagreement.drift, sensor=0.0)
    if disagreement.stepped or disagreement.along_field:
        return Inflation(attitude=error, drift=0.0, sensor=INFLATION_MARGIN * error)
    attitude = min(WEAK_AXIS_FACTOR * error, GROSS_ERROR)
    return Inflation(attitude=attitude, drift=min(disagreement.drift, LARGEST_DRIFT), sensor=error)


def inflate(state: FilterState, index: int, inflation: Inflation, has_gyro: bool) -> None:
    """Add an inflation for the sensor `index` to a filter's covariance."""
    variances = variances_of(state)
    block = variances[int(state.blocks[index]) :]
    variances[ATTITUDE_ERROR:BODY_RATE] += inflation.attitude**2
    block[:3] += inflation.sensor**2
    if inflation.magnetometer_bias or inflation.magnetometer_scale:
        block[MAGNETOMETER_BIAS : MAGNETOMETER_BIAS + 3] += inflation.magnetometer_bias**2
        block[MAGNETOMETER_SCALE : MAGNETOMETER_SCALE + 3] += inflation.magnetometer_scale**2
    inflate_rate(state, inflation.drift, has_gyro)


def inflate_rate(state: FilterState, sigma: float, has_gyro: bool) -> None:
    """Inflate the covariance for an error of the rate. With a gyro, that is the opposite error of its bias."""
    p = state.gaussian.covariance
    added = np.eye(3) * sigma**2
    rate = slice(BODY_RATE, BODY_RATE + 3)
    p[rate, rate] += added
    if has_gyro:
        block = int(state.blocks[int(state.core["lead_gyro"][0])])
        bias = slice(block, block + 3)
        p[bias, bias] += added
        p[bias, rate] -= added
        p[rate, bias] -= added
