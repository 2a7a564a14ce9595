"""What a fit and the likelihood-ratio test say when simulation or weights could mislead."""

import attrs
import numpy as np
import pytest
from scipy import integrate, stats

from vssframe import InputError
from vssframe_mixedlogit import MixedLogit

NAMES = {"choice": "chosen", "alternative": "alt", "situation": "situation", "panel": "person"}


def test_too_few_plain_draws_are_named_and_the_advice_works(simulate, columns):
    table, model = simulate(60, 60, deviations=(2, 3)), MixedLogit(**columns)
    notes = " ".join(model.fit(table, 100, placement="population").notes)
    assert "can mislead a comparison of models" in notes
    assert "fewer than 10 effective draws" in notes
    assert "standard error" in notes
    assert "the placement 'posterior'" in notes
    assert model.fit(table, 100, placement="posterior").notes == ()


def test_a_bias_that_exceeds_the_error_is_reported(plain):
    """With many people, the errors of their few draws average out, but the bias does not."""
    model = plain(random={"b": "normal"})
    table = model.simulate({"a": -1, "b": 1, "sd.b": 1}, 5000, 3)
    estimator = MixedLogit(**model.arguments)
    fit, exact = estimator.fit(table, 30, sequence="pseudo"), estimator.fit(table, 64)
    assert (fit.simulation_errors < 0.3 * fit.std_errors).all()
    assert (abs(fit.params - exact.params) > 0.3 * fit.std_errors).any()
    assert "Simulation error and bias reach" in fit.notes[-1]


def test_significance_that_depends_on_the_draws(simulate, columns):
    table = simulate()
    fit = MixedLogit(**columns).fit(table, 40, placement="population")
    assert not any("significance" in note for note in fit.notes)
    # Weights that are counts scale every z, and no estimate.
    table["weight"] = (1.96 / fit.table().z["sd.c"]) ** 2
    model = MixedLogit(**columns, weights="weight")
    fit = model.fit(table, 40, placement="population", errors="hessian")
    assert "significance at 5% of sd.c." in fit.notes[-1]


@pytest.fixture(scope="module")
def pairs(plain):
    """Between two alternatives, only the sum of their constants' variances matters."""
    table = plain(random={"b": "normal"}).simulate({"a": -1, "b": 0, "sd.b": 0}, 150, 8)
    table = table[table.alt < "y"].assign(w=lambda t: t.alt == "w", x=lambda t: t.alt == "x")
    rng = np.random.default_rng(0)
    utility = rng.normal(size=150)[table.person] * table.w - table.a + rng.gumbel(size=len(table))
    return table.assign(chosen=utility == utility.groupby(table.situation).transform("max"))


def test_spreads_that_give_the_same_variances_are_refused(pairs):
    both = MixedLogit(**NAMES, fixed=["a"], random=dict.fromkeys("wx", "normal"), held={"x": 0})
    with pytest.raises(InputError, match=r"cannot identify 'sd\.w', 'sd\.x'"):
        both.fit(pairs)
    one = MixedLogit(
        **NAMES, fixed=["a"], random=dict.fromkeys("wx", "normal"), held={"x": 0, "sd.x": 0.3}
    )
    assert one.fit(pairs, 128).notes == ()


@pytest.mark.slow
@pytest.mark.parametrize("placement", ["posterior", "population"])
def test_a_model_that_only_noise_identifies(pairs, placement):
    """One choice of each person, between two constants, gives one share for two parameters."""
    model = MixedLogit(**NAMES | {"panel": None}, random={"w": "normal"})
    table = pairs.assign(chosen=pairs.chosen.where(pairs.person > 40, pairs.w))
    fits = [model.fit(table, 128, seed, placement=placement) for seed in range(4)]
    assert not any(fit.converged for fit in fits)
    assert all("sd.w" in fit.message for fit in fits)


