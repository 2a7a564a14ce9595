"""The smoothed problem, its forms of input, its threshold, the report and the generator."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, sparse

import vssframe as vf
from vssframe.plugin import Meter
from vssframe_slcp import StochasticLCP, random_lcp
from vssframe_slcp._residual import Stream, smoothed_min

seeds = st.integers(0, 9999)


def scenarios(seed, size=7, n=4):
    rng = np.random.default_rng(seed)
    matrices = 2 * np.eye(n) + rng.normal(size=(size, n, n)) * (rng.random((size, n, n)) < 0.6)
    return matrices, rng.normal(size=(size, n)) - 1, rng.exponential(size=n)


def at(problem, x, smoothing, stream=0):
    return problem.open(0, Meter(x.size)).at(x, stream, smoothing)


@pytest.mark.parametrize(
    ("a", "b", "value", "slope"),
    [(3, 1, 1, 1), (1, 3, 1, 0), (1, 1, 0.75, 0.5), (1.5, 1, 0.9375, 0.75), (2, 1, 1, 1)],
)
def test_smoothed_min_in_each_piece(a, b, value, slope):
    assert smoothed_min(np.float64(a), np.float64(b), 2.0) == (value, slope)


@given(seed=seeds, smoothing=st.floats(1e-6, 50))
def test_smoothing_error_bound(seed, smoothing):
    matrices, q, x = scenarios(seed)
    r = matrices @ x + q
    error = smoothed_min(x, r, smoothing)[0] - np.minimum(x, r)
    assert (error <= 0).all()
    assert np.linalg.norm(error, axis=1).max() <= np.sqrt(x.size) / 4 * smoothing  # Lemma 1 (a)


@given(seed=seeds, smoothing=st.sampled_from([0.0, 0.5, 5.0]), stream=st.integers(0, 2))
@pytest.mark.parametrize("form", [np.asarray, lambda m: [sparse.coo_array(one) for one in m]])
def test_gradient_equals_finite_differences(form, seed, smoothing, stream):
    matrices, q, x = scenarios(seed)
    problem = StochasticLCP(form(matrices), q)
    expected = optimize.approx_fprime(x, lambda y: at(problem, y, smoothing, stream).value(5), 1e-7)
    evaluation = at(problem, x, smoothing, stream)
    evaluation.gradient(2)
    assert evaluation.gradient(5) == pytest.approx(expected, abs=1e-4)
    direct = (smoothed_min(x, matrices @ x + q, smoothing)[0] ** 2).sum(axis=1).mean()
    assert evaluation.value(7) == pytest.approx(direct)
    sums = [size * evaluation.gradient(size) for size in range(1, 6)]
    assert evaluation.draw_gradients(5).cumsum(axis=0) == pytest.approx(np.array(sums))
    bends = optimize.approx_fprime(x, lambda y: at(problem, y, smoothing, stream).gradient(5), 1e-8)
    assert evaluation.hessian(5) == pytest.approx(bends, abs=1e-4)


@given(seed=seeds, distance=st.floats(1e-4, 100))
def test_threshold_keeps_the_gradient_near_the_unsmoothed_one(seed, distance):
    matrices, q, x = scenarios(seed)
    problem = StochasticLCP(matrices, q)
    exact = at(problem, x, 0.0)
    threshold = exact.smoothing_threshold(distance)
    error = at(problem, x, threshold).gradient(7) - exact.gradient(7)
    assert threshold > 0
    assert np.linalg.norm(error) <= distance


@pytest.mark.parametrize("form", [np.asarray, lambda m: [sparse.csr_matrix(m[0])]])
@pytest.mark.parametrize(
    ("distance", "expected"),
    [
        (2.0, 2 * 2 * 0.01 / (2 - 2 * 0.5)),  # gamma = 2, xi = 0.01, delta = 0.5
        (0.05, 0.05 / (2 + 3)),  # The term in |M| is the smaller.
        (40.0, 1.0),  # delta is too large for the lemma to restrict.
    ],
)
def test_threshold_by_hand(form, distance, expected):
    problem = StochasticLCP(form([[[3.0]]]), [[-1.99]])
    assert at(problem, np.ones(1), 0.0).smoothing_threshold(distance) == pytest.approx(expected)


@pytest.mark.parametrize(("first", "then"), [("value", "gradient"), ("gradient", "value")])
def test_one_sweep_gives_the_value_and_the_gradient(first, then, monkeypatch):
    matrices, q, x = scenarios(0)
    problem, sweep, spans = StochasticLCP(matrices, q), Stream.sweep, []
    expected = getattr(at(problem, x, 0.0), then)(7)
    monkeypatch.setattr(Stream, "sweep", lambda *given: spans.append(given[3:5]) or sweep(*given))
    evaluation = at(problem, x, 0.0)
    getattr(evaluation, first)(3), getattr(evaluation, first)(7)
    assert getattr(evaluation, then)(7) == pytest.approx(expected, rel=1e-12)
    assert spans == [(0, 3), (3, 7)]


def test_a_gradient_can_follow_values_that_were_expected_alone():
    matrices, q, x = scenarios(0)
    problem = StochasticLCP(matrices, q)
    evaluation, plain = (objective := problem.open(0, Meter(4))).at(x, 0, 0.0), at(problem, x, 0.0)
    objective.expect_values([(evaluation, 7)])
    assert evaluation.value(7) == plain.value(7)
    assert (evaluation.gradient(7) == plain.gradient(7)).all()


def test_report_by_hand():
    problem = StochasticLCP([np.eye(2), 2 * np.eye(2)], [[-4, 1], [1, -8]])
    report = problem.report([1, 2])  # r is (-3, 3) and (3, -4).
    assert (report.residual, report.infeasibility) == ((9 + 4 + 1 + 16) / 2, 3.5)
    assert (report.worst_violation, report.complementarity) == (4, (6 + 3) / 2)


def test_sampler_is_solved_and_reported_on_the_runs_own_scenarios():
    def draw(rng, size):
        matrices = np.eye(3) + rng.normal(0, 0.2, (size, 3, 3))
        return matrices, rng.normal([-1, 1, -2], 0.1, (size, 3))

    problem = StochasticLCP.from_sampler(draw, 400)
    result = vf.minimize(problem, np.ones(3), "vss-bb", seed=4)
    assert result.success
    assert result.x == pytest.approx([1, 0, 2], abs=0.2)
    assert problem.report(result).residual == pytest.approx(result.fun, rel=1e-5)


def test_errors_do_not_depend_on_which_slight_kinks_a_difference_meets():
    problem = random_lcp(1000, 100, 50, spread=10, infeasibility=5, seed=0)[0]
    stored = problem._stream(0, 0).scenarios
    matrices, q = stored._stacked.reshape(1000, 100, 100), stored.q
    for seed in range(4):
        result = vf.minimize(problem, np.ones(100), seed=seed)
        x, check = result.x, vf.validate(problem, result)
        slack = matrices @ x + q
        slopes = np.where((slack < x)[:, :, None], matrices, np.eye(100))
        scores = np.einsum("ki,kij->kj", np.minimum(x, slack), slopes)
        roots = slopes.reshape(-1, 100)
        errors = np.linalg.norm(np.linalg.solve(roots.T @ roots, scores.T), axis=1)
        assert check.x_std_errors[x > 0] == pytest.approx(errors[x > 0], rel=0.01)
        assert check.cost < 150 * 100 * 1000


DAY = np.arange(300)


@pytest.mark.parametrize(
    "stated",
    [{"cluster": DAY // 10}, {"cluster": (DAY // 10, DAY % 25)}, {"lags": 9}],
    ids=["cluster", "two ways", "lags"],
)
def test_dependent_scenarios_have_the_errors_of_least_squares(stated):
    sm = pytest.importorskip("statsmodels.api")
    rng = np.random.default_rng(0)
    slope = rng.uniform(1, 2, 300)
    level = 20 * slope + rng.normal(size=300) + rng.normal(size=30)[DAY // 10]
    problem = StochasticLCP(slope[:, None, None], -level[:, None])  # M x + q is far below x.
    check = vf.validate(problem, vf.minimize(problem, [1.0], seed=3), **stated)
    kind, options = "HAC", {"maxlags": 9, "use_correction": True}
    if "cluster" in stated:
        kind, options = "cluster", {"groups": np.transpose(stated["cluster"])}
    fit = sm.OLS(level, slope).fit(cov_type=kind, cov_kwds=options)
    assert check.x_std_errors == pytest.approx(fit.bse, rel=1e-4)
    assert fit.bse > 1.5 * fit.HC1_se


def test_clusters_need_one_label_per_stored_scenario():
    matrices, q, x = scenarios(0)
    stored = StochasticLCP(matrices, q)
    with pytest.raises(vf.InputError, match="there are 6 for 7 scenarios"):
        vf.validate(stored, vf.minimize(stored, x, seed=0), cluster=np.arange(6))
    drawn = StochasticLCP.from_sampler(lambda rng, size: scenarios(0, size)[:2], 7)
    with pytest.raises(vf.InputError, match="needs a fixed data set"):
        vf.validate(drawn, vf.minimize(drawn, x, seed=0), lags=1)


def test_generator_has_the_stated_structure():
    problem, planted, x0 = random_lcp(31, 8, 3, spread=5, infeasibility=2, seed=1)
    stored = problem._stream(0, 0).scenarios
    matrices = stored._stacked.reshape(31, 8, 8)
    slack = matrices @ planted + stored.q
    assert np.linalg.eigvalsh(matrices.mean(axis=0))[[0, -1]] == pytest.approx([0.1, 10])
    assert 4 < np.abs(matrices - matrices.mean(axis=0)).max() < 5
    assert np.count_nonzero(planted) == 3
    assert 1 < slack[:, planted > 0].max() < 2
    assert slack.min() > -1e-12
    assert set(x0) <= set(range(1, 11))


GOOD = np.ones((3, 2, 2)), np.ones((3, 2))
FAULTS = {
    r"q must have shape \(3, 2\) to match M \(3, 2, 2\), not \(2, 3\)": (GOOD[0], GOOD[1].T),
    r"shape \(N, n, n\), not \(2, 2\)": (np.eye(2), np.ones(2)),
    r"not \(3, 2, 4\)": (np.ones((3, 2, 4)), GOOD[1]),
    r"not \(0, 2, 2\)": (GOOD[0][:0], GOOD[1][:0]),
    "M must hold real numbers": ([np.eye(2), np.eye(3)], GOOD[1]),
    r"M\[1\] must be real and of shape \(2, 2\)": ([sparse.eye(2), sparse.eye(3)], GOOD[1]),
    "not a single one": (sparse.eye(2), GOOD[1]),
    "M has a NaN or infinite entry in scenario 1": (GOOD[0] * [[[1]], [[np.inf]], [[1]]], GOOD[1]),
    "q has a NaN or infinite entry in scenario 2": (GOOD[0], GOOD[1] * [[1], [1], [np.nan]]),
}


@pytest.mark.parametrize("message", FAULTS)
def test_faulty_scenarios(message):
    with pytest.raises(vf.InputError, match=message):
        StochasticLCP(*FAULTS[message])


@pytest.mark.parametrize(
    ("x0", "message"), [([1, -1], r"x0\[1\] = -1 is outside its bounds"), ([1], "problem has 2")]
)
def test_faulty_start(x0, message):
    with pytest.raises(vf.InputError, match=message):
        vf.minimize(StochasticLCP(*GOOD), x0, "vss-bb")
