"""Nearly collinear variables, such as a calendar year and its powers."""

import numpy as np
import pytest
from scipy import optimize, special

import vssframe as vf

RNG = np.random.default_rng(0)
YEAR = RNG.integers(1980, 2001, 900).astype(float)
INCOME = RNG.lognormal(10, 0.3, 900)
INDEX = 0.1 * (YEAR - 1990) - 0.01 * (YEAR - 1990) ** 2 + INCOME / 4e4
OUTPUT, CHOSE = INDEX + RNG.normal(size=900), 1.0 * (RNG.logistic(size=900) < INDEX)


def design(degree):
    return np.c_[np.vander(YEAR, degree + 1, increasing=True), INCOME]


def logit(columns, has_jac, **more):
    return vf.Expectation(
        lambda x, d: np.logaddexp(0, d[0] @ x) - d[1] * (d[0] @ x),
        (columns, CHOSE),
        has_jac and (lambda x, d: (special.expit(d[0] @ x) - d[1]) @ d[0] / len(d[1])),
        **more,
    )


def best_index(columns):
    axes = np.linalg.qr(columns)[0]
    return axes @ optimize.fsolve(lambda t: (special.expit(axes @ t) - CHOSE) @ axes, 0 * axes[0])


@pytest.mark.parametrize("has_jac", [True, False])
@pytest.mark.parametrize("degree", [2, 3])
def test_powers_of_the_year_are_solved_as_if_centred(degree, has_jac):
    columns = design(degree)
    result = vf.minimize(logit(columns, has_jac), np.zeros(degree + 2), seed=0)
    assert result.success
    assert "not unique" not in result.message
    assert columns @ result.x == pytest.approx(best_index(columns), abs=1e-3)
    assert result.nit < 40


def test_the_result_and_its_history_are_in_the_users_variables():
    columns = design(2)
    problem = logit(columns, True)
    result = vf.minimize(problem, np.zeros(4), seed=0, max_iter=12)
    now = result.history[-1]
    gradient = (special.expit(columns @ now.x) - CHOSE) @ columns / len(CHOSE)
    assert now.sample_size == len(CHOSE)
    assert now.gradient_norm == pytest.approx(np.linalg.norm(gradient), rel=1e-5)
    assert now.step_length == pytest.approx(np.linalg.norm(now.x - result.history[-2].x))
    assert (result.x == now.x).all()
    assert result.jac == pytest.approx(gradient, rel=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_a_bound_among_collinear_variables_holds_exactly(seed):
    columns, bounds = design(2), [(None, None), (None, None), (-0.002, None), (None, None)]
    result = vf.minimize(logit(columns, False, bounds=bounds), np.zeros(4), seed=seed)
    axes, offset = np.linalg.qr(columns[:, [0, 1, 3]])[0], -0.002 * (YEAR - 1990) ** 2
    rest = optimize.fsolve(lambda t: (special.expit(axes @ t + offset) - CHOSE) @ axes, np.zeros(3))
    assert (result.success, result.x[2]) == (True, -0.002)
    assert columns @ result.x == pytest.approx(axes @ rest + offset, abs=1e-3)
    assert result.nit < 40


def test_a_repeated_column_beside_them_is_named_alone():
    columns = np.c_[design(2), 2 * INCOME]
    problem = vf.Expectation(lambda x, d: (d[0] @ x - d[1]) ** 2, (columns, OUTPUT))
    result = vf.minimize(problem, np.zeros(5), seed=0)
    assert result.success
    assert result.message.endswith("a valley runs along x[3] and x[4].")


def test_a_wrong_component_is_named_in_the_users_variables():
    problem = vf.Expectation(
        lambda x, d: (d[0] @ x - d[1]) ** 2,
        (design(1), OUTPUT),
        lambda x, d: [2, 1, 2] * ((d[0] @ x - d[1]) @ d[0]) / len(d[1]),
    )
    result = vf.minimize(problem, np.zeros(3), seed=0)
    assert result.status is vf.Status.WRONG_GRADIENT
    assert [f"component {i}" in result.message for i in range(3)] == [False, True, False]


def test_a_stopped_run_resumes_to_the_same_bits(tmp_path):
    problem, path = logit(design(2), False), tmp_path / "run"
    vf.minimize(problem, np.zeros(4), seed=0, max_iter=6, checkpoint=path)
    resumed, whole = (
        vf.minimize(problem, np.zeros(4), seed=0, checkpoint=one) for one in (path, None)
    )
    assert (resumed.x.tolist(), resumed.cost) == (whole.x.tolist(), whole.cost)


@pytest.mark.parametrize("seed", range(5))
def test_a_start_on_a_plateau_is_not_taken_for_collinearity(seed):
    days = np.repeat(np.arange(14.0, 85, 7), 20)
    sizes = 18 * special.expit((days - 54) / 8) + np.random.default_rng(0).normal(size=days.size)
    problem = vf.Expectation(
        lambda x, d: (x[0] * special.expit((d[0] - x[1]) / x[2]) - d[1]) ** 2, (days, sizes)
    )
    assert (
        "Collinearity"
        not in vf.minimize(problem, np.ones(3), seed=seed, max_iter=0).history[0].reason
    )
