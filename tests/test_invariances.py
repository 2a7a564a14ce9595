"""No kind of problem depends on units, origins, the order of its rows, or whether it has a jac.

Each plain statement is also compared with an answer that was found in another way.
"""

import numpy as np
import pytest
from scipy import optimize, special, stats
from scipy.optimize import LinearConstraint, NonlinearConstraint

import vssframe as vf
from vssframe.testing import check_invariance

pytestmark = pytest.mark.slow

N = 401
RNG = np.random.default_rng(0)
YEAR = RNG.integers(-10, 11, N).astype(float)
TREND = np.vander(YEAR, 3, increasing=True)
NOISE, FIRST, SECOND, OTHER = RNG.normal(size=(4, N))
OUTPUT = TREND @ [1, 0.2, -0.02] + NOISE
CHOSE = 1.0 * (RNG.logistic(size=N) < TREND @ [0.5, 0.2, -0.02])
RETURNS = RNG.normal([0.5, 0.8, 0.3], [1.0, 1.5, 0.7], (N, 3))


def assert_finds(found, x, errors=None, verdict="CONVERGED"):
    assert found[0] == verdict
    assert (np.abs(found[1] - x) <= 0.05 * found[2] + 1e-7).all()
    if errors is not None:
        assert found[2] == pytest.approx(errors, rel=0.02, abs=1e-7)


def sandwich(slopes, scores):
    influences = np.linalg.solve(slopes, scores.T)
    return influences.std(axis=1) / np.sqrt(len(scores))


def trend(r, degree=2):
    """Return the powers of the year, and the matrix that takes their coefficients to plain ones."""
    origin, units = r.origin("year"), r.units("x", degree + 1)
    back = np.array([[1, origin, origin**2], [0, 1, 2 * origin], [0, 0, 1]])
    columns = np.vander(YEAR + origin, degree + 1, increasing=True)
    return columns * units, back[: degree + 1, : degree + 1] * units


def shuffled(r, *arrays):
    order = r.order("rows", len(arrays[0]))
    return tuple(one[order] for one in arrays)


def least_squares(r):
    (columns, back), unit = trend(r), r.unit("objective")
    problem = vf.Expectation(
        lambda x, d: unit * (d[0] @ x - d[1]) ** 2,
        shuffled(r, columns, OUTPUT),
        r.optional("jac", lambda x, d: 2 * unit * (d[0] @ x - d[1])[:, None] * d[0]),
    )
    return problem, np.zeros(3), back.dot


def test_least_squares():
    x = np.linalg.lstsq(TREND, OUTPUT, rcond=None)[0]
    errors = sandwich(TREND.T @ TREND / N, TREND * (OUTPUT - TREND @ x)[:, None])
    assert_finds(check_invariance(least_squares), x, errors)


def logit(r):
    (columns, back), unit = trend(r), r.unit("objective")
    problem = vf.Expectation(
        lambda x, d: unit * (np.logaddexp(0, d[0] @ x) - d[1] * (d[0] @ x)),
        shuffled(r, columns, CHOSE),
        r.optional("jac", lambda x, d: unit * (special.expit(d[0] @ x) - d[1])[:, None] * d[0]),
    )
    return problem, np.zeros(3), back.dot


def test_logit():
    x = optimize.fsolve(lambda x: (special.expit(TREND @ x) - CHOSE) @ TREND, np.zeros(3))
    p = special.expit(TREND @ x)
    errors = sandwich(TREND.T * p * (1 - p) @ TREND / N, TREND * (p - CHOSE)[:, None])
    assert_finds(check_invariance(logit), x, errors)


def normal_likelihood(r):
    """The unit of the response adds a constant to the objective. The slope is held at its bound."""
    (columns, back), unit, of_y = trend(r, 1), r.unit("objective"), r.unit("response")

    def fun(x, d):
        return unit * (np.log(x[2]) + ((d[1] - d[0] @ x[:2]) / x[2]) ** 2 / 2)

    def jac(x, d):
        z = (d[1] - d[0] @ x[:2]) / x[2]
        return unit * np.column_stack([-z[:, None] * d[0], 1 - z**2]) / x[2]

    bounds = [(None, None), (None, 0.1 * of_y / back[1, 1]), (1e-3 * of_y, None)]
    data = shuffled(r, columns, of_y * OUTPUT)
    problem = vf.Expectation(fun, data, r.optional("jac", jac), bounds=bounds)
    return problem, [0, 0, of_y], lambda x: np.append(back @ x[:2], x[2]) / of_y


def test_likelihood_with_a_scale_and_a_bound():
    rest = OUTPUT - 0.1 * YEAR
    errors = np.array([1, 0, np.std(stats.zscore(rest) ** 2) / 2]) * rest.std() / np.sqrt(N)
    assert_finds(check_invariance(normal_likelihood), [rest.mean(), 0.1, rest.std()], errors)


