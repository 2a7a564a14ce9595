"""The compiled likelihood and its derivatives, for every model option, against NumPy."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vssframe.plugin import Meter
from vssframe_mixedlogit import MixedLogit
from vssframe_mixedlogit._data._choices import differences_from_chosen
from vssframe_mixedlogit._data._rows import rows_of
from vssframe_mixedlogit._data._surveying import terms_of
from vssframe_mixedlogit._draws._streams import Draws
from vssframe_mixedlogit._estimation import _information, _posteriors, _simulator
from vssframe_mixedlogit._estimation._information import derivatives, information_at
from vssframe_mixedlogit._estimation._likelihood import Likelihood
from vssframe_mixedlogit._kernels import _threads

KINDS = ["normal", "lognormal", "negative-lognormal", "uniform", "triangular", "censored-normal"]
THREE = {"a": "negative-lognormal", "b": "normal", "c": "lognormal"}
OPTIONS = {
    **{kind: {"random": {"b": kind, "c": "normal"}} for kind in KINDS},
    "plain": {"fixed": ["a", "b"], "random": {}},
    "correlated": {"fixed": [], "random": THREE, "correlated": True},
    "partly correlated": {"fixed": [], "random": THREE, "correlated": ["c", "a"]},
    "wtp": {"wtp_space": "a"},
    "wtp plain": {"fixed": ["b"], "random": {}, "wtp_space": "a"},
    "wtp random scale": {
        "fixed": ["c"],
        "random": {"a": "lognormal", "b": "normal"},
        "wtp_space": "a",
        "correlated": True,
    },
    "constants": {"constants": True, "base": "y", "random": {"asc.x": "normal", "b": "uniform"}},
    "person variables": {"person_variables": ["income"]},
    "weights": {"weights": "weight"},
    "shifts": {
        "random": {"b": "lognormal", "c": "normal"},
        "correlated": True,
        "shifts": {"a": ["weight"], "b": ["income", "weight"]},
    },
    "zero-bounded": {"random": {"b": "zero-bounded-triangular", "c": "normal"}},
    "zero-bounded shifts": {
        "random": {"b": "zero-bounded-triangular"},
        "shifts": {"b": ["income"]},
    },
    "nests": {"nests": {"n": ["w", "y"], "m": ["x", "z"]}},
    "nests plain": {"fixed": ["a", "b"], "random": {}, "nests": {"n": ["x", "y", "z"]}},
    "one lambda": {"nests": {"n": ["w", "y"], "m": ["x", "z"]}, "common": ["lambda"]},
    "scales": {"scales": "source"},
    "counts": {"weights": "weight"},
    "counts plain": {"fixed": ["a", "b"], "random": {}},
    "classes plain": {
        "fixed": ["a", "b"],
        "random": {},
        "classes": 3,
        "membership": ["income"],
        "common": ["b"],
    },
    "five classes, plain nests": {
        "fixed": ["a", "b"],
        "random": {},
        "classes": 5,
        "nests": {"n": ["x", "y"]},
        "scales": "source",
        "wtp_space": "a",
    },
    "classes": {
        "random": {"b": "lognormal", "c": "normal"},
        "classes": 2,
        "membership": ["income"],
        "common": ["c"],
        "shifts": {"a": ["weight"]},
    },
    "everything, with counts": {
        "random": {"a": "lognormal", "b": "normal"},
        "fixed": ["c"],
        "wtp_space": "a",
        "classes": 2,
        "nests": {"n": ["w", "y"]},
        "scales": "source",
        "weights": "weight",
    },
    "wtp shifts": {
        "fixed": [],
        "random": {"a": "lognormal", "b": "normal"},
        "wtp_space": "a",
        "shifts": {"a": ["income"], "b": ["income"]},
    },
}


def table_for(option, table):
    counts = table.available * (table.index % 3) if "counts" in option else 0
    return table.assign(source=table.situation % 3, chosen=table.chosen + counts)


def simulator_for(arguments, table, draws):
    rows = rows_of(table, MixedLogit(**arguments)._specification)
    terms = terms_of(rows)
    source = Draws.requested(draws, "sobol", rows.appearance(), terms.variates)
    return _simulator.Simulator(differences_from_chosen(rows, terms), terms, source, 0)


def evaluation_at(simulator, theta):
    meter, size = Meter(theta.size), simulator.draws.count
    likelihood = Likelihood(simulator, size, np.zeros(theta.size), np.eye(theta.size))
    return likelihood.open(0, meter).at(theta, 0, 0.0), meter


@pytest.mark.slow
@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.parametrize(("situations", "magnitude"), [(5, 0.7), (400, 0.7), (5, 3)])
def test_value_gradient_and_hessian(simulate, plain, option, situations, magnitude):
    model, table, rng = (
        plain(**OPTIONS[option]),
        table_for(option, simulate(4, situations)),
        np.random.default_rng(1),
    )
    table[["a", "b", "c"]] *= magnitude**2
    draws = rng.normal(size=(4, 45, len(model.arguments["random"])))
    simulator = simulator_for(model.arguments, table, draws)
    names, total, count = simulator.terms.names, simulator.total_weight, simulator.draws.count
    theta = min(magnitude, 1.5) * rng.normal(size=len(names))

    def value(at):
        return model.log_likelihood(table, dict(zip(names, at, strict=True)), draws)

    def gradient(at):
        evaluation = evaluation_at(simulator, at)[0]
        evaluation.value(min(13, count))
        return -total * evaluation.gradient(count)

    steps = 1e-6 * np.eye(theta.size)
    each, information = derivatives(simulator, theta, count)
    assert total * simulator.mean(each.logs) == pytest.approx(value(theta), rel=1e-11)
    slopes = [(value(theta + h) - value(theta - h)) / 2e-6 for h in steps]
    assert gradient(theta) == pytest.approx(slopes, rel=1e-5, abs=1e-5)
    assert total * simulator.mean(each.scores) == pytest.approx(slopes, rel=1e-5, abs=1e-5)
    bends = np.array([(gradient(theta + h) - gradient(theta - h)) / 2e-6 for h in steps])
    smooth = np.ix_(*[~simulator.terms.is_kinked] * 2)
    error = np.abs(total * information + bends)[smooth].max() / np.abs(bends).max()
    assert error < (1e-6 if simulator.form.is_linear else 1e-3)


def placed_simulator(model, table, draws, rng):
    """Return draws that were placed for random parameters, and parameters some way from those."""
    simulator = simulator_for(model.arguments, table, draws).using(follows_posteriors=True)
    terms = simulator.terms
    theta = np.where(terms.is_deviation, 0.8, 0.4 * rng.normal(size=len(terms.names)))
    theta[np.isin(terms.roles[terms.owner], ("lambda", "scale"))] = 0.7
    return _posteriors.placed_at(simulator, theta), theta + 0.1 * rng.normal(size=theta.size)


@pytest.mark.slow
@pytest.mark.parametrize("option", [name for name in OPTIONS if "plain" not in name])
def test_placed_draws_give_the_integral_and_its_derivatives(simulate, plain, option):
    model, table, rng = (
        plain(**OPTIONS[option]),
        table_for(option, simulate(3, 12)),
        np.random.default_rng(2),
    )
    simulator, theta = placed_simulator(model, table, 2**15, rng)
    exact = model.exact_logs(table, dict(zip(simulator.terms.names, theta, strict=True)))
    assert simulator.contributions(theta, range(2**15)).logs == pytest.approx(exact, abs=4e-3)

    simulator = simulator.using(count=45, counts=simulator.of_members(np.array([45, 128, 64])))
    each, information = derivatives(simulator, theta, 45)
    steps = 1e-6 * np.eye(theta.size)
    ends = [[evaluation_at(simulator, theta + s * h)[0] for s in (1, -1)] for h in steps]
    for pair in ends:
        pair[0].value(13)  # Sums over ranges must add up.
    slopes = [(behind.value(45) - ahead.value(45)) / 2e-6 for ahead, behind in ends]
    assert simulator.mean(each.scores) == pytest.approx(slopes, abs=1e-7)
    assert -evaluation_at(simulator, theta)[0].gradient(45) == pytest.approx(slopes, abs=1e-7)
    bends = np.array([(ahead.gradient(45) - behind.gradient(45)) / 2e-6 for ahead, behind in ends])
    smooth = np.ix_(*[~simulator.terms.is_kinked] * 2)
    assert np.abs(information - bends)[smooth].max() < (1e-6 if simulator.form.is_linear else 1e-3)


def test_a_placement_that_misses_the_posterior_is_still_right(simulate, plain, truth):
    model, table = plain(), simulate(3, 5)
    simulator = placed_simulator(model, table, 2**15, np.random.default_rng(0))[0]
    placement = simulator.draws.placement
    placement.roots[:] *= 100
    placement.centres[:] = 6.0
    logs = simulator.using(placement=placement).contributions(truth.values, range(2**15)).logs
    assert logs == pytest.approx(model.exact_logs(table, truth), abs=0.02)


def test_censored_hessian_includes_the_kinks(plain):
    """The exact likelihood is smooth, so wide differences of NumPy's values find its Hessian."""
    model = plain(random={"b": "censored-normal"})
    params = pd.Series({"a": -1.0, "b": 0.3, "sd.b": 1.5})
    table = model.simulate(params, 60, 8)
    draws = np.random.default_rng(0).normal(size=(60, 2000, 1))
    information = information_at(simulator_for(model.arguments, table, draws), params.values, 2000)
    for p, h in enumerate(0.1 * np.eye(3)):
        low, middle, high = (model.log_likelihood(table, params + s * h, draws) for s in (-1, 0, 1))
        assert 60 * information[p, p] == pytest.approx((2 * middle - low - high) / 0.01, rel=0.03)


