from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

import vssframe as vf
from vssframe import plugin, testing
from vssframe_moments import SimulatedLikelihood
from vssframe_moments._likelihood import _rules

METHODS = {entry.name for entry in plugin.registered() if entry.kind == "method"}
POSITIVE = [(None, None), (None, None), (0, None)]


def counts(units, seed=0):
    rng = np.random.default_rng(seed)
    a = rng.normal(size=(units, 4))
    return {
        "a": a,
        "y": 1.0 * rng.poisson(np.exp(0.2 + 0.5 * a + 0.6 * rng.normal(size=(units, 1)))),
    }


def poisson(x, d, z):
    index, effect = x[0] + x[1] * d["a"], x[2] * z[..., 0]
    own = (d["y"] * index - special.gammaln(d["y"] + 1)).sum(axis=1, keepdims=True)
    return own + d["y"].sum(1)[:, None] * effect - np.exp(index).sum(1)[:, None] * np.exp(effect)


def poisson_jac(x, d, z):
    rates, factors = np.exp(x[0] + x[1] * d["a"]), np.exp(x[2] * z[..., 0])
    level, slope = (
        (d["y"] * a).sum(1)[:, None] - (rates * a).sum(1)[:, None] * factors for a in (1, d["a"])
    )
    return np.stack([level, slope, level * z[..., 0]], axis=-1)


def by_quadrature(x, d):
    nodes, weights = special.roots_hermitenorm(100)
    z = np.broadcast_to(nodes[:, None], (len(d["y"]), 100, 1))
    return special.logsumexp(poisson(x, d, z), axis=1, b=weights / weights.sum())


FORMS = {
    "jac": (poisson, poisson_jac),
    "both": (lambda *given: (poisson(*given), poisson_jac(*given)), True),
    "differences": (poisson, None),
}


def stated(form, data, n_max=1024):
    return SimulatedLikelihood(FORMS[form][0], data, 1, n_max, FORMS[form][1], POSITIVE)


@pytest.mark.parametrize("form", FORMS)
def test_poisson_panel_agrees_with_gauss_hermite_quadrature(form):
    data, problem = counts(200), stated(form, counts(200))
    best = optimize.minimize(lambda x: -by_quadrature(x, data).mean(), [0, 0, 0.5], tol=1e-7).x

    def scores(x):
        return optimize.approx_fprime(x, by_quadrature, 1e-6, data)

    inverse = np.linalg.inv(optimize.approx_fprime(best, lambda x: scores(x).sum(axis=0), 1e-4))
    errors = np.sqrt(np.diag(inverse @ scores(best).T @ scores(best) @ inverse))
    result = vf.minimize(problem, [0, 0, 0.1], seed=0)
    check = vf.validate(problem, result, seed=0)
    assert result.success
    assert (result.x - best) / errors == pytest.approx(0, abs=0.02)
    assert check.x_std_errors == pytest.approx(errors, rel=0.01)
    assert (check.x_draw_errors < 0.02 * errors).all()
    exact = -by_quadrature(result.x, data).mean()
    assert check.fun == pytest.approx(exact, abs=3 * check.simulation_error)


@pytest.mark.parametrize("bounds", [None, POSITIVE])
@pytest.mark.parametrize("seed", range(4))
def test_a_start_at_the_saddle_of_no_spread_is_left(bounds, seed):
    problem = SimulatedLikelihood(poisson, counts(200), 1, 128, poisson_jac, bounds)
    result = vf.minimize(problem, np.zeros(3), seed=seed)
    assert result.success
    assert abs(result.x[2]) == pytest.approx(0.6, abs=0.15)


