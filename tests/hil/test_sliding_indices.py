"""The mean and relative pointing indices against a sliding window that is worked out by brute force."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import trapezoid

from hil.verdict.indices import IndexSeries, PointingIndex

PERIOD = 0.1


def measured(index, errors, window, confidence=1.0, axes="xyz", cuts=()):
    measure = PointingIndex(IndexSeries(index, window, axes), confidence)
    for part in np.split(np.arange(errors.shape[1]), sorted(set(cuts))):
        measure.add(PERIOD * part, errors[:, part])
    return measure.value


def brute_force(errors, ticks, axes="xyz"):
    """The size of the relative error at each sample of each window."""
    errors = errors[["xyz".index(axis) for axis in axes]]
    windows = (errors[:, start : start + ticks + 1] for start in range(errors.shape[1] - ticks))
    return np.concatenate([np.linalg.norm(one - trapezoid(one)[:, None] / ticks, axis=0) for one in windows])


def disturbed(seed, count=400):
    """Noise and a random walk, with steps and with kicks that die away."""
    random = np.random.default_rng(seed)
    errors = random.normal(size=(3, count)) * random.choice([0, 1e-6, 1e-4])
    errors += np.cumsum(random.normal(size=(3, count)), axis=1) * random.choice([0, 1e-5])
    for start in random.integers(1, count, 3):
        decay = np.exp(-np.arange(count - start) / random.choice([0.5, 10, np.inf]))
        errors[:, start:] += np.outer(random.normal(size=3) * 1e-3, decay)
    return errors


CASES = st.integers(0, 2**32), st.integers(2, 399), st.sampled_from(["x", "yz", "xyz"]), st.lists(st.integers(1, 399))


@given(*CASES)
def test_the_peak_is_that_of_the_worst_window(seed, ticks, axes, cuts):
    errors = disturbed(seed)
    expected = brute_force(errors, ticks, axes).max()
    assert measured("RPE", errors, ticks * PERIOD, 1.0, axes, cuts) == pytest.approx(expected, rel=1e-9)


@given(*CASES, st.sampled_from([0.5, 0.68, 0.95, 0.997]))
def test_a_level_is_never_too_low_and_at_most_a_thousandth_too_high(seed, ticks, axes, cuts, confidence):
    errors = disturbed(seed)
    expected = np.quantile(brute_force(errors, ticks, axes), confidence, method="inverted_cdf")
    found = measured("RPE", errors, ticks * PERIOD, confidence, axes, cuts)
    assert expected - 1e-15 <= found <= expected * 1.00101 + 1e-12


def test_a_window_of_very_many_samples_has_nearly_the_same_level():
    errors = disturbed(3, 4000)
    expected = np.quantile(brute_force(errors, 2500), 0.95)
    assert measured("RPE", errors, 2500 * PERIOD, 0.95, cuts=[2601, 3000]) == pytest.approx(expected, rel=0.002)


def test_the_first_window_counts_though_it_ends_between_samples():
    errors = np.outer([1, 0, 0], np.arange(50) == 0)
    assert measured("MPE", errors, 2.5 * PERIOD) == pytest.approx(0.5 / 2.5)


def test_memory_does_not_grow_with_the_run():
    measure, errors = PointingIndex(IndexSeries("RPE", 1.0, "xyz"), 0.9), disturbed(0, 1000)
    tracemalloc.start()
    for block in range(100):
        measure.add(PERIOD * (1000 * block + np.arange(1000)), errors)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1_000_000  # the samples alone have 3.2 MB