@given(
    people=st.integers(1, 6),
    situations=st.sampled_from([8, 30, 900]),
    count=st.integers(1, 70),
    cut=st.integers(1, 70),
    magnitude=st.sampled_from([0.0, 1.0, 20.0, 1e4]),
    seed=st.integers(0, 999),
)
def test_likelihood_equals_numpy_for_long_panels_and_huge_utilities(
    simulate, columns, plain, truth, people, situations, count, cut, magnitude, seed
):
    rng = np.random.default_rng(seed)
    table, params = simulate(people, situations, seed), truth * magnitude * rng.normal(size=5)
    draws = rng.normal(size=(people, count, 2))
    evaluation, meter = evaluation_at(simulator_for(columns, table, draws), params.to_numpy())
    for size in sorted({min(cut, count), count}):
        expected = plain().log_likelihood(table, params, draws[:, :size])
        assert -people * evaluation.value(size) == pytest.approx(expected, rel=1e-11, abs=1e-11)
    assert meter.nfev == count


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e308])
def test_non_finite_parameters_give_no_finite_value(simulate, columns, bad):
    simulator = simulator_for(columns, simulate(5, 300), 40)
    with np.errstate(all="ignore"):
        assert not np.isfinite(evaluation_at(simulator, np.array([bad, 0, 0, 1, 1]))[0].value(40))