def test_a_fit_that_runs_away_names_the_parameters(simulate, columns):
    """People who always choose by b, or against it, want a deviation without bound."""
    table = simulate(40, 8).query("available == 1")
    utility = table.b * (-1) ** table.person
    table = table.assign(chosen=utility == utility.groupby(table.situation).transform("max"))
    fit = MixedLogit(**NAMES, random={"b": "normal"}).fit(table)
    assert not fit.converged
    assert "sd.b" in fit.message
    assert fit.result.nit < 300


def test_an_outlier_is_no_runaway(simulate, columns):
    table = simulate()
    worst = table.query("available == 1 and chosen == 0").index[0]
    fits = [
        MixedLogit(**columns).fit(table.assign(a=table.a.where(table.index != worst, size)))
        for size in (50, 1e5)
    ]
    assert fits[1].converged
    assert fits[1].params.values == pytest.approx(fits[0].params.values, abs=0.01)


def test_a_deviation_of_zero_is_identified(simulate, columns):
    fits = [MixedLogit(**columns).fit(simulate(200, 8, s, (0, 1)), 128) for s in range(10)]
    assert sum(fit.params["sd.b"] < 0.02 for fit in fits) >= 2
    assert all(fit.converged and fit.std_errors["sd.b"] > 0.05 for fit in fits)


@pytest.fixture(scope="module")
def nested(simulate, columns):
    table = simulate(60)
    return [
        MixedLogit(**columns, held=held).fit(table, 64, errors="hessian")
        for held in ({"b": 0.5}, {})
    ]


def with_figures(fits, statistic, error, bias=0.0):
    small = attrs.evolve(
        fits[0], log_likelihood=-100.0, log_likelihood_error=error, log_likelihood_bias=bias
    )
    large = attrs.evolve(
        fits[1],
        log_likelihood=statistic / 2 - 100,
        log_likelihood_error=error,
        log_likelihood_bias=0.0,
    )
    return small.likelihood_ratio_test(large)


@pytest.mark.parametrize(("statistic", "error", "bias"), [(4, 0.3, 0), (12, 1, 0), (15, 1, -1)])
def test_p_allows_for_simulation_error_and_bias(nested, statistic, error, bias):
    noise = stats.norm(-2 * bias, 2 * np.sqrt(2) * error)
    expected = integrate.quad(lambda x: stats.chi2.pdf(x, 1) * noise.sf(statistic - x), 0, 80)[0]
    test = with_figures(nested, statistic, error, bias)
    assert test["statistic"] == pytest.approx(statistic)
    assert test["p"] == pytest.approx(expected, rel=1e-3)
    assert test["p"] > 1.1 * stats.chi2.sf(statistic, 1)


def test_the_test_says_when_it_cannot_decide(nested):
    with pytest.warns(RuntimeWarning, match="cannot decide"):
        assert with_figures(nested, 9, 3)["p"] > 0.05
    assert with_figures(nested, 90, 3)["p"] < 1e-6


def test_weights_are_sampling_weights_unless_they_are_counts(simulate, columns):
    table, model = simulate(), MixedLogit(**columns | {"random": {}}, weights="weight")
    fit, counted = model.fit(table), model.fit(table, errors="hessian")
    assert fit.errors == "robust"
    assert "robust by person. They take the weights as sampling weights." in fit.summary()
    assert "They take the weights as counts of people." in counted.summary()
    table["weight"] *= 100
    assert model.fit(table).std_errors.values == pytest.approx(fit.std_errors.values)
    assert model.fit(table, errors="hessian").std_errors.values == pytest.approx(
        counted.std_errors.values / 10
    )
    larger = MixedLogit(**columns | {"random": {}, "fixed": ["a", "b"]}, weights="weight")
    small = model.fit(table)
    assert (small.aic, small.bic, small.rho_squared) == pytest.approx(
        (fit.aic, fit.bic, fit.rho_squared)
    )
    test, z = larger.fit(table).likelihood_ratio_test(small), larger.fit(table).table().z["b"]
    assert test["statistic"] == pytest.approx(z**2, rel=0.1)
    counts = [each.fit(table, errors="hessian") for each in (larger, model)]
    assert counts[0].likelihood_ratio_test(counts[1])["p"] < 0.05