def test_mixed_logit_is_that_of_its_own_plugin():
    mixedlogit = pytest.importorskip("vssframe_mixedlogit")
    rng, people = np.random.default_rng(0), 300
    a = rng.normal(size=(people, 5, 3, 2))
    tastes = np.c_[np.full(people, -1.0), rng.normal(0.8, 0.7, people)]
    chosen = (np.einsum("ptjk,pk->ptj", a, tastes) + rng.gumbel(size=a.shape[:3])).argmax(axis=2)
    person, task, option = np.indices(a.shape[:3]).reshape(3, -1)
    table = {
        "price": a[..., 0].ravel(),
        "size": a[..., 1].ravel(),
        "person": person,
        "option": option,
    }
    table |= {"task": 5 * person + task, "chosen": (chosen[..., None] == np.arange(3)).ravel()}
    fit = mixedlogit.MixedLogit(
        choice="chosen",
        situation="task",
        alternative="option",
        panel="person",
        fixed=["price"],
        random={"size": "normal"},
    ).fit(pytest.importorskip("pandas").DataFrame(table), seed=0)

    def log_density(x, gaps, z):
        size = (x[1] + x[2] * z[..., 0])[:, None, None]
        utilities = x[0] * gaps[..., 0, None] + gaps[..., 1, None] * size
        return -np.log(np.exp(utilities).sum(axis=2)).sum(axis=1)

    gaps = a - np.take_along_axis(a, chosen[..., None, None], axis=2)
    result = vf.minimize(
        SimulatedLikelihood(log_density, gaps, 1, 256, bounds=POSITIVE), [0, 0, 0.1], seed=0
    )
    assert result.x == pytest.approx(np.asarray(fit.params), abs=0.005)
    assert -people * result.fun == pytest.approx(fit.log_likelihood, abs=0.2)


def normal_panel(x, y, z):
    return -np.square(y[:, None] - x[0] - x[1] * z).sum(axis=2) / 2 - np.log(2 * np.pi)


def normal_jac(x, y, z):
    level = (y[:, None] - x[0] - x[1] * z).sum(axis=2, keepdims=True)
    return np.concatenate([level, level * z], axis=2)


def tilted(x, y, z):
    """Four effects, each of which tilts its own observation. No posterior is normal."""
    return (y[:, None] * (x[0] + x[1] * z) - np.exp(x[0] + x[1] * z)).sum(axis=2)


def tilted_exactly(x, y):
    nodes, weights = special.roots_hermitenorm(80)
    logs = y[..., None] * (x[0] + x[1] * nodes) - np.exp(x[0] + x[1] * nodes)
    return special.logsumexp(logs, axis=2, b=weights / weights.sum()).sum(axis=1)


TILTED = 1.0 * np.random.default_rng(0).poisson(
    np.exp(np.random.default_rng(1).normal(size=(100, 4)))
)


@pytest.mark.slow
def test_simulation_error_and_bias_are_those_seen_over_seeds():
    weights = np.where(np.arange(100) % 10, 1, 30)
    problem = SimulatedLikelihood(tilted, TILTED, 4, 32, weights=weights)
    result = vf.minimize(problem, [0, 1], seed=0)
    exact = -np.average(tilted_exactly(result.x, TILTED), weights=weights)
    checks = [vf.validate(problem, result, seed, x_errors=False) for seed in range(100)]
    raw = np.array([check.fun + check.simulation_bias for check in checks])
    error, bias = np.mean([(c.simulation_error, c.simulation_bias) for c in checks], axis=0)
    assert error == pytest.approx(raw.std(), rel=0.15)
    assert bias == pytest.approx(raw.mean() - exact, abs=3 * error / 10)
    assert 0.9 <= np.mean([c.interval[0] <= exact <= c.interval[1] for c in checks]) <= 0.99


def test_placed_draws_reach_the_exact_maximum_of_skewed_posteriors_in_four_dimensions():
    best = optimize.minimize(lambda x: -tilted_exactly(x, TILTED).sum(), [0, 1], tol=1e-4)
    result = vf.minimize(SimulatedLikelihood(tilted, TILTED, 4), [0, 0.3], seed=0)
    assert result.success
    assert (result.x - best.x) / np.sqrt(np.diag(best.hess_inv)) == pytest.approx(0, abs=0.1)
    assert result.log_likelihood == pytest.approx(-best.fun, abs=0.25)


def normal_exactly(x, y):
    return stats.multivariate_normal([x[0]] * 2, np.eye(2) + x[1] ** 2).logpdf(y)


UNIT = np.arange(240)
TOWN, YEAR = UNIT // 6, UNIT % 6 + 6 * (UNIT // 60)
PANEL = sum(  # The effects are bounded, so that none lies beyond the reach of a few hundred draws.
    np.random.default_rng(seed).uniform(-most, most, (240, width))[index]
    for seed, (width, index, most) in enumerate([(2, UNIT, 1.7), (1, TOWN, 1.2), (1, YEAR, 1.2)])
)
WEIGHTS = np.where(UNIT % 7, 1 + 4.0 * (PANEL[:, 0] > 0), 0)
COUNTS = np.where(PANEL[:, 1] > 0, 4, UNIT % 2)


