"""On a large sample the default steps on gradients alone. Its answers and verdicts stay true."""

import numpy as np
import pytest
import reference_errors as ref
from scipy import optimize
from scipy.special import expit
from simulations import fingerprint

import vssframe as vf

ROWS = 20_000
RNG = np.random.default_rng(0)
DESIGN = np.c_[np.ones(ROWS), RNG.normal(size=(ROWS, 3))]
INDEX = DESIGN @ [0.3, 1, -2, 0]
CHOSEN = 1.0 * (RNG.random(ROWS) < expit(INDEX))
MEASURED = INDEX + RNG.normal(size=ROWS)
ZEROS = np.zeros(4)
BEST, COVARIANCE = ref.newton_sandwich(ref.logit, DESIGN, CHOSEN)


def logit(design=DESIGN, chosen=CHOSEN, form="mean", **options):
    return ref.linear(ref.logit, design, chosen, form, **options)


def errors_off(x, best=BEST, covariance=COVARIANCE):
    return np.abs((x - best) / np.sqrt(np.diag(covariance))).max()


@pytest.mark.slow
def test_two_full_passes_of_values_and_few_of_gradients_reach_newtons_answer():
    rng, rows = np.random.default_rng(1), 150_000
    design = np.c_[np.ones(rows), rng.normal(size=(rows, 5)) + rng.normal(size=(rows, 1))]
    chosen = 1.0 * (rng.random(rows) < expit(design @ rng.normal(0, 0.5, 6)))
    problem, truth = logit(design, chosen), ref.newton_sandwich(ref.logit, design, chosen)
    runs = [
        vf.minimize(problem, np.zeros(6), tol=t, seed=s) for s in range(3) for t in (None, 1e-5)
    ]
    for run in runs:
        assert run.success
        assert errors_off(run.x, *truth) < 0.02
        assert run.fun == pytest.approx(ref.logit(design @ run.x, chosen)[0].mean(), rel=1e-14)
        assert run.nfev < 2.5 * rows  # One for fun, and one to compare the gradient with.
    assert np.mean([run.njev for run in runs]) < 4.5 * rows


@pytest.mark.parametrize("seed", range(4))
def test_units_change_nothing(seed):
    units = 10 ** np.random.default_rng(seed).uniform(-6, 6, 4)
    result = vf.minimize(logit(DESIGN * units), ZEROS, seed=seed)
    assert result.success
    assert errors_off(result.x * units) < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_bounds_give_scipys_answer(seed):
    bounds = [(0, 0.2), (-1, 2), (-1.5, 0), (0, 1)]
    best = optimize.minimize(
        lambda b: (
            ref.logit(DESIGN @ b, CHOSEN)[0].mean(),
            (expit(DESIGN @ b) - CHOSEN) @ DESIGN / ROWS,
        ),
        ZEROS,
        jac=True,
        bounds=bounds,
        tol=1e-14,
    )
    result = vf.minimize(logit(bounds=bounds), ZEROS, seed=seed)
    assert result.success
    assert result.x == pytest.approx(best.x, abs=1e-4)


@pytest.mark.parametrize("form", ["together", "none"])
def test_values_that_cost_nothing_more_are_in_the_history(form):
    result = vf.minimize(logit(form=form), ZEROS, seed=0)
    assert errors_off(result.x) < 0.01
    assert np.isfinite([now.fun for now in result.history]).all()


def test_slow_steps_whose_values_are_unread_are_not_examined_as_a_kink():
    mixing = np.eye(4) + 2 * np.tri(4, k=-1).T
    design, best = DESIGN @ mixing, np.linalg.solve(mixing, BEST)
    slow = vf.compose(direction="gradient", sample_scheduler="fixed")
    result = vf.minimize(logit(design), 0.99 * best, slow, seed=0, max_iter=20)
    norms = [now.gradient_norm for now in result.history]
    assert norms[-1] > norms[-7] / 2
    assert np.isnan([now.fun for now in result.history[2:]]).all()
    assert result.status is vf.Status.MAX_ITER


