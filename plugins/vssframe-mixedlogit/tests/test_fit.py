"""Fits to simulated choices."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import vssframe as vf
from vssframe_mixedlogit import MixedLogit

DRAWS = np.random.default_rng(5).normal(size=(150, 80, 2))


@pytest.fixture(scope="module")
def model(columns):
    return MixedLogit(**columns)


def test_known_parameters_are_recovered(simulate, model):
    fit = model.fit(simulate(1500, 8), draws=256)
    assert fit.converged
    assert list(fit.params.index) == list(fit.std_errors.index) == ["a", "b", "c", "sd.b", "sd.c"]
    assert (abs(fit.params - [-1, 0.5, 1, 0.8, 1.2]) < 3.5 * fit.std_errors).all()
    assert (fit.std_errors < 0.06).all()


def test_given_draws_reproduce_the_likelihood_and_its_hessian(simulate, model, log_likelihood):
    table, draws = simulate(), DRAWS.copy()
    table["person"] = 149 - table.person  # First appearance is not sorted order.
    untouched = table.copy()
    fit = model.fit(table, draws=draws)

    def at(shift):
        return log_likelihood(table, fit.params.to_numpy() + shift, DRAWS)

    steps = 1e-3 * np.eye(5)
    hessian = [[at(a + b) - at(a - b) - at(b - a) + at(-a - b) for a in steps] for b in steps]
    assert fit.log_likelihood == pytest.approx(at(0), rel=1e-12)
    assert all(at(step) < at(0) > at(-step) for step in steps)
    expected = np.linalg.inv(np.array(hessian) / -4e-6)
    assert fit.covariance.to_numpy() == pytest.approx(expected, rel=1e-3, abs=1e-7)
    assert table.equals(untouched)
    assert (draws == DRAWS).all()


def test_deviations_are_never_negative(simulate, model, log_likelihood):
    at_zero = 0
    for seed in range(12):
        table = simulate(seed=seed, deviations=(0, 0))
        fit = model.fit(table, draws=DRAWS)
        assert fit.converged
        assert (fit.params[["sd.b", "sd.c"]] >= 0).all()
        assert fit.log_likelihood == pytest.approx(log_likelihood(table, fit.params.values, DRAWS))
        assert (fit.std_errors.isna() == (fit.params == 0)).all()
        assert len(fit.result.history) == fit.result.nit + 1
        at_zero += (fit.params == 0).any()
    assert at_zero


@pytest.mark.parametrize(
    "method",
    [
        "saa-bfgs",
        "saa-ng",
        vf.compose(direction="lbfgs", sample_scheduler="geometric", precision_estimator="delta"),
        vf.compose(sample_scheduler={"name": "geometric", "initial": 4, "fresh": True}),
    ],
)
def test_other_methods_reach_the_same_fit(simulate, model, method):
    fit = model.fit(simulate(), DRAWS, method=method)
    assert fit.converged
    assert fit.params.values == pytest.approx(model.fit(simulate(), DRAWS).params.values, abs=1e-3)


def test_delta_estimator_is_the_radius_plus_the_bias(simulate, model):
    fit = model.fit(simulate(), DRAWS, method=vf.compose(precision_estimator="delta"))
    expected = 1.959964 * fit.simulation_error - fit.simulation_bias
    assert fit.simulation_bias < 0
    assert 150 * fit.result.precision == pytest.approx(expected)


def test_sobol_draws_vary_less_than_pseudo_random_ones(simulate, model):
    table = simulate()
    spread = {
        kind: np.std([model.fit(table, 128, s, sequence=kind).log_likelihood for s in range(10)])
        for kind in ("sobol", "pseudo")
    }
    assert 0 < spread["sobol"] < spread["pseudo"] / 2


def test_units_row_order_and_labels_do_not_matter(simulate, model):
    table = simulate()
    clean = model.fit(table, DRAWS)
    messy = table.assign(
        b=table.b * 1e4,
        a=table.a.where(table.available == 1),
        situation=table.situation - table.groupby("person").situation.transform("min"),
        person="p" + table.person.astype(str),
        chosen=table.chosen.map({0: "No", 1: "yes"}),
        available=table.available == 1,
    ).sample(frac=1, random_state=0)
    order = [int(name[1:]) for name in messy.person.unique()]
    fit = model.fit(messy, DRAWS[order])
    assert (fit.params * [1, 1e4, 1, 1e4, 1]).values == pytest.approx(clean.params.values, 1e-4)


def test_fits_run_side_by_side(simulate, model):
    def fit(seed):
        return model.fit(simulate(), 400, seed).log_likelihood

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(fit, range(3))) == [fit(seed) for seed in range(3)]


def test_unfinished_fit_says_so(simulate, model):
    fit = model.fit(simulate(), max_iter=2)
    assert not fit.converged
    assert "NOT CONVERGED. Reached max_iter" in fit.summary()
    assert fit.std_errors.isna().all()


@pytest.mark.parametrize("share", [1.0, 0.05])
@pytest.mark.parametrize("random", [{}, {"b": "normal"}])
def test_separation_is_not_a_clean_fit(simulate, columns, share, random):
    table = simulate()
    table["leak"] = table.chosen * (table.situation < share * table.situation.max() + 1)
    fit = MixedLogit(**columns | {"fixed": ["a", "leak"], "random": random}).fit(table, 64)
    assert not fit.converged
    assert "separat" in fit.message