def in_one_cluster(labels):
    count = np.unique(labels[WEIGHTS > 0]).size
    size = np.count_nonzero(WEIGHTS)
    return (labels[:, None] == labels) * count / (count - 1) * (size - 1) / (size - 2)


@pytest.mark.parametrize("jac", [normal_jac, None])
def test_weighted_and_dependent_units_have_the_errors_of_the_closed_form(jac):
    best = optimize.minimize(lambda x: -WEIGHTS @ normal_exactly(x, PANEL), [0, 1]).x

    def scores(x):
        return WEIGHTS[:, None] * optimize.approx_fprime(x, normal_exactly, 1e-6, PANEL)

    inverse = np.linalg.inv(optimize.approx_fprime(best, lambda x: -scores(x).sum(axis=0), 1e-4))
    effects, size = scores(best) @ inverse, np.count_nonzero(WEIGHTS)
    y = np.where(WEIGHTS[:, None] > 0, PANEL, np.nan)
    problem = SimulatedLikelihood(normal_panel, y, 1, 256, jac, weights=WEIGHTS)
    result = vf.minimize(problem, [0, 1], seed=0)
    assert result.success
    assert result.x == pytest.approx(best, abs=0.01)
    assert result.fun == pytest.approx(
        -np.average(normal_exactly(best, PANEL), weights=WEIGHTS), abs=0.003
    )
    two_ways = in_one_cluster(TOWN) + in_one_cluster(YEAR) - in_one_cluster(UNIT)
    bartlett = np.maximum(1 - abs(UNIT[:, None] - UNIT) / 6, 0) * size / (size - 1)
    for given_as, expected in [
        ({}, effects.T @ effects * size / (size - 1)),
        ({"cluster": TOWN}, effects.T @ in_one_cluster(TOWN) @ effects),
        ({"cluster": (TOWN, YEAR)}, effects.T @ two_ways @ effects),
        ({"lags": 5}, effects.T @ bartlett @ effects),
        ({"covariance": "hessian"}, inverse * WEIGHTS.sum() / size),
    ]:
        check = vf.validate(problem, result, 0, **given_as)
        assert check.x_std_errors == pytest.approx(np.sqrt(np.diag(expected)), rel=0.02)


def test_counts_are_repeated_units():
    rows = np.repeat(UNIT, COUNTS)
    short = SimulatedLikelihood(
        normal_panel, PANEL, 1, 256, normal_jac, weights=WEIGHTS, counts=COUNTS
    )
    long = SimulatedLikelihood(normal_panel, PANEL[rows], 1, 256, normal_jac, weights=WEIGHTS[rows])
    first, second = (vf.minimize(problem, [0, 1], seed=0) for problem in (short, long))
    assert first.x == pytest.approx(second.x, abs=0.01)
    for ours, theirs in [
        ({}, {}),
        ({"cluster": TOWN}, {"cluster": TOWN[rows]}),
        ({"covariance": "hessian"},) * 2,
    ]:
        check, other = vf.validate(short, first, 0, **ours), vf.validate(long, second, 0, **theirs)
        assert check.x_std_errors == pytest.approx(other.x_std_errors, rel=0.02)
        assert f"{np.count_nonzero(WEIGHTS[rows])} units" in check.message


def test_a_checkpoint_resumes_with_its_own_weights_and_counts_only(tmp_path):
    def run(options, **stated):
        problem = SimulatedLikelihood(normal_panel, PANEL, 1, 16, normal_jac, **stated)
        return vf.minimize(problem, [0, 1], seed=0, **options)

    saved = {"checkpoint": tmp_path / "run.txt"}
    run(saved | {"max_iter": 2}, counts=COUNTS)
    for other in ({}, {"weights": COUNTS}, {"counts": 2 * COUNTS}, {"counts": COUNTS[::-1]}):
        with pytest.raises(vf.InputError, match="other weights"):
            run(saved, **other)
    assert run(saved, counts=COUNTS).x.tolist() == run({}, counts=COUNTS).x.tolist()


