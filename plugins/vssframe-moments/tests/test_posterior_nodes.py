"""The default fit against closed forms and dense grids, for posteriors of every shape."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import vssframe as vf
from vssframe_moments import SimulatedLikelihood


def beside(exact, x):
    """Return how many standard errors x is from the `exact` likelihood's maximum, and those."""
    widths = 0.02 * np.maximum(np.abs(x), 0.5)  # Narrower ones would see the steps of a grid.
    moves = np.diag(widths)
    slopes = [2 * (exact(x + a / 4) - exact(x - a / 4)) for a in moves]
    hessian = np.zeros(moves.shape)
    for i, j in zip(*np.tril_indices(x.size), strict=True):
        a, b = moves[i] + moves[j], moves[i] - moves[j]
        hessian[i, j] = hessian[j, i] = exact(x + b) + exact(x - b) - exact(x + a) - exact(x - a)
    inverse = np.linalg.inv(hessian / 4)
    errors = np.sqrt(np.diag(inverse))
    return np.abs(inverse @ slopes / errors).max(), errors * widths


class Linear:
    """Random coefficients of independent columns, on units of unequal size in shuffled rows."""

    def __init__(self, effects, rows, spread, units=40, seed=0):
        rng = np.random.default_rng(seed)
        self.sizes = rng.integers(rows // 2, rows + 1, units)
        self.unit = rng.permutation(np.repeat(np.arange(units), self.sizes))
        self.a = np.c_[np.ones(self.unit.size), rng.normal(size=(self.unit.size, effects - 1))]
        own = 3 + spread * rng.normal(size=(units, effects))
        self.y = (self.a * own[self.unit]).sum(axis=1) + rng.normal(size=self.unit.size)
        self.start = np.r_[np.zeros(effects), np.ones(effects + 1)]

    def problem(self, **options):
        return SimulatedLikelihood(
            self.log_density, (self.a, self.y), self.a.shape[1], groups=self.unit, **options
        )

    @staticmethod
    def log_density(x, rows, z):
        (a, y), (means, spreads) = rows, x[:-1].reshape(2, -1)
        gaps = (y - a @ means)[:, None] - np.einsum("rk,rdk->rd", a * spreads, z)
        return -0.5 * (gaps / x[-1]) ** 2 - np.log(x[-1])

    def posterior(self, x):
        """Return each unit's mean and precision of z."""
        means, spreads = x[:-1].reshape(2, -1)
        columns, gaps = self.a * spreads / x[-1], (self.y - self.a @ means) / x[-1]
        own = self.unit == np.arange(self.sizes.size)[:, None]
        products = own @ (columns[:, :, None] * columns[:, None]).reshape(len(gaps), -1)
        precisions = np.eye(means.size) + products.reshape(-1, means.size, means.size)
        pulls = own @ (columns * gaps[:, None])
        return np.linalg.solve(precisions, pulls[..., None])[..., 0], precisions, pulls, gaps

    def exact(self, x):
        centres, precisions, pulls, gaps = self.posterior(x)
        twice = (centres * pulls).sum() - gaps @ gaps - np.linalg.slogdet(precisions)[1].sum()
        return twice / 2 - gaps.size * np.log(x[-1])


@pytest.mark.parametrize(
    ("effects", "rows", "spread"), [(1, 3, 1), (1, 200, 10), (1, 10, 300), (2, 20, 3), (5, 20, 2)]
)
def test_linear_models_have_the_closed_forms_estimates_errors_and_posteriors(effects, rows, spread):
    model = Linear(effects, rows, spread)
    result = vf.minimize(model.problem(), model.start, seed=0)
    check = vf.validate(model.problem(), result, seed=0, covariance="hessian")
    off, errors = beside(model.exact, result.x)
    assert result.success
    assert off < 0.02
    assert check.x_std_errors == pytest.approx(errors, rel=0.02)
    total, (means, precisions, *_) = model.exact(result.x), model.posterior(result.x)
    assert [result.log_likelihood, check.log_likelihood] == pytest.approx([total] * 2, abs=1e-5)
    assert result.aic == pytest.approx(2 * result.x.size - 2 * total)
    assert result.bic == pytest.approx(np.log(model.y.size) * result.x.size - 2 * total)
    assert result.posterior_means == pytest.approx(means, abs=1e-5)
    variances = np.einsum("ukk->uk", np.linalg.inv(precisions))
    assert result.posterior_deviations == pytest.approx(np.sqrt(variances), rel=1e-3)
    assert result.mean_nodes <= 16


def normal(gaps):
    return -0.5 * gaps**2


# The log-density of y given the effect x[0] + x[1] z; the effect's mean and deviation; y given it.
SHAPES = {
    "skewed": (
        lambda y, e, z: y * e - np.exp(e),
        (-1, 2.5),
        lambda rng, e, z: rng.poisson(np.exp(e)),
    ),
    "steep": (
        lambda y, e, z: y * e - np.logaddexp(0, e),
        (-1, 4),
        lambda rng, e, z: rng.logistic(e) > 0,
    ),
    "NaN in the far tails": (
        lambda y, e, z: y * np.log(special.expit(e)) + (1 - y) * np.log(1 - special.expit(e)),
        (1, 4),
        lambda rng, e, z: rng.logistic(e) > 0,
    ),
    "heavy tails": (
        lambda y, e, z: -np.log1p((y - e) ** 2),
        (1, 4),
        lambda rng, e, z: e + rng.standard_cauchy(e.size),
    ),
    "two peaks": (
        lambda y, e, z: normal(y - e**2),
        (2, 1),
        lambda rng, e, z: rng.normal(e**2),
    ),
    "two narrow peaks": (
        lambda y, e, z: normal(10 * (y - e**2)),
        (2, 1),
        lambda rng, e, z: rng.normal(e**2, 0.1),
    ),
    "a plateau": (
        lambda y, e, z: normal(y - np.maximum(e, 0)),
        (1, 2),
        lambda rng, e, z: rng.normal(np.maximum(e, 0)),
    ),
    "a jump": (
        lambda y, e, z: normal(y - e - (z > 0.5)),
        (1, 1),
        lambda rng, e, z: rng.normal(e + (z > 0.5)),
    ),
    "impossible at 0": (
        lambda y, e, z: np.where(z > 0.5, normal(y - e), -np.inf),
        (1, 3),
        lambda rng, e, z: rng.normal(1 + 3 * (0.5 + abs(z) / 2)),
    ),
}


def shaped(shape, seed):
    """Return a problem of 60 units with three rows each, and its likelihood on a dense grid."""
    (density, truth, draw), rng = SHAPES[shape], np.random.default_rng(seed)
    z = np.repeat(rng.normal(size=60), 3)
    y = 1.0 * draw(rng, truth[0] + truth[1] * z, z).reshape(-1, 3)
    grid = (np.arange(-1400, 1400) + 0.5) / 200

    def log_density(x, y, z):
        return density(y[:, None], x[0] + x[1] * z, z).sum(axis=2)

    def exact(x):
        with np.errstate(all="ignore"):
            logs = np.nan_to_num(log_density(x, y, grid[None, :, None]), nan=-np.inf)
        return special.logsumexp(logs + stats.norm.logpdf(grid) - np.log(200), axis=1).sum()

    return SimulatedLikelihood(log_density, y, 1), exact


@pytest.mark.parametrize("shape", SHAPES)
def test_posteriors_of_any_shape_give_the_maximum_of_a_dense_grid(shape):
    problem, exact = shaped(shape, 100)
    result = vf.minimize(problem, [0.5, 1.0], seed=0)
    assert result.success
    off, errors = beside(exact, result.x)
    assert off < 0.1
    assert result.log_likelihood == pytest.approx(exact(result.x), abs=0.25)
    check = vf.validate(problem, result, seed=0, covariance="hessian")
    assert check.x_std_errors == pytest.approx(errors, rel=0.05)


def test_a_density_that_jumps_with_x_is_right_or_no_success_and_has_no_errors():
    rng = np.random.default_rng(0)
    y = rng.normal(2.0 * (rng.normal(size=(60, 1)) > 0.4), size=(60, 3))

    def exact(x):
        low, high = normal(y).sum(axis=1), normal(y - 2).sum(axis=1)
        return np.logaddexp(low + stats.norm.logcdf(x[0]), high + stats.norm.logsf(x[0])).sum()

    problem = SimulatedLikelihood(
        lambda x, y, z: normal(y[:, None] - 2 * (z > x[0])).sum(axis=2), y, 1, 256
    )
    result = vf.minimize(problem, [1.0], seed=0)
    check = vf.validate(problem, result, seed=0)
    assert not result.success or beside(exact, result.x)[0] < 0.1
    assert np.isnan(check.x_std_errors).all()
    assert "jumps with x" in check.message


def panel(x, y, z):
    return (normal((y[:, None] - x[0] - x[1] * z) / x[2]) - np.log(x[2])).sum(axis=2)


def panel_jac(x, y, z):
    gaps = (y[:, None] - x[0] - x[1] * z) / x[2]
    return np.stack([gaps, gaps * z, gaps**2 - 1], axis=-1).sum(axis=2) / x[2]


@pytest.mark.parametrize("jac", [None, panel_jac])
@pytest.mark.parametrize("bounds", [None, [(None, None), (0, None), (1e-3, None)]])
def test_a_variance_at_zero_is_reported_and_one_near_it_is_not(bounds, jac):
    seen = set()
    for seed in range(29, 37):
        rng = np.random.default_rng(seed)
        y = rng.normal(size=(100, 4)) + 0.15 * rng.normal(size=(100, 1))
        variance = max(y.mean(axis=1).var() - y.var(axis=1, ddof=1).mean() / 4, 0)
        problem = SimulatedLikelihood(panel, y, 1, jac=jac, bounds=bounds)
        result = vf.minimize(problem, [0, 0.5 * (seed % 4 > 0), 1], seed=seed)
        assert result.success
        assert result.nit < 30
        assert result.x[1] ** 2 == pytest.approx(variance, abs=5e-4)  # Its error is 0.04.
        assert ("effect z[..., 0] is zero" in result.message) == (variance == 0)
        seen.add(variance == 0)
        if not variance:
            assert 0.08 < vf.validate(problem, result, seed=0).x_std_errors[1] < 0.25
    assert seen == {True, False}


def test_two_deviations_that_cannot_be_told_apart_have_no_errors():
    y = 2 * np.random.default_rng(0).normal(size=(300, 1))
    problem = SimulatedLikelihood(panel, y, 1)
    result = vf.minimize(problem, [0, 0.5, 1], seed=0)
    assert np.hypot(*result.x[1:]) == pytest.approx(y.std(), rel=1e-3)
    assert np.isnan(vf.validate(problem, result, seed=0).x_std_errors[1:]).all()


def test_effects_too_many_to_place_get_draws_from_the_population():
    y = np.random.default_rng(0).normal(size=(30, 1))
    problem = SimulatedLikelihood(lambda x, y, z: normal(y - x[0] - z.mean(axis=2)), y, 200, 64)
    result = vf.minimize(problem, [1.0], seed=0)
    assert result.success
    assert result.x == pytest.approx(y.mean(), abs=0.01)
    assert result.posterior_means.shape == (30, 200)


@pytest.mark.parametrize("keep_feasible", [False, True])
def test_a_constraint_holds_and_a_kept_one_is_never_crossed(keep_feasible):
    constraints, model, sums = pytest.importorskip("vssframe_constraints"), Linear(1, 4, 3, 120), []

    def log_density(x, rows, z):
        sums.append(x[0] + x[1])
        return model.log_density(x, rows, z)

    limit = optimize.LinearConstraint([1, 1, 0], ub=3, keep_feasible=keep_feasible)
    inner = SimulatedLikelihood(log_density, (model.a, model.y), 1, groups=model.unit)
    problem = constraints.Constrained(inner, limit)
    result = vf.minimize(problem, model.start, seed=0)
    check = vf.validate(problem, result, seed=0, covariance="hessian")
    off, errors = beside(lambda v: model.exact(np.r_[3 - v[0], v]), result.x[1:])
    assert result.success
    assert off < 0.02
    assert check.x_std_errors[1:] == pytest.approx(errors, rel=0.02)
    assert (max(sums) <= 3 + 1e-12) == keep_feasible
