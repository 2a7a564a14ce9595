"""Answers, multipliers and verdicts, against closed forms, SLSQP and linear programs."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse, special
from scipy.optimize import LinearConstraint, NonlinearConstraint

import vssframe as vf
from vssframe import plugin
from vssframe_constraints import Constrained, ExpectedConstraint

METHODS = {entry.name for entry in plugin.registered() if entry.kind == "method"}
ROWS = np.random.default_rng(0).normal(size=(2000, 3))
ROWS += [1, 2, 3] - ROWS.mean(axis=0)
CENTRE = np.array([1.0, 2.0, 3.0])


def distance(x, xi):
    return np.square(x - xi).sum(axis=1)


def nearest(constraints, jac=True, bounds=None):
    gradient = (lambda x, xi: 2 * (x - xi)) if jac else None
    return Constrained(vf.Expectation(distance, ROWS, gradient, bounds=bounds), constraints)


def square(x):
    return x @ x


ROOT = 14**0.5
CLOSED_FORMS = {
    "none": ([], CENTRE, []),
    "plane": (LinearConstraint([1, 1, 1], 3, 3), [0, 1, 2], [2]),
    "ub": (LinearConstraint([1, 1, 1], ub=3), [0, 1, 2], [2]),
    "lb": (LinearConstraint([1, 1, 1], 9, 20), [2, 3, 4], [-2]),
    "slack": (LinearConstraint([[1, 1, 1], [1, -1, 0]], [0, -1.5], 6.5), CENTRE, [0, 0]),
    "point": (LinearConstraint(np.eye(3), 1, 1), [1, 1, 1], [0, 2, 4]),
    "sparse": (LinearConstraint(sparse.eye(3).tocsr(), ub=1.5), [1, 1.5, 1.5], [0, 1, 3]),
    "ball": (NonlinearConstraint(square, -np.inf, 1), CENTRE / ROOT, [ROOT - 1]),
    "sphere": (
        NonlinearConstraint(square, 25, 25, lambda x: 2 * x),
        5 * CENTRE / ROOT,
        [ROOT / 5 - 1],
    ),
    "outside": (NonlinearConstraint(square, 25, np.inf), 5 * CENTRE / ROOT, [ROOT / 5 - 1]),
    "kinks": (NonlinearConstraint(lambda x: np.abs(x).sum(), 0, 2), [0, 0.5, 1.5], [3]),
    "dict": ({"type": "ineq", "fun": lambda x: 3 - x.sum()}, [0, 1, 2], [-2]),
    "mean": (ExpectedConstraint(lambda x, xi: xi @ x, ub=7), CENTRE / 2, [1]),
    "means": (
        ExpectedConstraint(lambda x, xi: xi * x, [2, 0, 3], [2, 9, 3]),
        [2, 2, 1],
        [-2, 0, 4 / 3],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("start", [0.0, 30.0])
@pytest.mark.parametrize("jac", [True, False])
@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_forms_from_any_start(name, jac, start):
    constraints, x, multipliers = CLOSED_FORMS[name]
    result = vf.minimize(nearest(constraints, jac), np.full(3, start), seed=0)
    assert result.success
    assert result.x == pytest.approx(x, abs=2e-4)
    assert result.multipliers == pytest.approx(multipliers, abs=2e-3)
    assert result.violation < 1e-5 if "mean" in name else result.violation < 1e-6
    assert result.fun == pytest.approx(distance(result.x, ROWS).mean(), rel=1e-12)
    assert result.jac == pytest.approx(2 * (result.x - CENTRE), abs=1e-5)


@pytest.mark.slow
@settings(max_examples=25)
@given(
    seed=st.integers(0, 9999),
    kinds=st.lists(
        st.sampled_from(["equal", "rows", "ball", "mean"]), min_size=1, max_size=3, unique=True
    ),
    spread=st.sampled_from([0, 3]),
    has_jac=st.booleans(),
    kept=st.booleans(),
)
def test_slsqp_on_the_same_sample_agrees_in_any_units(seed, kinds, spread, has_jac, kept):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 7))
    a, units = rng.normal(size=(400, n)), 10.0 ** rng.uniform(-spread, spread, n)
    y, inner = a @ rng.normal(0, 2, n) + rng.normal(size=400), rng.normal(size=n) / 2
    rows, bounds = rng.normal(size=(n + 1, n)), np.c_[inner - rng.random(n), np.full(n, np.inf)]
    risk = 1.5 * np.square(a @ inner).mean()

    def stated(u, mean, kept=False):
        found = {
            "equal": LinearConstraint(rows[0] / u, *[rows[0] @ inner] * 2, kept),
            "rows": LinearConstraint(rows[1:] / u, -np.inf, rows[1:] @ inner + 0.3, kept),
            "ball": NonlinearConstraint(lambda x: square(x / u), -np.inf, square(inner) + 0.5),
            "mean": mean,
        }
        return [found[kind] for kind in kinds]

    ours = stated(
        units, ExpectedConstraint(lambda x, d: np.square(d[0] @ (x / units)), ub=risk), kept
    )
    linear = [one for one in ours if isinstance(one, LinearConstraint)]

    def require_inside(x):
        for one in linear:
            slack = 1e-12 * np.abs(one.A) @ np.abs(x) * (one.lb == one.ub)
            assert ((one.lb - slack <= one.A @ x) & (one.A @ x <= one.ub + slack)).all()

    def fun(x, d):
        if kept:
            require_inside(x)
        return np.hypot(1, d[0] @ (x / units) - d[1])

    def jac(x, d):
        return (d[0] @ (x / units) - d[1]) / fun(x, d) @ d[0] / len(d[1]) / units

    peer = optimize.minimize(
        lambda x: np.hypot(1, a @ x - y).mean(),
        inner,
        method="SLSQP",
        bounds=bounds,
        constraints=stated(1, NonlinearConstraint(lambda x: np.square(a @ x).mean(), 0, risk)),
        tol=1e-11,
    )
    problem = vf.Expectation(fun, (a, y), jac if has_jac else None, bounds=bounds * units[:, None])
    result = vf.minimize(
        Constrained(problem, ours), (inner + rng.exponential(3, n)) * units, seed=seed
    )
    assert result.success
    assert result.fun == pytest.approx(peer.fun, rel=2e-5)
    assert result.x / units == pytest.approx(peer.x, abs=5e-3)
    for now in result.history:
        require_inside(now.x)


def returns(size, n):
    rng = np.random.default_rng(0)
    common = rng.normal(size=(size, 2)) @ rng.normal(size=(2, n)) * 0.03
    return common + rng.normal(size=(size, n)) * rng.uniform(0.03, 0.1, n) + rng.uniform(0, 0.02, n)


@pytest.mark.slow
@pytest.mark.parametrize("as_mean", [False, True])
def test_cvar_portfolio_is_the_linear_program(as_mean):
    r, tail = returns(400, 6), 0.1
    wanted = np.quantile(r.mean(axis=0), 0.7)
    program = optimize.linprog(
        np.r_[np.zeros(6), 1, np.full(400, 1 / (400 * tail))],
        np.vstack([np.c_[-r, -np.ones(400), -np.eye(400)], np.r_[-r.mean(axis=0), np.zeros(401)]]),
        np.r_[np.zeros(400), -wanted],
        [np.r_[np.ones(6), np.zeros(401)]],
        [1],
        [(0, None)] * 6 + [(None, None)] + [(0, None)] * 400,
    )

    def loss(p, r):
        return p["level"] + np.maximum(-r @ p["w"] - p["level"], 0) / tail

    def jac(p, r):
        beyond = (-r @ p["w"] > p["level"]) / tail
        return {"w": -beyond @ r / len(r), "level": 1 - beyond.mean()}

    gain = LinearConstraint(np.r_[r.mean(axis=0), 0], wanted)
    if as_mean:
        gain = ExpectedConstraint(lambda p, r: r @ p["w"], wanted)
    whole = LinearConstraint(np.r_[np.ones(6), 0], 1, 1)
    problem = Constrained(vf.Expectation(loss, r, jac, bounds={"w": (0, None)}), [whole, gain])
    result = vf.minimize(problem, {"w": np.zeros(6), "level": 0.0}, seed=0)
    assert result.success
    assert result.fun == pytest.approx(program.fun, rel=1e-4)
    assert result.params["w"] == pytest.approx(program.x[:6], abs=5e-3)
    expected = [-program.eqlin.marginals[0], program.ineqlin.marginals[-1]]
    assert result.multipliers == pytest.approx(expected, rel=0.05)


def test_long_only_portfolio_needs_few_passes():
    r = returns(50_000, 20)

    def jac(x, r):
        return -5 * np.exp(-5 * r @ x) @ r / len(r)

    stated = {"bounds": [(0, 1)] * 20, "constraints": LinearConstraint(np.ones(20), 1, 1)}
    peer = optimize.minimize(
        lambda x: np.exp(-5 * (r @ x)).mean(),
        np.ones(20) / 20,
        jac=lambda x: jac(x, r),
        tol=1e-12,
        **stated,
    )
    utility = vf.Expectation(lambda x, r: np.exp(-5 * (r @ x)), r, jac, bounds=stated["bounds"])
    result = vf.minimize(Constrained(utility, stated["constraints"]), np.zeros(20), seed=0)
    assert result.x == pytest.approx(peer.x, abs=1e-4)
    assert ((result.x == 0) == (peer.x < 1e-9)).all()
    assert result.nfev + result.njev < (peer.nfev + peer.njev) * len(r) / 4


def with_a_limit_on_risk(r, share):
    """Return a portfolio problem, whose risk is at most this share of that of even weights."""
    n, most = r.shape[1], share * (r.mean(axis=1) ** 2).mean()
    utility = vf.Expectation(
        lambda x, r: np.exp(-5 * (r @ x)),
        r,
        lambda x, r: -5 * np.exp(-5 * (r @ x)) @ r / len(r),
        bounds=[(0, None)] * n,
    )
    risk = ExpectedConstraint(
        lambda x, r: (r @ x) ** 2, ub=most, jac=lambda x, r: 2 * (r @ x) @ r / len(r)
    )
    return Constrained(utility, [LinearConstraint(np.ones(n), 1, 1), risk])


def test_a_residual_that_is_all_but_gone_does_not_send_the_run_back():
    problem = with_a_limit_on_risk(returns(100_000, 20), 0.8)
    result = vf.minimize(problem, np.full(20, 0.05), seed=6)
    gaps = [np.abs(now.x - result.x).max() for now in result.history if now.sample_size == 100_000]
    assert result.success
    assert (gaps <= np.minimum.accumulate(gaps) + 1e-4).all()


@pytest.mark.parametrize("seed", [7, 35, 41])
def test_a_first_multiplier_that_is_far_too_large_is_soon_given_up(seed):
    rng, size = np.random.default_rng(seed), 30_000
    r = rng.normal(size=(size, 20)) * rng.uniform(0.03, 0.1, 20)
    r += 0.02 * rng.normal(size=(size, 1)) + rng.uniform(0, 0.02, 20)
    result = vf.minimize(with_a_limit_on_risk(r, 1), np.full(20, 0.05), seed=seed)
    assert result.success
    assert sum(now.sample_size == size for now in result.history) < 10


@pytest.mark.parametrize("method", sorted(METHODS & {"vss-bfgs", "btrda", "ra", "saa-bfgs"}))
@pytest.mark.parametrize("name", ["plane", "ub", "ball", "mean"])
def test_other_methods(name, method):
    constraints, x, multipliers = CLOSED_FORMS[name]
    result = vf.minimize(nearest(constraints), np.full(3, 4.0), method, tol=1e-5, seed=0)
    assert result.success
    assert result.x == pytest.approx(x, abs=1e-3)
    assert result.multipliers == pytest.approx(multipliers, abs=1e-2)


def test_rows_that_repeat_or_meet_in_one_corner():
    twice = [
        LinearConstraint([[1, 1, 1], [2, 2, 2]], [3, 6], [3, 6]),
        LinearConstraint([1, 1, 1], ub=3),
    ]
    corner = [LinearConstraint(np.eye(3), ub=0), LinearConstraint([1, 1, 1], ub=0)]
    for constraints, x in ((twice, [0, 1, 2]), (corner, [0, 0, 0])):
        result = vf.minimize(nearest(constraints), [9, -1, 1], seed=0)
        assert result.success
        assert result.x == pytest.approx(x, abs=1e-5)
        rows = np.vstack([one.A for one in constraints])
        assert result.jac + result.multipliers @ rows == pytest.approx(0, abs=1e-4)


def test_a_set_of_one_point_without_multipliers():
    result = vf.minimize(nearest(NonlinearConstraint(square, -1, 0)), [1, 1, 1], seed=0)
    assert result.success
    assert result.x == pytest.approx(0, abs=1e-5)


def test_an_objective_that_falls_faster_than_the_penalty_rises():
    steep = vf.Expectation(lambda x, xi: -xi @ x**4, ROWS)
    result = vf.minimize(
        Constrained(steep, NonlinearConstraint(lambda x: x, -1, 1)), [0.5] * 3, seed=0
    )
    assert result.success
    assert np.abs(result.x) == pytest.approx(1)


def test_a_limit_that_is_steep_at_the_start_only():
    limit = NonlinearConstraint(lambda x: np.exp(x.sum()), 0, np.exp(3))
    result = vf.minimize(nearest(limit), [10, 10, 10], seed=0)
    assert result.success
    assert result.x == pytest.approx([0, 1, 2], abs=1e-4)


def test_a_chance_constraint_is_not_given_up_where_it_is_level():
    demand = np.random.default_rng(0).normal(100, 30, (4000, 2))
    cost = vf.Expectation(lambda x, d: np.full(len(d), x.sum()), demand, bounds=[(0, None)] * 2)
    chance = ExpectedConstraint(lambda x, d: (d > x).any(axis=1), ub=0.05)
    result = vf.minimize(Constrained(cost, chance), [300, 300], seed=0)
    assert (demand > result.x).any(axis=1).mean() <= 0.05
    assert result.fun == pytest.approx(2 * (100 + 30 * special.ndtri(0.95**0.5)), rel=0.02)


INFEASIBLE = {
    r"no x meets constraints\[0\] and constraints\[1\]\[1\]\.": [
        LinearConstraint([1, 1, 0], 2),
        LinearConstraint([[0, 0, 1], [1, 1, 0]], ub=1),
    ],
    r"no x meets constraints\[0\]\[0\] and constraints\[0\]\[1\]": LinearConstraint(
        np.ones((2, 3)), [1, 2], [1, 2]
    ),
    r"constraints\[0\] within the bounds of x\[0\], x\[1\]\.": LinearConstraint([1, 1, 0], 30),
    r"constraints\[0\] is 8.33333, above its ub of 1": [
        NonlinearConstraint(square, 0, 1),
        LinearConstraint([1, 1, 1], 5),
    ],
    r"draws: constraints\[1\] is .*above its ub of 0.5, and": [
        NonlinearConstraint(square, 0, 99),
        ExpectedConstraint(lambda x, xi: (x[0] - xi[:, 0]) ** 2, ub=0.5),
    ],
}


@pytest.mark.slow
@pytest.mark.parametrize("message", INFEASIBLE)
def test_infeasible_problems_name_the_constraint(message):
    result = vf.minimize(nearest(INFEASIBLE[message], bounds=[(-9, 9)] * 3), np.zeros(3), seed=0)
    assert result.status is vf.Status.INFEASIBLE
    assert result.violation > 0.4
    assert re.search(message, result.message)


def test_a_run_that_is_cut_short_says_what_is_violated():
    result = vf.minimize(nearest(CLOSED_FORMS["ball"][0]), [30, 30, 30], seed=0, max_iter=1)
    assert result.status is vf.Status.MAX_ITER
    assert "x does not meet the constraints: constraints[0] is" in result.message
    assert result.violation == pytest.approx(square(result.x) - 1)


def test_unbounded_along_a_plane():
    problem = Constrained(
        vf.Expectation(lambda x, xi: xi @ x, ROWS), LinearConstraint([1, 1, 1], 1, 1)
    )
    assert vf.minimize(problem, np.zeros(3), seed=0).status is vf.Status.DIVERGED


@pytest.mark.parametrize("budget", [1, 40, 300, 1000, 5000, 20_000, 40_000])
@pytest.mark.parametrize("name", ["ub", "ball", "mean"])
def test_any_budget_is_kept(name, budget):
    result = vf.minimize(nearest(CLOSED_FORMS[name][0]), np.full(3, 5.0), seed=0, max_cost=budget)
    assert result.cost <= budget
    assert not result.success or result.x == pytest.approx(CLOSED_FORMS[name][1], abs=2e-4)