def test_units_keep_their_numbers_and_labels_when_some_are_left_out():
    pd = pytest.importorskip("pandas")
    frame, weights = pd.DataFrame(PANEL), pd.Series(WEIGHTS)
    with pytest.raises(vf.InputError, match="labels of weights are in another order"):
        SimulatedLikelihood(normal_panel, frame, 1, weights=weights[::-1])
    problem = SimulatedLikelihood(normal_panel, PANEL, 1, 16, weights=weights)
    result = vf.minimize(problem, [0, 1], seed=0)
    with pytest.raises(vf.InputError, match="labels of cluster are in another order"):
        vf.validate(problem, result, cluster=pd.Series(TOWN)[::-1])
    with pytest.raises(vf.InputError, match="there are 205 for the sample's 240 rows"):
        vf.validate(problem, result, cluster=TOWN[WEIGHTS > 0])
    y = np.where(np.isin(UNIT, [7, 30])[:, None], np.nan, PANEL)
    with pytest.raises(vf.InputError, match="is row 30 "):
        vf.minimize(SimulatedLikelihood(normal_panel, y, 1, 16, weights=WEIGHTS), [0, 1], seed=0)


@pytest.mark.parametrize("n_max", [1, 4])
def test_too_few_draws_are_no_success_and_are_said(n_max):
    problem = stated("jac", counts(300), n_max)
    result = vf.minimize(problem, [0, 0, 0.5], seed=0)
    assert not result.success
    assert "Raise n_max" in result.message
    assert "Raise n_max" in vf.validate(problem, result, seed=0).message


@settings(max_examples=10)
@given(
    offset=st.sampled_from([-1e4, -800, 800]),
    units=st.integers(20, 90),
    n_max=st.sampled_from([3, 100, 129, 300]),
    seed=st.integers(0, 999),
)
def test_a_constant_factor_that_would_underflow_changes_nothing(offset, units, n_max, seed):
    data = counts(units, seed)
    shifted = SimulatedLikelihood(
        lambda *given: poisson(*given) + offset, data, 1, n_max, poisson_jac
    )
    x, meter = np.array([0.1, 0.4, 0.5]), plugin.Meter(3)
    plain, other = (
        p.open(seed, meter).at(x, 0, 0.0) for p in (stated("jac", data, n_max), shifted)
    )
    assert other.value(n_max) + offset == pytest.approx(plain.value(n_max), abs=1e-9)
    assert other.gradient(n_max) == pytest.approx(plain.gradient(n_max), abs=1e-9)


def test_impossible_draws_count_as_zero():
    def log_density(x, y, z):
        return np.where(z[..., 1] > 0, normal_panel(x, y, z[..., :1]), -np.inf)

    def jac(x, y, z):
        return np.where(z[..., 1:] > 0, normal_jac(x, y, z[..., :1]), np.nan)

    y, x = np.random.default_rng(0).normal(size=(50, 2)), np.array([0.5, 0.7])
    half, whole = (
        SimulatedLikelihood(f, y, 2, 2048, g).open(0, plugin.Meter(2)).at(x, 0, 0.0)
        for f, g in ((log_density, jac), (lambda x, y, z: normal_panel(x, y, z[..., :1]), None))
    )
    assert half.value(2048) - whole.value(2048) == pytest.approx(np.log(2), abs=1e-3)
    assert half.gradient(2048) == pytest.approx(whole.gradient(2048), abs=2e-3)


def test_each_unit_has_stratified_draws_of_its_own():
    fractions = _rules.uniforms((0, 0), (3, 128, 5), np.arange(5))
    assert (np.sort((128 * fractions).astype(int), axis=1) == np.arange(128)[:, None]).all()
    assert np.unique(fractions).size == fractions.size
    assert (
        _rules.uniforms((0, 0), (3, 999, 5), np.array([2]))[:, :128] == fractions[..., [2]]
    ).all()


@pytest.mark.parametrize("form", FORMS)
def test_contracts_workers_and_checkpoints(form, tmp_path):
    problem, path = stated(form, counts(100), 200), tmp_path / "run.txt"
    testing.check_problem(problem, [0.1, 0.2, 0.5])
    whole = vf.minimize(problem, [0, 0, 0.5], seed=0)
    vf.minimize(problem, [0, 0, 0.5], seed=0, max_iter=3, checkpoint=path)
    with ThreadPoolExecutor(2) as threads:
        resumed = vf.minimize(problem, [0, 0, 0.5], checkpoint=path, executor=threads)
    assert (resumed.x.tolist(), resumed.cost) == (whole.x.tolist(), whole.cost)
    with pytest.raises(vf.InputError, match="other data"):
        vf.minimize(stated(form, counts(100, 1), 200), [0, 0, 0.5], checkpoint=path)


