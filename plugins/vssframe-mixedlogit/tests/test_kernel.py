"""The compiled likelihood and draws, against NumPy and SciPy."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from vssframe.plugin import Meter
from vssframe_mixedlogit import MixedLogit, _draws, _lanes, _normals, _threads
from vssframe_mixedlogit._draws import Draws
from vssframe_mixedlogit._likelihood import Likelihood


def evaluate(columns, table, params, draws, seed=0):
    """Return the evaluation at `params`, the number of people, the scales and the meter."""
    choices = MixedLogit(**columns)._choices(table)
    scales = np.concatenate((choices.scales, choices.scales[1:]))
    likelihood = Likelihood(choices, Draws.requested(draws, "sobol", choices.people, 2))
    meter = Meter(5)
    return likelihood.open(seed, meter).at(params * scales, 0, 0.0), choices.people, scales, meter


def generated(people, count, random, sequence, seed=0, start=0):
    stream = Draws((people, count, random), sequence).stream(seed, 0)
    parts = [
        block.draws[: len(block.people) * random * block.stride].reshape(-1, block.stride).copy()
        for block in stream.blocks(range(people), start, count)
    ]
    return np.concatenate(parts)[:, : count - start].reshape(people, random, -1)


def test_vector_exp_and_log():
    @numba.njit
    def apply(x, exps, logs):
        for i in range(0, x.size, _lanes.WIDTH):
            _lanes.store(exps, i, _lanes.exp(_lanes.load(x, i)))
            _lanes.store(logs, i, _lanes.log(_lanes.load(exps, i)))

    x = np.concatenate((np.linspace(-700, 700, 6400), np.linspace(-2, 2, 6400)))
    exps, logs = np.empty_like(x), np.empty_like(x)
    apply(x, exps, logs)
    np.testing.assert_allclose(exps, np.exp(x), rtol=1e-14)
    np.testing.assert_allclose(logs, np.log(exps), rtol=1e-15, atol=1e-15)


def test_normal_quantiles_from_centre_to_both_extremes():
    low = np.geomspace(1, 2**31, 1600).astype(np.int64) - 1
    bits = np.concatenate((low, 2**32 - 1 - low)).astype(np.uint32)
    out, keys = np.empty(bits.size), np.zeros((1, 1), np.uint64)
    _normals.fill_normals(bits[None], keys, 0, bits.size, _normals.quantile_polynomial(), out)
    np.testing.assert_allclose(out, special.ndtri((bits + 0.5) / 2**32), atol=1e-8)


def test_sobol_draws_are_stratified_and_differ_between_people():
    uniform = special.ndtr(generated(40, 64, 3, "sobol"))
    assert (np.sort((uniform * 64).astype(int), axis=2) == np.arange(64)).all()
    assert np.unique(uniform).size == uniform.size


def test_pseudo_random_draws_are_independent_normals():
    draws = generated(20, 5000, 2, "pseudo").reshape(40, -1)
    assert stats.kstest(draws.ravel(), "norm").pvalue > 1e-3
    lagged = np.vstack((draws[:, 1:], draws[:, :-1]))
    assert np.abs(np.corrcoef(lagged) - np.eye(80)).max() < 5 / 5000**0.5


@pytest.mark.parametrize("sequence", ["sobol", "pseudo"])
def test_draws_made_on_demand_equal_stored_ones(monkeypatch, sequence):
    stored = generated(700, 100, 2, sequence)
    monkeypatch.setattr(_draws, "_MOST_KEPT", 0)
    assert (generated(700, 100, 2, sequence, start=37) == stored[:, :, 37:]).all()


@given(
    people=st.integers(1, 6),
    situations=st.sampled_from([8, 30, 900]),
    count=st.integers(1, 70),
    cut=st.integers(1, 70),
    magnitude=st.sampled_from([0.0, 1.0, 20.0, 1e4]),
    seed=st.integers(0, 999),
)
def test_likelihood_equals_numpy_for_long_panels_and_huge_utilities(
    simulate, columns, log_likelihood, people, situations, count, cut, magnitude, seed
):
    rng = np.random.default_rng(seed)
    table, params = simulate(people, situations, seed), magnitude * rng.normal(size=5)
    draws = rng.normal(size=(people, count, 2))
    evaluation, _, _, meter = evaluate(columns, table, params, draws)
    for size in sorted({min(cut, count), count}):
        expected = log_likelihood(table, params, draws[:, :size])
        assert -people * evaluation.value(size) == pytest.approx(expected, rel=1e-11, abs=1e-11)
    assert meter.nfev == count


@pytest.mark.parametrize(("situations", "magnitude"), [(5, 1), (600, 1), (5, 40)])
def test_gradient_equals_differences_of_numpy(
    simulate, columns, log_likelihood, situations, magnitude
):
    table, params = simulate(9, situations), magnitude * np.array([-1, 0.4, 0.9, 0.7, -1.1])
    draws = np.random.default_rng(0).normal(size=(9, 45, 2))
    evaluation, people, scales, _ = evaluate(columns, table, params, draws)
    evaluation.value(13)
    expected = [
        (log_likelihood(table, params + h, draws) - log_likelihood(table, params - h, draws)) / 2e-6
        for h in 1e-6 * np.eye(5)
    ]
    assert -people * scales * evaluation.gradient(45) == pytest.approx(expected, rel=1e-5, abs=1e-6)


def test_non_finite_parameters_give_no_finite_value(simulate, columns):
    for bad in (np.nan, np.inf, 1e308):
        with np.errstate(all="ignore"):
            evaluation = evaluate(columns, simulate(5, 300), np.array([bad, 0, 0, 1, 1]), 40)[0]
            assert not np.isfinite(evaluation.value(40))


def test_delta_method_matches_its_formula_and_the_spread_over_draws(
    simulate, columns, draw_likelihoods, log_likelihood
):
    table, params = simulate(60, 2), np.array([-1, 0.5, 1, 0.8, 1.2])
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(60, 100, 2))
    error = evaluate(columns, table, params, draws)[0].uncertainty(np.array([100]))
    each = np.exp(draw_likelihoods(table, params, draws))
    variance = (each.var(axis=1, ddof=1) / (100 * each.mean(axis=1) ** 2)).sum()
    assert (60**2 * error.variance[0], 60 * error.bias[0]) == pytest.approx(
        (variance, variance / 2)
    )

    exact = -60 * evaluate(columns, table, params, 2**15)[0].value(2**15)
    repeats = [log_likelihood(table, params, rng.normal(size=draws.shape)) for _ in range(600)]
    assert np.std(repeats) == pytest.approx(variance**0.5, rel=0.2)
    assert exact - np.mean(repeats) == pytest.approx(variance / 2, abs=4 * stats.sem(repeats))


def test_result_does_not_depend_on_the_thread_count(simulate, columns, monkeypatch):
    fits = []
    for threads in (1, 3):
        monkeypatch.setattr(_threads, "_threads", lambda threads=threads: threads)
        fits.append(MixedLogit(**columns).fit(simulate(), draws=400))
    assert fits[0].params.tolist() == fits[1].params.tolist()