def test_delta_method_matches_its_formula(simulate, plain, truth):
    model, table = plain(weights="weight"), simulate(60, 2)
    draws = np.random.default_rng(0).normal(size=(60, 100, 2))
    evaluation = evaluation_at(simulator_for(model.arguments, table, draws), truth.to_numpy())[0]
    error = evaluation.uncertainty(np.array([100]))
    each = np.exp(model.draw_logs(table, truth, draws))
    variances = each.var(axis=1, ddof=1) / (100 * each.mean(axis=1) ** 2)
    shares = table.groupby("person").weight.first().pipe(lambda w: w / w.sum())
    assert error.variance[0] == pytest.approx(shares**2 @ variances)
    assert error.bias[0] == pytest.approx(shares @ variances / 2)


def test_result_does_not_depend_on_the_thread_count(simulate, columns, monkeypatch):
    tables = []
    for threads in (1, 3):
        monkeypatch.setattr(_threads, "thread_count", lambda threads=threads: threads)
        tables.append(MixedLogit(**columns).fit(simulate(400), draws=400).table())
    assert tables[0].equals(tables[1])


def test_hessian_is_the_same_in_slabs_of_people(simulate, columns, truth, monkeypatch):
    simulator = simulator_for(columns, simulate(), 64)
    whole = information_at(simulator, truth.to_numpy(), 64)
    monkeypatch.setattr(_information, "_SLAB", 15 * 40)
    assert information_at(simulator, truth.to_numpy(), 64) == pytest.approx(whole, rel=1e-12)
