"""How many passes the standard errors take, and how true they are from a part of the rows."""

import gc
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import reference_errors as ref
from scipy import special

import vssframe as vf


def regression(rows, columns, seed=0):
    rng = np.random.default_rng(seed)
    a = np.c_[np.ones(rows), rng.normal(size=(rows, columns - 1))]
    return a, 1.0 * (rng.random(rows) < special.expit(a.sum(axis=1) / np.sqrt(columns)))


def counted(a, y, form, **options):
    """Return a logit, and the list of the numbers of rows that its functions are given."""
    seen = []

    def loss(eta, y):
        seen.append(len(y))
        return ref.logit(eta, y)

    return ref.linear(loss, a, y, form, **options), seen


def errors_and_passes(a, y, form, **options):
    (problem, seen), (x, exact) = (
        counted(a, y, form, **options),
        ref.newton_sandwich(ref.logit, a, y),
    )
    result = ref.result_at(problem, x)
    seen.clear()
    check = vf.validate(problem, result)
    return check.x_std_errors / np.diag(exact) ** 0.5, sum(seen) / len(y), check.message


@pytest.mark.parametrize("form", ["rows", "mean"])
@pytest.mark.parametrize("columns", [2, 30])
def test_small_data_is_exact_in_two_passes_for_each_variable(columns, form):
    ratios, passes, message = errors_and_passes(*regression(2000, columns), form)
    assert ratios == pytest.approx(1, rel=1e-3)
    assert passes <= 2 * columns + 10
    assert "leverage" not in message


@pytest.mark.parametrize(("factor", "most"), [(1, 30 + 15), (2, 60 + 15)])
def test_hess_saves_the_differences_unless_it_is_only_a_stand_in(factor, most):
    def hess(x, d):
        return factor * d[0].T * ref.logit(d[0] @ x, d[1])[2] @ d[0] / len(d[1])

    ratios, passes, _ = errors_and_passes(*regression(2000, 30), "mean", hess=hess)
    assert ratios == pytest.approx(1, rel=1e-3)
    assert passes <= most


@pytest.mark.slow
@pytest.mark.parametrize("form", ["rows", "mean"])
def test_a_part_of_large_data_serves_and_has_all_of_a_rare_category(form):
    a, y = regression(400_000, 8)
    rare = np.random.default_rng(1).permutation(len(y))[:, None] < [40, 2000]
    ratios, passes, message = errors_and_passes(np.c_[a, rare], y, form)
    assert ratios == pytest.approx(1, rel=0.02)
    assert passes < 14
    assert "chosen by their leverage" in message


@pytest.mark.parametrize("loss", [ref.logit, ref.quantile(0.5)], ids=["smooth", "kinks"])
def test_workers_change_no_bit(loss):
    a, y = regression(600, 3)
    problem = ref.linear(loss, a, y if loss is ref.logit else y + np.cos(np.arange(600)))
    result = vf.minimize(problem, np.zeros(3), seed=0)
    with ThreadPoolExecutor(2) as pool:
        shared = vf.validate(problem, result, executor=pool)
    assert (shared.x_covariance == vf.validate(problem, result).x_covariance).all()


def test_a_simulation_with_many_kinks_is_given_up_on_a_few_draws():
    problem = vf.Simulation(lambda x, rng: np.abs(x - rng.normal(size=8)).sum())
    result = vf.minimize(problem, np.ones(8), max_cost=2000, seed=0)
    check = vf.validate(problem, result, seed=0)
    assert np.isnan(check.x_std_errors).all()
    assert "need resamples, which would cost" in check.message
    assert check.cost < 1.5 * result.cost


def test_resamples_that_nobody_asked_for_do_not_run_for_hours():
    rng = np.random.default_rng(0)
    a, y = rng.normal(size=(3000, 60)), rng.normal(size=3000)
    problem = ref.linear(ref.quantile(0.5), a, y, "none")
    check = vf.validate(problem, ref.result_at(problem, np.zeros(60)))
    assert "give covariance='bootstrap'" in check.message
    assert check.cost < 100 * len(y)


def test_a_fit_and_its_errors_leave_no_memory_to_the_collector():
    problem = ref.linear(ref.logit, *regression(50_000, 3))
    vf.validate(problem, vf.minimize(problem, np.zeros(3), seed=0))  # It imports what it needs.
    gc.disable()
    tracemalloc.start()
    try:
        vf.validate(problem, vf.minimize(problem, np.zeros(3), seed=0))
        left = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
        gc.enable()
    assert left < 8 * 50_000
