"""The answers of ``run.geometry`` beside closed forms, and the use that is made of ``hess``."""

import numpy as np
import pytest
import reference_errors as ref
from problems import first_point as first_of_any_size
from scipy.special import expit

import vssframe as vf
from vssframe.plugin import Smoothness

RNG = np.random.default_rng(0)
DRAWS = RNG.normal(1, 1, 300)
DESIGN = np.c_[np.ones(3000), RNG.normal(size=(3000, 3)) * [1, 30, 1e-3] + [0, 200, 0]]
CHOSEN = 1.0 * (RNG.random(3000) < expit(DESIGN[:, 1]))


def first_point(problem, x):
    return first_of_any_size(problem, x).on(problem.n_max)


def hessian(x, d):
    p = expit(d[0] @ x)
    return (d[0].T * p * (1 - p)) @ d[0] / len(p)


def logit(hess=None):
    return vf.Expectation(
        lambda x, d: np.logaddexp(0, d[0] @ x) - d[1] * (d[0] @ x),
        (DESIGN, CHOSEN),
        lambda x, d: (expit(d[0] @ x) - d[1])[:, None] * d[0],
        hess=hess,
    )


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize(
    ("shape", "found"),
    [
        (np.cosh, Smoothness.SMOOTH),
        (np.abs, Smoothness.KINKS),
        (lambda t: np.floor(t) ** 2, Smoothness.JUMPS),
        (np.zeros_like, Smoothness.FLAT),
    ],
)
def test_smoothness_in_any_unit(shape, found, unit):
    point = first_point(vf.Expectation(lambda x, xi: shape(x[0] / unit - xi), DRAWS), [1.5 * unit])
    assert point.run.geometry.smoothness(point) is found


@pytest.mark.parametrize("hess", [None, hessian, lambda x, d: 3 * hessian(x, d)])
def test_hessian_products_are_true_whatever_hess_says(hess):
    point = first_point(logit(hess), [0.1, 0.5, 0.0, 20.0])
    moves, products = point.run.geometry.hessian_products(point, np.diag([1, 1, 1e-2, 1e3]))
    assert products == pytest.approx(moves @ hessian(point.x, (DESIGN, CHOSEN)), rel=1e-3)


def test_jacobian_of_what_is_read_from_a_point():
    point = first_point(logit(), [0.1, 0.5, 0.001, 20.0])
    jacobian = point.run.geometry.jacobian(point, lambda other: other.gradient)
    assert jacobian == pytest.approx(hessian(point.x, (DESIGN, CHOSEN)), rel=1e-3)


def test_lower_points_are_found_only_where_there_are_some():
    problem = vf.Expectation(lambda x, xi: (x[0] - xi) ** 2, DRAWS)
    high, low = first_point(problem, [9.0]), first_point(problem, [DRAWS.mean()])
    assert high.run.geometry.descend(high, np.array([-1.0]))[0].x == [1]
    assert high.run.geometry.race(high, [high.moved([x]) for x in (12, 5, 2)]).x == [2]
    assert high.run.geometry.neighbours(high).lower.value < high.value
    assert low.run.geometry.descend(low, np.array([0.1]))[0] is low
    assert low.run.geometry.neighbours(low, oblique=True).lower is None


@pytest.mark.parametrize("factor", [1, 0.5, 1.02])
def test_validate_calls_hess_and_is_not_misled_by_a_wrong_one(factor):
    def hess(x, d):
        rows.append(len(d[1]))
        return factor * hessian(x, d)

    rows, problem = [], logit(hess)
    best, covariance = ref.newton_sandwich(ref.logit, DESIGN, CHOSEN)
    errors = np.sqrt(np.diag(covariance))
    result = vf.minimize(problem, np.zeros(4), seed=0)
    rows.clear()
    assert (result.x - best) / errors == pytest.approx(0, abs=0.01)
    assert vf.validate(problem, result, seed=0).x_std_errors == pytest.approx(errors, rel=3e-3)
    assert sum(rows) >= len(CHOSEN)
