"""Gains and switching on cases worked by hand, and the methods on the paper's noisy problems."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vssframe as vf


def gains_used(method, gradients, values=(), **rule):
    """Run on scripted observations of one variable, and return each step over its gradient."""
    next_gradient, next_value = iter(gradients), itertools.chain(values, itertools.repeat(0.0))
    problem = vf.Simulation(
        lambda x, rng: next(next_value),
        lambda x, rng: next(next_gradient),
        n_max=1,
        common_random_numbers=False,
    )
    solver = vf.compose(method, step_rule=rule)
    history = vf.minimize(problem, [0.0], solver, max_iter=len(gradients) - 1).history
    return (-np.diff([now.x[0] for now in history]) / gradients[:-1]).tolist()


# The gradient turns at iterations 2 and 3, so s_k is 0, 0, 1, 2, 2.
TURNING = [1.0, 2.0, -1.0, 3.0, 1.0, 1.0]
ADAPTIVE = [101**-0.501, 102**-0.501, 1 / 103, 104 ** (-5 / 6), 1 / 105]
EXPECTED = {
    "harmonic": [1, 1 / 2, 1 / 3, 1 / 4, 1 / 5],
    "A": [k**-0.501 for k in range(101, 106)],
    "B": [0.1 * k**-0.501 for k in range(101, 106)],
    "C": [0.1, 0.1 / 2, 0.1 / 3, 0.1 / 4, 0.1 / 5],
    "D": [1, 1, 1 / 2, 1 / 3, 1 / 3],
    "E": [0.1, 0.1, 0.1 / 2, 0.1 / 3, 0.1 / 3],
    "F": ADAPTIVE,
    "G": [0.1 * gain for gain in ADAPTIVE],
}


@pytest.mark.parametrize("gains", EXPECTED)
def test_gain_sequences(gains):
    assert gains_used("sa", TURNING, gains=gains) == pytest.approx(EXPECTED[gains])


def test_scale_and_offset_can_be_replaced():
    assert gains_used("sa", [1.0] * 3, gain_scale=6, gain_offset=1) == pytest.approx([3, 2])


# Iteration 0 passes at length 1, iteration 1 at the fifth backtrack, iteration 2 never.
VALUES = [9, 8, *[8, 9, 9, 9, 9, 9, 7], *[7, 9, 9, 9, 9, 9, 9]]


@pytest.mark.parametrize(
    ("method", "gains", "after"),
    [
        ("gsls-1", "harmonic", [1 / 3, 1 / 4, 1 / 5]),
        ("gsls-2", "harmonic", [1, 1 / 2, 1 / 3]),
        ("gsls-1", "D", [1 / 2, 1 / 3, 1 / 3]),
        ("gsls-2", "D", [1, 1 / 2, 1 / 2]),
    ],
)
def test_switch_after_the_last_backtrack(method, gains, after):
    assert gains_used(method, TURNING, VALUES, gains=gains) == pytest.approx([1, 1 / 32, *after])


def test_switch_at_the_threshold_is_final():
    falling = itertools.count(0.0, -1.0)
    used = gains_used("gsls-1", [3.0, 2.0, 1.9, 5.0, 1.0], falling, threshold=2)
    assert used == pytest.approx([1, 1, 1 / 3, 1 / 4])


def noisy(fun, jac, sigma, log=None, **options):
    log = [] if log is None else log
    return vf.Simulation(
        lambda x, rng: log.append(("value", noise := rng.normal())) or fun(x) + sigma * noise,
        lambda x, rng: log.append(("jac", rng.random())) or jac(x) + rng.normal(0, sigma, x.size),
        n_max=3,
        common_random_numbers=False,
        **options,
    )


def convex(sigma, log=None, **options):
    """Problem 9, whose minimiser is 0."""
    return noisy(lambda x: (np.exp(x) - x).sum(), np.expm1, sigma, log, **options)


@pytest.mark.slow
@given(
    seed=st.integers(0, 999),
    sigma=st.floats(0.01, 1),
    method=st.sampled_from(["gsls-1", "gsls-2"]),
)
def test_never_switches_back_and_never_reuses_noise(seed, sigma, method):
    log = []
    result = vf.minimize(convex(sigma, log), [1.0, 0.5], method, seed=seed, max_iter=60)
    searching = [not np.isnan(now.fun) for now in result.history]
    assert searching == sorted(searching, reverse=True)
    assert (searching[0], searching[-1]) == (True, False)
    assert len(set(log)) == len(log) == result.nfev + result.njev


@pytest.mark.parametrize("method", ["gsls-1", "gsls-2", "sa"])
def test_strictly_convex_problem_within_the_budget(method):
    result = vf.minimize(convex(0.01), np.arange(1, 11) / 10, method, seed=0)
    assert (result.status, result.cost <= 1000) == (vf.Status.MAX_COST, True)
    assert np.linalg.norm(result.x) < 0.1
    assert result.fun == pytest.approx(10, abs=0.03)


def test_line_search_solves_beale_where_plain_gains_diverge():
    y, powers = np.array([1.5, 2.25, 2.625]), np.arange(1, 4)

    def jac(x):
        residuals = y - x[0] * (1 - x[1] ** powers)
        return 2 * np.array([x[1] ** powers - 1, x[0] * powers * x[1] ** (powers - 1)]) @ residuals

    beale = noisy(lambda x: ((y - x[0] * (1 - x[1] ** powers)) ** 2).sum(), jac, 0.01)
    assert vf.minimize(beale, [1, 1], "gsls-1", seed=0).x == pytest.approx([3, 0.5], abs=0.15)
    diverged = vf.minimize(beale, [1, 1], "sa", seed=0)
    assert (diverged.status, diverged.x.tolist()) == (vf.Status.DIVERGED, [1, 1])


def test_sa_projects_and_pays_for_one_value_only():
    result = vf.minimize(convex(0.1, bounds=[(0.5, 2), (-1, 1)]), [2.0, 1.0], "sa", seed=0)
    assert all(0.5 <= now.x[0] <= 2 and -1 <= now.x[1] <= 1 for now in result.history)
    assert result.x == pytest.approx([0.5, 0], abs=0.02)
    assert result.nfev == 3
