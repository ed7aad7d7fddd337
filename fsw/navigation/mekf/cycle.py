"""One cycle of the filter: fuse the oldest cycle of the delay buffer, and predict the output from there."""

import math
from typing import Annotated

from fsw.navigation.delay_buffer import ATTITUDE, RATE, VECTOR, Buffer, cycle_at, push, sample_at
from fsw.navigation.mekf.fusion import fuse
from fsw.navigation.mekf.kalman import total_variance
from fsw.navigation.mekf.lead_gyro import fuse_lead_gyro, is_too_noisy_to_lead
from fsw.navigation.mekf.measurements import rate_innovation
from fsw.navigation.mekf.propagation import has_gyro, propagate
from fsw.navigation.mekf.state import ATTITUDE_ERROR, BODY_RATE, NO_ALERT, SETTINGS, FilterState
from fsw.navigation.mekf.tuning import FLOOR_DECAY_TIME, LARGEST_FLOOR, LOST_SIGMA
from protocol.core.jit import Array, Grid, Record, Table, entry, kernel
from protocol.core.vectors import add, put, vector

Settings = Annotated[Table, SETTINGS]


@entry
def advance(
    state: FilterState, buffer: Buffer, settings: Settings, torque: Array, time: float, stored_momentum: Array
) -> bool:
    """Push the present cycle into the buffer, and fuse the oldest. Returns whether Python must review the outcome."""
    push(buffer, time, torque, stored_momentum)
    _run_cycle(state, buffer, settings[0], 0, True, VECTOR)

    # While directions calibrate one another, the linearised covariance shrinks faster than the error does. So the
    # reported uncertainty has a floor that decays slowly, unless an attitude sensor is being fused.
    core = state.core[0]
    cycle = cycle_at(buffer, 0)
    sigma = _attitude_sigma(state.gaussian.covariance)
    decayed = core.uncertainty_floor * math.exp(-abs(cycle.elapsed) / FLOOR_DECAY_TIME)
    core.uncertainty_floor = max(decayed, min(sigma, LARGEST_FLOOR * settings[0].alignment))
    needs_review = sigma > LOST_SIGMA
    for index, sensor in enumerate(state.sensors):
        source = buffer.sources[index]
        if source.kind == ATTITUDE and sensor.streak > 0 and cycle.time - sensor.accepted_at < source.interval:
            core.uncertainty_floor = 0.0
        if sensor.alert != NO_ALERT:
            needs_review = True
    return needs_review


@entry
def fuse_oldest(state: FilterState, buffer: Buffer, settings: Settings, propagating: bool) -> None:
    """Fuse the oldest cycle. A filter that has just started there is not `propagating`, and skips the gyros too."""
    _run_cycle(state, buffer, settings[0], 0, propagating, VECTOR)


@entry
def predict_output(
    delayed_memory: Array,
    output_memory: Array,
    output: FilterState,
    buffer: Buffer,
    settings: Settings,
    attitude: Array,
    rate: Array,
    bias: Array,
) -> float:
    """The output predictor: copy the filter from the fusion horizon, and run the copy on to the present.

    `output` views `output_memory`. Directions wait for the horizon, which loses little. It sets `attitude`, `rate`
    and `bias`, and returns the uncertainty of the attitude, or NaN before the start.
    """
    put(output_memory, delayed_memory)
    for step in range(1, len(buffer.cycles)):
        _run_cycle(output, buffer, settings[0], step, True, ATTITUDE)

    core, mean = output.core[0], output.gaussian.mean
    lead = int(core.lead_gyro)
    put(attitude, core.attitude)
    put(rate, vector(mean[BODY_RATE:]))
    if lead >= 0:
        put(bias, vector(mean[int(output.blocks[lead]) :]))
        if core.since_gyro == 0.0 and _is_only_fresh_gyro(buffer, lead):
            # The calibrated sample is the output, whatever later updates did to the rate.
            put(rate, add(rate, rate_innovation(output, lead, sample_at(buffer, len(buffer.cycles) - 1, lead))))
    if not core.started:
        return math.nan
    return max(_attitude_sigma(output.gaussian.covariance), core.uncertainty_floor)


@entry
def fusion_horizon(state: FilterState, buffer: Buffer) -> tuple[float, bool]:
    """The time of the oldest cycle, and whether a gyro was working then."""
    return cycle_at(buffer, 0).time, has_gyro(state.core[0], buffer)


@kernel
def _run_cycle(
    state: FilterState, buffer: Buffer, settings: Record, step: int, propagating: bool, last_kind: int
) -> None:
    """Propagate through one cycle of the buffer, and fuse its samples of each kind up to `last_kind`."""
    if propagating:
        propagate(state, buffer, settings, cycle_at(buffer, step))
    for index, source in enumerate(buffer.sources):
        sample = sample_at(buffer, step, index)
        if math.isnan(sample.value[0]) or source.kind > last_kind or (source.kind == RATE and not propagating):
            continue
        if source.kind != RATE or sample.share < 1.0 or is_too_noisy_to_lead(state, buffer, step, index):
            fuse(state, buffer, settings.gate, step, index)
        else:
            fuse_lead_gyro(state, buffer, settings, step, index)


@kernel
def _attitude_sigma(covariance: Grid) -> float:
    return math.sqrt(abs(total_variance(covariance, ATTITUDE_ERROR)))


@kernel
def _is_only_fresh_gyro(buffer: Buffer, gyro: int) -> bool:
    """Whether this gyro has a sample in the present cycle, and no other gyro has."""
    for index, source in enumerate(buffer.sources):
        has_sample = math.isfinite(sample_at(buffer, len(buffer.cycles) - 1, index).value[0])
        if source.kind == RATE and has_sample != (index == gyro):
            return False
    return True