def quantile(r, has_jac):
    unit, of_x, origin = r.unit("objective"), r.unit("x"), r.origin("response")
    problem = vf.Expectation(
        lambda x, y: unit * (y - of_x * x[0]) * (0.75 - (y < of_x * x[0])),
        *shuffled(r, OUTPUT + origin),
        has_jac and (lambda x, y: unit * of_x * ((y < of_x * x[0]) - 0.75)[:, None]),
    )
    return problem, [0.0], lambda x: of_x * x - origin


@pytest.mark.parametrize("has_jac", [True, False])
def test_quantile(has_jac):
    """Across kinks, values and gradients give two estimates of the density, and so of the error."""
    assert_finds(
        check_invariance(lambda r: quantile(r, has_jac)),
        np.quantile(OUTPUT, 0.75, method="inverted_cdf"),
    )


def mean_and_variance(r):
    moments = pytest.importorskip("vssframe_moments")
    units, of_means, unit = r.units("x", 3), r.units("means", 2), r.unit("objective")

    def outer(x, m):
        first, second = m / of_means
        return unit * (second - first**2 - first)

    problem = moments.FunctionOfMeans(
        outer,
        lambda x, d: of_means * np.c_[d @ x, (d @ x) ** 2],
        *shuffled(r, RETURNS * units),
        r.optional(
            "jac", lambda x, d: of_means[:, None] * np.stack([d, 2 * (d @ x)[:, None] * d], 1)
        ),
    )
    return problem, np.zeros(3), lambda x: units * x


def test_function_of_means():
    covariance, centred = np.cov(RETURNS.T, bias=True), RETURNS - RETURNS.mean(axis=0)
    x = np.linalg.solve(2 * covariance, RETURNS.mean(axis=0))
    errors = sandwich(2 * covariance, 2 * centred * (centred @ x)[:, None] - RETURNS)
    assert_finds(check_invariance(mean_and_variance), x, errors)


PRICE = FIRST + 0.5 * SECOND + 0.5 * NOISE + OTHER
DEMAND = 1 + 0.2 * YEAR - PRICE + NOISE
REGRESSORS, INSTRUMENTS = np.c_[TREND[:, :2], PRICE], np.c_[TREND[:, :2], FIRST, SECOND]


def instrumented(count, **weighting):
    def state(r):
        moments = pytest.importorskip("vssframe_moments")
        (columns, back), of_price = trend(r, 1), r.unit("price")
        origins = [0, r.origin("year"), r.origin("instrument"), 0]
        instruments = (INSTRUMENTS + origins)[:, :count] * r.units("moments", count)
        problem = moments.Moments(
            lambda x, d: d[0] * (d[2] - d[1] @ x)[:, None],
            shuffled(r, instruments, np.c_[columns, of_price * PRICE], DEMAND),
            jac=r.optional("jac", lambda x, d: -d[0][:, :, None] * d[1][:, None]),
            **weighting,
        )
        return problem, np.zeros(3), lambda x: np.append(back @ x[:2], of_price * x[2])

    return state


def gmm(instruments, weights):
    slopes = instruments.T @ REGRESSORS / N
    combined = instruments @ weights @ slopes
    x = np.linalg.solve(combined.T @ REGRESSORS, combined.T @ DEMAND)
    return x, sandwich(slopes.T @ weights @ slopes, combined * (DEMAND - REGRESSORS @ x)[:, None])


@pytest.mark.parametrize("weighting", [{}, {"weighting": "identity"}], ids=["default", "identity"])
def test_exactly_identified_moments(weighting):
    found = check_invariance(instrumented(3, **weighting))
    assert_finds(found, *gmm(INSTRUMENTS[:, :3], np.eye(3)))


@pytest.mark.parametrize("weighting", [{}, {"weighting": "optimal"}], ids=["default", "optimal"])
def test_overidentified_moments(weighting):
    x = np.zeros(3)
    for _ in range(20):
        moments = INSTRUMENTS * (DEMAND - REGRESSORS @ x)[:, None]
        x, errors = gmm(INSTRUMENTS, np.linalg.inv(np.cov(moments.T)))
    assert_finds(check_invariance(instrumented(4, **weighting)), x, errors)


PANEL = (0.2 * YEAR[:100] + 0.7 * FIRST[:100])[:, None] + 1 + RNG.normal(size=(100, 2))


