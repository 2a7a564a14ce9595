"""The stopping test that grows the sample until x is known well enough."""

import known_solutions as known
import numpy as np
import pytest
from problems import centroid, squares, squares_jac
from scipy import stats
from simulations import METHODS, normal_pairs

import vssframe as vf

Z95 = stats.norm.ppf(0.975)
QUANTILE_SPREAD = np.sqrt(0.75 * 0.25) / stats.norm.pdf(known.ORDER, 100, 20)


def to_accuracy(method="auto", **options):
    return vf.compose(method, stopping_test={"name": "x-accuracy", **options})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "accuracy", "spread"),
    [(known.regression, 0.15, np.sqrt(3 + 16 / 9)), (known.newsvendor, 1.5, QUANTILE_SPREAD)],
)
def test_accuracy_is_met_at_its_rate_with_little_more_than_the_size_needed(make, accuracy, spread):
    rates, size = known.accuracy_met(make, range(100), accuracy)
    assert (rates >= 0.9).all(), rates
    assert 0.9 < size / (Z95 * spread / accuracy) ** 2 < 2


@pytest.mark.parametrize("method", sorted({"saa-bfgs", "vss-bfgs", "btrda", "ra"} & set(METHODS)))
def test_other_schedulers_follow_the_growing_sample(method):
    problem = vf.Expectation(squares, normal_pairs, squares_jac, n_max=10**9)
    result = vf.minimize(problem, [9, 9], to_accuracy(method, accuracy=0.02, relative=True), seed=0)
    assert result.success
    assert 0.9 < result.sample_size / (Z95 / 0.02) ** 2 < 2
    assert result.x == pytest.approx([1, 2], abs=0.04)


def test_ceiling_that_is_too_low_is_a_failure_that_says_what_is_needed():
    result = vf.minimize(centroid(2000), [0, 0], to_accuracy(accuracy=0.01), seed=0)
    assert (result.status, result.sample_size) == (vf.Status.INACCURATE, 2000)
    needed = int(result.message.split("about ")[1].split()[0].replace(",", ""))
    assert needed == pytest.approx((Z95 / 0.01) ** 2, rel=0.1)


@pytest.mark.parametrize(
    "fun",
    [lambda x, xi: (x.sum() - xi[:, 0]) ** 2, lambda x, xi: x @ x + 3 * (xi[:, 0] > x[0] + 1)],
    ids=["valley", "jumps"],
)
def test_unknown_accuracy_is_never_a_success(fun):
    problem = vf.Expectation(fun, normal_pairs, n_max=10**9)
    result = vf.minimize(problem, [0, 0], to_accuracy(accuracy=0.5), seed=0)
    assert result.status in (vf.Status.INACCURATE, vf.Status.STALLED)
    assert result.sample_size < 10_000


def test_no_noise_needs_no_more_draws():
    problem = vf.Expectation(
        lambda x, xi: (x[0] - 3) ** 4 + x[0] ** 2 + xi, stats.norm(), n_max=10**6
    )
    result = vf.minimize(problem, [0.0], to_accuracy(accuracy=1e-6), seed=0)
    assert (result.success, result.sample_size) == (True, 200)
    assert result.x == pytest.approx([2], abs=1e-6)
