"""Both tests against their definitions, computed from each draw's gradient."""

import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vssframe as vf
from vssframe import testing

NAMES = ["norm-test", "inner-product-test"]


def excess(name, each):
    g, size = each.mean(axis=0), len(each)
    if name == "norm-test":
        return each.var(axis=0, ddof=1).sum() / size / (0.5**2 * (g @ g))
    orthogonal = each - np.outer(each @ g, g) / (g @ g)
    return max(
        (each @ g).var(ddof=1) / size / (0.9**2 * (g @ g) ** 2),
        (orthogonal**2).sum() / (size - 1) / size / (5.84**2 * (g @ g)),
    )


@pytest.mark.parametrize("name", NAMES)
@given(seed=st.integers(0, 999), distance=st.floats(0.03, 2), n=st.sampled_from([1, 3, 80]))
def test_first_size_follows_the_definition_at_no_extra_cost(name, seed, distance, n):
    seen = []
    problem = vf.Expectation(
        lambda x, xi: ((x - xi) ** 2).sum(axis=1) / 2,
        lambda rng, size: rng.normal(size=(size, n)),
        lambda x, xi: seen.append(x - xi) or seen[-1],
        n_max=5000,
    )
    result = vf.minimize(problem, distance * np.eye(n)[0], name, seed=seed, max_iter=0)
    each, size = np.concatenate(seen), 32
    while size < 5000 and (ratio := excess(name, each[:size])) > 1:
        size = min(math.ceil(min(ratio, 10) * size), 5000)
    assert result.sample_size == size == result.njev


@pytest.mark.parametrize(
    ("draws", "grows"),
    [
        ([[1, 0], [1, 0]], False),
        ([[3, 0], [-1, 0]], True),
        ([[1, 5], [1, -5]], False),
        ([[1, 6], [1, -6]], True),
    ],
)
def test_each_side_of_the_inner_product_test(draws, grows):
    problem = vf.Expectation(
        lambda x, xi: xi @ x, lambda rng, size: np.resize(draws, (size, 2)), lambda x, xi: xi, 50
    )
    solver = vf.compose("inner-product-test", sample_scheduler={"initial": 2})
    assert (vf.minimize(problem, [0, 0], solver, max_iter=0).sample_size > 2) == grows


@pytest.mark.parametrize("name", NAMES)
@given(case=testing.cases(), data=st.data())
def test_any_options_reach_the_answer(name, case, data):
    scheduler = data.draw(testing.components(type(vf.compose(name).sample_scheduler)))
    result = vf.minimize(
        case.problem, case.x0, vf.compose(name, sample_scheduler=scheduler), seed=0
    )
    assert result.success
    assert result.x == pytest.approx(case.minimiser, abs=1e-4)


@pytest.mark.parametrize("gives_rows", [True, False])
def test_the_norm_test_holds_no_matrix_of_the_variables(gives_rows):
    n, draws = 3000, np.linspace(0, 1, 200)
    problem = vf.Expectation(
        lambda x, xi: x @ x / 2 - x.sum() * xi,
        draws,
        lambda x, xi: x - (xi[:, None] if gives_rows else xi.mean()),
    )
    solver = vf.compose("norm-test", direction="lbfgs")
    tracemalloc.start()
    result = vf.minimize(problem, np.zeros(n), solver, seed=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.x == pytest.approx(0.5)
    assert peak < 8 * n * n / 8