def random_effects(r):
    """A constant in the log-density is its unit."""
    moments = pytest.importorskip("vssframe_moments")
    (columns, back), of_spread, unit = trend(r, 1), r.unit("spread"), r.unit("density")

    def gaps(x, d, z):
        return (d[1].mean(axis=1) - d[0] @ x[:2])[:, None] - of_spread * x[2] * z[..., 0]

    def jac(x, d, z):
        slopes = np.dstack([np.broadcast_to(d[0][:, None], (*z.shape[:2], 2)), of_spread * z])
        return 2 * gaps(x, d, z)[..., None] * slopes

    problem = moments.SimulatedLikelihood(
        lambda x, d, z: np.log(unit) - gaps(x, d, z) ** 2,
        shuffled(r, columns[:100], PANEL),
        dimension=1,
        n_max=512,
        jac=r.optional("jac", jac),
        bounds=[(None, None), (None, None), (0, None)],
    )
    return problem, [0, 0, 0.5 / of_spread], lambda x: np.append(back @ x[:2], of_spread * x[2])


def test_simulated_likelihood():
    columns, means = TREND[:100, :2], PANEL.mean(axis=1)
    x = np.linalg.lstsq(columns, means, rcond=None)[0]
    spread = np.sqrt(np.var(means - columns @ x) - 0.5)
    assert_finds(check_invariance(random_effects), [*x, spread])


def budget(r, units):
    first, second = r.units("constraints", 2)
    rows = np.array([[first, first, first], [second, -second, 0]]) * units
    return LinearConstraint(rows, [first, -np.inf], [first, 5 * second])


def ball(r, units):
    unit = r.unit("constraint")
    jac = r.optional("constraint's jac", lambda x: 2 * unit * units**2 * x)
    return NonlinearConstraint(
        lambda x: unit * np.square(units * x).sum(), -np.inf, 0.5 * unit, jac or "2-point"
    )


def risk(r, units):
    constraints, unit = pytest.importorskip("vssframe_constraints"), r.unit("constraint")

    def jac(x, d):
        return (2 * unit * (d @ (units * x))[:, None] * d * units)[:, None]

    return constraints.ExpectedConstraint(
        lambda x, d: unit * (d @ (units * x)) ** 2, ub=unit, jac=r.optional("constraint's jac", jac)
    )


def downside(r, units):
    """Unlike a quadratic, it shows differences whose steps ignore the variables' units."""
    constraints, unit = pytest.importorskip("vssframe_constraints"), r.unit("constraint")
    return constraints.ExpectedConstraint(
        lambda x, d: unit * np.logaddexp(0, 2 * d @ (units * x)), ub=1.5 * unit
    )


def constrained(constraint):
    def state(r):
        constraints = pytest.importorskip("vssframe_constraints")
        units, unit = r.units("x", 3), r.unit("objective")
        problem = vf.Expectation(
            lambda x, d: unit * np.square(units * x - d).sum(axis=1),
            *shuffled(r, RETURNS),
            r.optional("jac", lambda x, d: 2 * unit * units * (units * x - d)),
        )
        problem = constraints.Constrained(problem, constraint(r, units))
        return problem, np.zeros(3), lambda x: units * x

    return state


def test_linear_constraints():
    rest = RETURNS - RETURNS.mean(axis=1, keepdims=True) + 1 / 3
    found = check_invariance(constrained(budget))
    assert_finds(found, rest.mean(axis=0), rest.std(axis=0) / np.sqrt(N))


def test_nonlinear_constraint():
    length = np.linalg.norm(RETURNS.mean(axis=0))
    way, shrink = RETURNS.mean(axis=0) / length, np.sqrt(0.5) / length
    errors = sandwich(np.eye(3) / shrink, RETURNS - np.outer(RETURNS @ way, way))
    assert_finds(check_invariance(constrained(ball)), np.sqrt(0.5) * way, errors)


def test_expected_constraint():
    squares = RETURNS.T @ RETURNS / N

    def best(multiplier):
        return np.linalg.solve(np.eye(3) + multiplier * squares, RETURNS.mean(axis=0))

    multiplier = optimize.brentq(lambda m: best(m) @ squares @ best(m) - 1, 0, 10)
    x = best(multiplier)
    normal, gains = squares @ x, RETURNS @ x
    slopes = np.block([[np.eye(3) + multiplier * squares, normal[:, None]], [2 * normal, 0]])
    errors = sandwich(slopes, np.c_[RETURNS * (multiplier * gains - 1)[:, None], gains**2])
    assert_finds(check_invariance(constrained(risk)), x, errors[:3])


def test_expected_constraint_that_is_differenced():
    def conditions(unknowns):
        x, gains = unknowns[:3], 2 * RETURNS @ unknowns[:3]
        pull = unknowns[3] * special.expit(gains)[:, None] * RETURNS
        return np.c_[x - RETURNS + pull, np.logaddexp(0, gains) - 1.5]

    root = optimize.least_squares(lambda u: conditions(u).mean(axis=0), np.full(4, 0.3))
    errors = sandwich(root.jac, conditions(root.x))
    assert_finds(check_invariance(constrained(downside)), root.x[:3], errors[:3])


