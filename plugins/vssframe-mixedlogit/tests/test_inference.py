"""Standard errors, intervals, tests and simulation errors, against formulas and repetition."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import vssframe as vf
from vssframe_mixedlogit import Fit, MixedLogit

DRAWS = np.random.default_rng(5).normal(size=(150, 40, 2))


@pytest.mark.parametrize("errors", ["robust", "clustered"])
def test_sandwich_equals_its_formula(simulate, columns, plain, errors):
    table = simulate().assign(town=lambda t: "t" + (t.person % 30).astype(str))
    model = MixedLogit(**columns, weights="weight", cluster="town")
    bread = model.fit(table, DRAWS, errors="hessian").covariance.to_numpy()
    fit = model.fit(table, DRAWS, errors=None if errors == "clustered" else errors)

    def logs(shift):
        return plain().person_logs(table, fit.params + shift, DRAWS)

    people = table.groupby("person").first()
    scores = pd.DataFrame([(logs(h) - logs(-h)) / 2e-6 for h in 1e-6 * np.eye(5)]).T
    groups = people.town if errors == "clustered" else people.index
    totals = scores.mul(people.weight, axis=0).groupby(groups).sum().to_numpy()
    meat = totals.T @ totals * len(totals) / (len(totals) - 1)
    assert fit.errors == errors
    assert fit.covariance.to_numpy() == pytest.approx(bread @ meat @ bread, rel=1e-4)


@pytest.mark.slow
def test_intervals_cover_at_their_rate(simulate, columns, truth):
    true = pd.concat([truth, truth[["b", "c"]].rename("wtp.{}".format)])
    covered = {"hessian": [], "robust": []}
    for seed in range(200):
        errors = "robust" if seed % 2 else "hessian"
        fit = MixedLogit(**columns).fit(simulate(250, 8, seed), 256, seed, errors=errors)
        table = pd.concat(
            [fit.table(0.9), fit.willingness_to_pay("a", 0.9).rename("wtp.{}".format)]
        )
        covered[errors].append((table.lower < true) & (true < table.upper))
    for hits in covered.values():
        assert np.mean(hits) == pytest.approx(0.9, abs=0.04)
    assert np.mean([*covered["hessian"], *covered["robust"]], axis=0) == pytest.approx(
        0.9, abs=0.07
    )


@pytest.mark.slow
@pytest.mark.parametrize("sequence", ["sobol", "halton", "pseudo", "given"])
def test_simulation_errors_match_the_spread_over_seeds(simulate, columns, sequence):
    table, model = simulate(200), MixedLogit(**columns)

    def fit(seed):
        if sequence == "given":
            return model.fit(table, np.random.default_rng(seed).normal(size=(200, 128, 2)))
        return model.fit(table, 128, seed, sequence=sequence)

    fits = [fit(seed) for seed in range(50)]
    values = np.array([[*f.params, f.log_likelihood] for f in fits])
    reported = np.array([[*f.simulation_errors, f.log_likelihood_error] for f in fits])
    ratios = np.sqrt((reported**2).mean(axis=0)) / values.std(axis=0, ddof=1)
    assert ((ratios > 0.7) & (ratios < 1.4)).all()
    bias = values[:, -1].mean() - model.fit(table, 2**14).log_likelihood
    expected = np.mean([f.log_likelihood_bias for f in fits])
    assert bias == pytest.approx(expected, abs=3.5 * stats.sem(values[:, -1]))
    assert (reported[:, -1].mean() < 0.8) == (sequence in ("sobol", "halton"))


@pytest.mark.slow
def test_auto_draws_meet_the_share_or_name_the_cap(simulate, columns):
    table, model = simulate(150, 12), MixedLogit(**columns)
    loose, tight = (model.fit(table, "auto", simulation_share=share) for share in (0.2, 0.01))
    assert loose.draws < tight.draws
    assert (tight.simulation_errors < 0.01 * tight.std_errors).all()
    assert "under 0.01" in tight.message
    assert (abs(tight.params - model.fit(table, 2**15, 1).params) < 0.04 * tight.std_errors).all()
    assert model.log_likelihood(table, tight.params, tight.draws) == pytest.approx(
        tight.log_likelihood, rel=1e-12
    )
    capped = model.fit(table, "auto", simulation_share=0.01, max_draws=300)
    assert capped.draws == 300
    assert "cap of max_draws = 300 was reached" in capped.message
    assert "cap of max_draws" in capped.summary()


def test_criteria_and_likelihood_ratio(simulate, columns):
    table = simulate(deviations=(0.4, 0))
    large = MixedLogit(**columns).fit(table, 128, errors="hessian")
    small = MixedLogit(**columns | {"fixed": ["a", "b", "c"], "random": {}}).fit(table)
    statistic = 2 * (large.log_likelihood - small.log_likelihood)
    expected = {"statistic": statistic, "df": 2, "p": stats.chi2.sf(statistic, 2)}
    assert large.likelihood_ratio_test(small).to_dict() == pytest.approx(expected)
    assert small.likelihood_ratio_test(large).to_dict() == pytest.approx(expected)
    assert large.aic == pytest.approx(10 - 2 * large.log_likelihood)
    assert large.bic == pytest.approx(5 * np.log(len(table) / 4) - 2 * large.log_likelihood)
    others = {
        "equally many": large,
        "same choices": small.model.fit(simulate(seed=1)),
        "must have converged": small.model.fit(table, max_iter=0),
        "not nested": MixedLogit(
            **columns | {"random": {}}, constants=True, person_variables=["income"]
        ).fit(table),
    }
    for message, other in others.items():
        with pytest.raises(vf.InputError, match=message):
            large.likelihood_ratio_test(other)


@pytest.mark.parametrize(
    ("random", "correlated"),
    [
        ({"b": "uniform", "c": "triangular"}, False),
        ({"b": "censored-normal", "c": "lognormal"}, False),
        ({"a": "negative-lognormal", "b": "normal", "c": "lognormal"}, True),
    ],
)
def test_moments_and_mean_willingness_to_pay_equal_those_of_sampled_people(
    plain, random, correlated
):
    model = plain(fixed=[] if "a" in random else ["a"], random=random, correlated=correlated)
    spreads = {"chol.a.a": 0.5, "chol.b.a": 0.6, "chol.b.b": 0.8, "chol.c.a": -0.3, "chol.c.c": 0.5}
    spreads = spreads if correlated else {"sd.b": 1.4, "sd.c": 0.9}
    table = model.simulate({"a": -0.3 if correlated else -1, "b": 0.5, "c": 0.1} | spreads, 600, 8)
    fit = MixedLogit(**model.arguments).fit(table, 128)
    normals = stats.norm.ppf(stats.qmc.Sobol(len(random), seed=0).random_base2(17))[None]
    tastes = pd.DataFrame({k: v[0] for k, v in model.tastes(fit.params, normals).items()})
    moments, paid = fit.moments(), fit.willingness_to_pay("a")
    for name in random:
        assert moments.estimate[f"mean.{name}"] == pytest.approx(tastes[name].mean(), rel=2e-3)
        assert moments.estimate[f"sd.{name}"] == pytest.approx(tastes[name].std(), rel=1e-2)
    assert paid.estimate.to_dict() == pytest.approx(
        {name: -(tastes[name] / tastes.a).mean() for name in "bc"}, rel=5e-3
    )
    assert (paid.statistic == "mean").all()
    for name in "bc":
        quantiles = (-tastes[name] / tastes.a).quantile([0.5, 0.25, 0.75]).to_numpy()
        assert paid.loc[name, ["median", "25%", "75%"]].tolist() == pytest.approx(
            quantiles, abs=5e-3
        )
    if correlated:
        expected = np.corrcoef(np.log(-tastes.a), tastes.b)[0, 1]
        assert moments.estimate["corr.a.b"] == pytest.approx(expected, abs=2e-3)
        root = fit.params[["chol.b.a", "chol.b.b"]]
        variance = root @ fit.covariance.loc[root.index, root.index] @ root / (root @ root)
        assert moments.std_error["sd.b"] == pytest.approx(variance**0.5, rel=1e-5)


def test_a_normal_price_gives_the_ratio_of_means(simulate, columns):
    fit = MixedLogit(**columns).fit(simulate(), 64)
    paid = fit.willingness_to_pay("c")
    assert paid.estimate["a"] == pytest.approx(-fit.params["a"] / fit.params["c"])
    assert (paid.statistic == "ratio of means").all()


def test_functions_of_the_estimates_equal_their_formulas(simulate, columns):
    fit = MixedLogit(**columns, held={"c": 0.3}).fit(simulate(), DRAWS)
    b, covariance = fit.params[["a", "b"]], fit.covariance.loc[["a", "b"], ["a", "b"]]
    rows = fit.table(lambda p: {"ratio": p["b"] / p["a"], "sum": p["a"] + p["c"], "c": p["c"]}, 0.9)
    slopes = np.array([-b["b"] / b["a"] ** 2, 1 / b["a"]])
    errors = [np.sqrt(slopes @ covariance @ slopes), fit.std_errors["a"], np.nan]
    assert rows.std_error.tolist() == pytest.approx(errors, rel=1e-6, nan_ok=True)
    assert (rows.upper - rows.estimate)["ratio"] == pytest.approx(stats.norm.ppf(0.95) * errors[0])
    assert fit.table(0.9).equals(fit.table(level=0.9))
    statistic = (b - [-1, 0.5]) @ np.linalg.solve(covariance, b - [-1, 0.5])
    expected = statistic, 2, stats.chi2.sf(statistic, 2)
    assert fit.wald(lambda p: [p["a"] + 1, p["b"] - 0.5]) == pytest.approx(expected)
    with pytest.raises(vf.InputError, match=r"Did you mean 'sd\.b'"):
        fit.table(lambda p: p["sd_b"])
    failed = fit.model.fit(simulate(), DRAWS, max_iter=0)
    assert np.isnan(failed.wald(lambda p: p["a"]).p)


def test_few_clusters_give_students_t_and_are_saved(simulate, columns, tmp_path):
    table = simulate().assign(town=lambda t: t.person % 6, weight=lambda t: 1.0 * (t.town > 0))
    fit = MixedLogit(**columns, cluster="town", weights="weight").fit(table, DRAWS)
    assert fit.clusters == 5
    for rows in (fit.table(), fit.moments(), fit.willingness_to_pay("a")):
        assert ((rows.upper - rows.estimate) / rows.std_error).values == pytest.approx(2.776445)
        assert rows.p.values == pytest.approx(2 * stats.t.sf(abs(rows.z), 4))
    assert fit.wald(lambda p: p["b"]).p == pytest.approx(fit.table().p["b"])
    with pytest.raises(vf.InputError, match="5 clusters can test at most 4"):
        fit.wald(lambda p: p)
    fit.save(path := tmp_path / "fit.json")
    assert Fit.load(path).table().equals(fit.table())
    document = json.loads(path.read_bytes())
    path.write_text(json.dumps(document | {"clusters": 1}), encoding="utf-8")
    with pytest.raises(vf.InputError, match="'clusters' cannot be 1"):
        Fit.load(path)
    del document["clusters"]
    path.write_text(json.dumps(document), encoding="utf-8")
    assert Fit.load(path).table().p.values == pytest.approx(2 * stats.norm.sf(abs(fit.table().z)))