@pytest.mark.parametrize("method", sorted(METHODS & {"vss-bfgs", "btrda", "ra"}))
def test_the_papers_methods_reach_the_same_answer(method):
    problem = SimulatedLikelihood(poisson, counts(100), 1, 256, poisson_jac)
    result = vf.minimize(problem, [0, 0, 0.5], method, tol=1e-5, seed=0)
    assert result.success
    assert result.x == pytest.approx(vf.minimize(problem, [0, 0, 0.5], seed=0).x, abs=1e-3)


def test_units_by_number_and_variables_by_name():
    data = counts(100)

    def log_density(p, rows, z):
        return poisson([*p["beta"], p["sigma"]], {k: v[rows] for k, v in data.items()}, z)

    problem = SimulatedLikelihood(log_density, 100, 1, 64, bounds={"sigma": (0, None)})
    result = vf.minimize(problem, {"beta": np.zeros(2), "sigma": 0.5}, seed=0)
    assert result.x == pytest.approx(
        vf.minimize(stated("jac", data, 64), [0, 0, 0.5], seed=0).x, abs=1e-4
    )
    assert list(vf.validate(problem, result, 0).table()["z"]) == ["beta[0]", "beta[1]", "sigma"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"log_density": lambda *given: poisson(*given).T}, r"\(units, draws\), here \(20, \d+\)"),
        ({"log_density": lambda *given: poisson(*given).sum(axis=1)}, "but not over the draws"),
        ({"log_density": lambda *given: poisson(*given) - np.inf}, "NaN or infinite at x0"),
        ({"log_density": None}, "log_density must be a function"),
        ({"log_density": lambda x, z: z}, r"called as log_density\(x, some_units, z\)"),
        ({"jac": poisson}, r"jac must return.*\(20, \d+, 3\)"),
        ({"jac": True}, r"must return \(values, gradients\)"),
        ({"jac": 3}, "jac must be a function"),
        ({"dimension": 0}, "dimension must be an integer from 1"),
        ({"n_max": 2.5}, "n_max must be an integer"),
        ({"units": (np.ones(3), np.ones(4))}, "differ in length"),
        ({"units": []}, "empty"),
        ({"weights": np.ones(19)}, r"weights must have one number per row.*\(20,\)"),
        ({"weights": np.zeros(20)}, "all 0"),
        ({"counts": np.full(20, 1.5)}, "counts must be whole numbers"),
    ],
)
def test_bad_input_names_its_cause(changes, message):
    given = {"log_density": poisson, "units": counts(20), "dimension": 1, "n_max": 64}
    with pytest.raises(vf.InputError, match=message):
        vf.minimize(SimulatedLikelihood(**given | changes), [0, 0, 0.5], seed=0)


def test_x_scale_reaches_the_run():
    problem = SimulatedLikelihood(poisson, counts(20), 1, x_scale=[1, 2])
    with pytest.raises(vf.InputError, match="has 3 entries, but x_scale has 2"):
        vf.minimize(problem, [0, 0, 0.5], seed=0)


@pytest.mark.parametrize("scale", [0, [1, -1, 1], [[1, 1, 1]], np.inf, "wide"])
def test_x_scale_must_be_positive_numbers(scale):
    with pytest.raises(vf.InputError, match="x_scale must"):
        SimulatedLikelihood(poisson, counts(20), 1, x_scale=scale)


def test_a_pair_of_values_and_gradients_is_told_to_pass_jac_true():
    problem = SimulatedLikelihood(FORMS["both"][0], counts(20), 1)
    with pytest.raises(vf.InputError, match="pass jac=True"):
        vf.minimize(problem, [0, 0, 0.5], seed=0)


@pytest.mark.parametrize("bounds", [None, [(0, None)]])
@pytest.mark.parametrize("n_max", [128, 1024])
def test_a_deviation_of_zero_has_an_interval_as_wide_as_the_data_allow(n_max, bounds):
    """Each unit is an effect plus noise of variance 1, and they vary a little less than that."""
    y = np.random.default_rng(0).normal(size=(800, 1))
    y *= 0.98 / np.sqrt((y**2).mean())
    problem = SimulatedLikelihood(
        lambda x, y, z: -((y - x[0] * z[..., 0]) ** 2) / 2, y, 1, n_max, bounds=bounds
    )
    result = vf.minimize(problem, [0.5], seed=0)
    error = vf.validate(problem, result, seed=0).x_std_errors[0]
    assert result.x == pytest.approx([0], abs=0.02)
    assert (1.96 * error) ** 2 == pytest.approx(1.96 * (y**2).std() / 800**0.5, rel=0.25)