def gain_in_a_ball(r):
    """At the start, every draw of this objective is 0 and nothing bends."""
    constraints = pytest.importorskip("vssframe_constraints")
    units, unit = r.units("x", 3), r.unit("objective")
    gain = vf.Expectation(
        lambda x, d: -unit * d @ (units * x),
        *shuffled(r, RETURNS),
        r.optional("jac", lambda x, d: -unit * units * d),
    )
    return constraints.Constrained(gain, ball(r, units)), np.zeros(3), lambda x: units * x


def test_linear_objective():
    mean = RETURNS.mean(axis=0)
    assert_finds(check_invariance(gain_in_a_ball), np.sqrt(0.5) * mean / np.linalg.norm(mean))


MATRICES = np.eye(3) + RNG.normal(0, 0.1, (N, 3, 3))
OFFSETS = RNG.normal([-1, 2, -3], 0.1, (N, 3))


def complementarity(r):
    """The residual compares x with M x + q, so x and q have one unit."""
    slcp, unit = pytest.importorskip("vssframe_slcp"), r.unit("x and q")
    problem = slcp.StochasticLCP(*shuffled(r, MATRICES, unit * OFFSETS))
    return problem, np.full(3, unit), lambda x: x / unit


def test_stochastic_complementarity():
    def residuals(x):
        return np.minimum(x, MATRICES @ x + OFFSETS).ravel()

    x = optimize.least_squares(residuals, np.ones(3), bounds=(0, np.inf), gtol=1e-12).x
    assert_finds(check_invariance(complementarity), x)


PEOPLE, TASKS = 80, 6
ATTRIBUTES = RNG.normal(size=(PEOPLE, TASKS, 3, 3))
TASTES = RNG.normal([-1, 0.5, 0], [0, 1, 0.7], (PEOPLE, 1, 1, 3))
TASTES[..., 2] = np.exp(TASTES[..., 2])
BEST = ((ATTRIBUTES * TASTES).sum(axis=3) + RNG.gumbel(size=(PEOPLE, TASKS, 3))).argmax(axis=2)


def choices(r):
    pd, mixedlogit = pytest.importorskip("pandas"), pytest.importorskip("vssframe_mixedlogit")
    units, origins = r.units("attributes", 3), [r.origin(name) for name in "abc"]
    powers, of_trend = trend(r)
    person, task, alternative = np.indices((PEOPLE, TASKS, 3)).reshape(3, -1)
    table = pd.DataFrame((ATTRIBUTES.reshape(-1, 3) + origins) * units, columns=list("abc")).assign(
        person=person,
        situation=person * TASKS + task,
        alternative=alternative,
        chosen=alternative == BEST[person, task],
    )
    table[["one", "year", "square"]] = powers[person] * (alternative == 0)[:, None]
    model = mixedlogit.MixedLogit(
        choice="chosen",
        alternative="alternative",
        situation="situation",
        panel="person",
        fixed=["one", "year", "square", "a"],
        random={"b": "normal", "c": "lognormal"},
    )
    factors, shifts = [*units[:2], 1, units[1], 1], [0, 0, np.log(units[2]), 0, 0]
    table = table.iloc[np.lexsort([r.order("rows", len(table)), r.order("people", PEOPLE)[person]])]
    return model, table, lambda x: np.append(of_trend @ x[:3], factors * x[3:] + shifts)


def fitted(model, table, errors="hessian"):
    fit = model.fit(table, errors=errors)
    return fit.converged, fit.params, fit.covariance


def test_mixed_logit():
    nodes, weights = np.polynomial.hermite_e.hermegauss(24)
    first, second = np.reshape(np.meshgrid(nodes, nodes), (2, -1))
    powers = TREND[:PEOPLE, None, None] * np.eye(3, 1) + 0 * ATTRIBUTES
    columns = np.concatenate([powers, ATTRIBUTES], axis=3)
    columns -= np.take_along_axis(columns, BEST[..., None, None], axis=2)

    def by_quadrature(x):
        tastes = [x[4] + x[6] * first, np.exp(x[5] + x[7] * second)]
        utilities = columns[..., :4] @ x[:4, None] + columns[..., 4:] @ tastes
        odds = np.exp(np.minimum(utilities, 50)).sum(axis=2)
        return -np.log((1 / odds).prod(axis=1) @ np.outer(weights, weights).ravel()).sum()

    found = check_invariance(choices, fitted)
    x, errors = found[1:]
    step = optimize.minimize(lambda t: by_quadrature(x + errors * t), 0 * x, tol=1e-2).x
    assert_finds(found, x + errors * step, verdict=True)


def test_robust_errors_of_a_mixed_logit():
    check_invariance(choices, lambda *arguments: fitted(*arguments, errors="robust"))
