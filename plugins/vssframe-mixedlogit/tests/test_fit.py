"""The search for the maximum: methods, starts, deviations near zero, and odd sizes."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import vssframe as vf
from vssframe_mixedlogit import MixedLogit

DRAWS = np.random.default_rng(5).normal(size=(150, 80, 2))


@pytest.fixture(scope="module")
def model(columns):
    return MixedLogit(**columns)


def test_given_draws_reproduce_the_likelihood_and_its_hessian(simulate, model, plain):
    table, draws = simulate(), DRAWS.copy()
    table["person"] = (7 * table.person + 11) % 150  # First appearance is not sorted order.
    untouched = table.copy()
    fit = model.fit(table, draws=draws)

    def at(shift):
        return plain().log_likelihood(table, fit.params + shift, DRAWS)

    steps = 1e-3 * np.eye(5)
    hessian = [[at(a + b) - at(a - b) - at(b - a) + at(-a - b) for a in steps] for b in steps]
    assert fit.log_likelihood == pytest.approx(at(0), rel=1e-12)
    assert all(at(step) < at(0) > at(-step) for step in steps)
    expected = np.linalg.inv(np.array(hessian) / -4e-6)
    assert fit.classical_covariance.to_numpy() == pytest.approx(expected, rel=1e-3, abs=1e-7)
    assert table.equals(untouched)
    assert (draws == DRAWS).all()


@pytest.mark.parametrize("sequence", ["sobol", "halton", "pseudo"])
def test_seed_and_sequence_reproduce_the_likelihood(simulate, model, sequence):
    fit = model.fit(simulate(), 100, None, sequence=sequence)
    again = model.log_likelihood(simulate(), fit.params, 100, fit.seed, sequence=sequence)
    assert again == pytest.approx(fit.log_likelihood, rel=1e-12)
    assert again != model.log_likelihood(simulate(), fit.params, 100, 1, sequence=sequence)


def test_result_records_every_run_in_the_reported_parameters(simulate, model):
    fit = model.fit(simulate(), 1000)
    result, sizes = fit.result, [now.sample_size for now in fit.result.history]
    assert [now.iteration for now in result.history] == list(range(result.nit + 1))
    assert sizes[0] < sizes[-1] == result.sample_size == 1000
    assert result.history[-1].x == pytest.approx(fit.params.values)
    assert -150 * result.fun == pytest.approx(fit.log_likelihood)
    assert result.nfev < model.fit(simulate(), 1000, method="saa-bfgs").result.nfev / 2


def test_deviations_are_never_negative(simulate, model, plain):
    at_zero = 0
    for seed in range(12):
        table = simulate(seed=seed, deviations=(0, 0))
        fit = model.fit(table, draws=DRAWS)
        assert fit.converged
        assert (fit.params[["sd.b", "sd.c"]] >= 0).all()
        assert fit.log_likelihood == pytest.approx(plain().log_likelihood(table, fit.params, DRAWS))
        for name in fit.params.index[fit.params == 0]:
            at_zero += 1
            assert name in fit.notes[0]
            nearby = fit.params + 1e-3 * (fit.params.index == name)
            assert plain().log_likelihood(table, nearby, DRAWS) < fit.log_likelihood
    assert at_zero


@pytest.mark.parametrize("method", ["auto", "saa-bfgs"])
@pytest.mark.parametrize("deviation", [0.0, -1.0, 15.0])
def test_deviations_leave_a_bad_start(simulate, model, method, deviation):
    """On these draws the slope in a deviation is exactly zero at zero."""
    draws = np.concatenate((DRAWS, -DRAWS), axis=1)
    start = {"sd.b": deviation, "sd.c": deviation}
    fit = model.fit(simulate(), draws, method=method, start=start)
    assert fit.converged
    assert fit.params.values == pytest.approx(model.fit(simulate(), draws).params.values, abs=1e-3)


def test_start_is_used(simulate, model, truth):
    fit = model.fit(simulate(), DRAWS, start=truth, max_iter=0)
    assert fit.params.values == pytest.approx(truth.values)
    assert not fit.converged


def test_multistart_escapes_a_plateau_that_holds_one_start(plain):
    model = plain(random={"b": "censored-normal"})
    table = model.simulate({"a": -1, "b": 1, "sd.b": 1}, 200, 6)
    estimator, start = MixedLogit(**model.arguments), {"b": -4.0, "sd.b": 0.6}
    single = estimator.fit(table, 512, start=start)
    several = estimator.fit(table, 512, start=start, starts=12)
    assert not single.converged
    assert several.converged
    assert several.log_likelihood == pytest.approx(
        estimator.fit(table, 512).log_likelihood, abs=0.01
    )
    assert "Of 12 starts" in several.summary()


@pytest.mark.parametrize(
    "method",
    [
        "saa-bfgs",
        "saa-ng",
        vf.compose(),
        vf.compose(direction="lbfgs", sample_scheduler="geometric", precision_estimator="delta"),
        vf.compose(sample_scheduler={"name": "geometric", "initial": 4, "fresh": True}),
    ],
)
def test_other_methods_reach_the_same_fit(simulate, model, method):
    fit = model.fit(simulate(), DRAWS, method=method)
    assert fit.converged
    assert fit.params.values == pytest.approx(model.fit(simulate(), DRAWS).params.values, abs=1e-3)


def test_delta_estimator_is_the_radius_plus_the_bias(simulate, model, plain):
    fit = model.fit(simulate(), DRAWS, method=vf.compose(precision_estimator="delta"))
    each = np.exp(plain().draw_logs(simulate(), fit.params, DRAWS))
    variance = (each.var(axis=1, ddof=1) / (80 * each.mean(axis=1) ** 2)).sum()
    assert 150 * fit.result.precision == pytest.approx(1.959964 * variance**0.5 + variance / 2)


def test_row_order_and_labels_do_not_matter(simulate, columns):
    table, model = simulate(), MixedLogit(**columns, constants=True)
    messy = table.assign(
        situation=table.situation - table.groupby("person").situation.transform("min"),
        person="p" + table.person.astype(str),
        chosen=table.chosen.map({0: "No", 1: "yes"}),
        available=table.available == 1,
    ).sample(frac=1, random_state=0)
    assert model.fit(messy, 64).table().equals(model.fit(table, 64).table())
    order = [int(name[1:]) for name in messy.person.unique()]
    assert model.fit(messy, DRAWS[order]).params.equals(model.fit(table, DRAWS).params)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("people", "situations", "count"), [(150, 5, 1), (1, 500, 64), (1, 500, 1), (25, 900, 200)]
)
def test_one_draw_one_person_and_long_panels(simulate, model, plain, people, situations, count):
    table = simulate(people, situations)
    draws = np.random.default_rng(0).normal(size=(people, count, 2))
    fit = model.fit(table, draws)
    assert fit.log_likelihood == pytest.approx(plain().log_likelihood(table, fit.params, draws))
    # One person with one draw shows only the sum of a mean and its deviation's part.
    assert fit.converged or (people == count == 1 and "singular" in fit.message)
    assert fit.params["a"] == pytest.approx(-1, abs=0.4)
    assert "Log-likelihood" in model.fit(table, count).summary()


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "situations"), [("censored-normal", 2), ("uniform", 1)])
def test_small_samples_converge_despite_kinks_and_misleading_pilots(plain, truth, kind, situations):
    model = plain(random={"b": kind, "c": "normal"})
    estimator, params = MixedLogit(**model.arguments), {**truth, "sd.b": 1.5, "sd.c": 2}
    tables = [model.simulate(params, 100, situations, seed) for seed in range(20)]
    fits = [estimator.fit(table, 300) for table in tables]
    # So few choices can leave a censored coefficient all but unidentified.
    assert sum(not fit.converged for fit in fits) <= (kind == "censored-normal")
    for fit, table in zip(fits, tables, strict=True):
        assert fit.log_likelihood > estimator.log_likelihood(table, params, 300)


def test_fits_run_side_by_side(simulate, model):
    def fit(seed):
        return model.fit(simulate(), 400, seed).log_likelihood

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(fit, range(3))) == [fit(seed) for seed in range(3)]


def test_unfinished_fit_says_so(simulate, model):
    fit = model.fit(simulate(), max_iter=2)
    assert (fit.converged, fit.result.nit) == (False, 2)
    assert "NOT CONVERGED. Reached max_iter = 2" in fit.summary()
    assert fit.std_errors.isna().all()


@pytest.mark.parametrize("share", [1.0, 0.05])
@pytest.mark.parametrize("random", [{}, {"b": "normal"}, {"b": "censored-normal"}])
@pytest.mark.parametrize("draws", [64, "auto"])
def test_separation_is_not_a_clean_fit(simulate, columns, share, random, draws):
    table = simulate()
    table["leak"] = table.chosen * (table.situation < share * table.situation.max() + 1)
    fit = MixedLogit(**columns | {"fixed": ["a", "leak"], "random": random}).fit(table, draws)
    assert not fit.converged
    assert "separat" in fit.message
    assert fit.std_errors.isna().all()


def test_singular_hessian_names_its_parameters(simulate, model):
    fit = model.fit(simulate(), np.concatenate((DRAWS[..., :1], np.ones((150, 80, 1))), axis=2))
    assert not fit.converged
    assert "singular or not definite, mainly along c, sd.c" in fit.message
