"""Solvers drawn from the whole registry, on constraints and on functions of means."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, NonlinearConstraint

import vssframe as vf
from vssframe import plugin
from vssframe_constraints import Constrained, ExpectedConstraint

ROWS = np.random.default_rng(0).normal(size=(60, 2))
ROWS += [2, 2] - ROWS.mean(axis=0)
CONSTRAINTS = {
    "linear": LinearConstraint([1, 1], ub=2, keep_feasible=True),
    "nonlinear": NonlinearConstraint(lambda x: x @ x, -np.inf, 2),
    "expected": ExpectedConstraint(lambda x, xi: xi @ x, ub=4),
}


def names(kind):
    return st.sampled_from([entry.name for entry in plugin.registered() if entry.kind == kind])


@pytest.mark.slow
@settings(max_examples=60)
@given(
    slots=st.fixed_dictionaries(
        {},
        optional={
            slot: names(slot)
            for slot in ("direction", "step_rule", "sample_scheduler", "precision_estimator")
        },
    ),
    kind=st.sampled_from(sorted(CONSTRAINTS)),
    of_moments=st.booleans(),
    budget=st.sampled_from([None, None, 50, 3000]),
    seed=st.integers(0, 999),
)
def test_any_combination_is_refused_or_truthful(slots, kind, of_moments, budget, seed):
    problem = vf.Expectation(lambda x, xi: np.square(x - xi).sum(axis=1), ROWS)
    if of_moments:
        problem = pytest.importorskip("vssframe_moments").Moments(lambda x, xi: x - xi, ROWS)
    problem, refusal = Constrained(problem, CONSTRAINTS[kind]), ""
    try:
        result = vf.minimize(problem, [3, -0.5], vf.compose(**slots), 1e-4, seed, budget, 25)
    except vf.InputError as error:
        refusal = str(error)
    if refusal:
        assert "needs" in refusal
        return
    assert result.cost <= (budget or np.inf)
    assert kind != "linear" or all(now.x.sum() <= 2 for now in result.history)
    assert not result.success or result.x == pytest.approx([1, 1], abs=0.02)