@pytest.mark.parametrize("seed", range(4))
def test_a_gradient_without_its_small_penalty_is_no_success(seed):
    problem = vf.Expectation(
        lambda b, d: ref.logit(d[0] @ b, d[1])[0] + 2e-4 * b @ b,
        (DESIGN, CHOSEN),
        lambda b, d: ref.logit(d[0] @ b, d[1])[1] @ d[0] / len(d[1]),
    )
    assert vf.minimize(problem, ZEROS, seed=seed).status is vf.Status.WRONG_GRADIENT


def test_separation_is_no_success():
    design = np.c_[DESIGN[:, :3], (np.arange(ROWS) < 60) * CHOSEN]
    result = vf.minimize(logit(design), ZEROS, seed=0)
    assert result.status is vf.Status.DIVERGED
    assert "x[3]" in result.message


def test_a_median_regression_reaches_the_linear_programs_answer():
    rough = np.linalg.lstsq(DESIGN, MEASURED, rcond=None)[0]
    gaps = MEASURED - DESIGN @ rough
    best = rough + ref.quantile_fit(DESIGN, gaps, 0.5, np.ones(ROWS), np.abs(gaps))
    result = vf.minimize(ref.linear(ref.quantile(0.5), DESIGN, MEASURED), ZEROS, seed=0)
    assert result.success
    assert result.x == pytest.approx(best, abs=0.05 * ROWS**-0.5)


@pytest.mark.parametrize("tol", [None, 1e-5])
def test_a_missing_value_that_the_gradient_hides_is_no_success(tol):
    problem = vf.Expectation(
        lambda b, d: (d[0] @ b - d[1]) ** 2,
        (DESIGN, np.r_[np.nan, MEASURED[1:]]),
        lambda b, d: 2 * np.nan_to_num(d[0] @ b - d[1]) @ d[0] / len(d[1]),
    )
    result = vf.minimize(problem, ZEROS, tol=tol, seed=0)
    assert result.status is vf.Status.NOT_FINITE
    assert np.isfinite(result.fun)


@pytest.mark.parametrize("seed", range(3))
def test_a_gradient_that_goes_on_beyond_the_domain_does_not_lead_out_of_it(seed):
    returns = np.r_[-0.5, np.random.default_rng(0).normal(0.02, 0.05, ROWS - 1)]
    problem = vf.Expectation(
        lambda x, r: -np.log1p(x[0] * r), returns, lambda x, r: -r / (1 + x[0] * r)
    )
    best = optimize.brentq(lambda x: (returns / (1 + x * returns)).mean(), 0, 2 - 1e-9)
    result = vf.minimize(problem, [0.0], seed=seed)
    assert result.success
    assert result.x == pytest.approx([best], abs=1e-4)


@pytest.mark.parametrize("passes", [3, 9, 15])
def test_a_spent_budget_leaves_the_value_of_x(passes):
    result = vf.minimize(logit(), ZEROS, seed=0, max_cost=passes * ROWS)
    assert result.status is vf.Status.MAX_COST
    assert result.cost <= passes * ROWS
    assert np.isfinite(result.fun)


def hessian(b, d):
    return d[0].T * ref.logit(d[0] @ b, d[1])[2] @ d[0] / len(d[1])


@pytest.mark.parametrize("hess", [None, hessian])
def test_a_checkpoint_resumes_at_any_step_and_knows_its_function(hess, tmp_path):
    whole = vf.minimize(logit(hess=hess), ZEROS, seed=0)
    assert np.isnan(whole.history[-2].fun)
    for steps in (whole.nit - 3, whole.nit - 1):
        vf.minimize(logit(hess=hess), ZEROS, seed=0, max_iter=steps, checkpoint=tmp_path / "run")
    other = ref.linear(lambda z, y: ref.logit(2 * z, y), DESIGN, CHOSEN)
    with pytest.raises(vf.InputError, match="another problem"):
        vf.minimize(other, ZEROS, checkpoint=tmp_path / "run")
    resumed = vf.minimize(logit(hess=hess), ZEROS, checkpoint=tmp_path / "run")
    assert fingerprint(resumed) == fingerprint(whole)
