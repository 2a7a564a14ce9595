"""Every problem's gradient, and the minimisers and starting values that the sources print."""

import numpy as np
import pytest
from scipy import optimize, special

import vssframe as vf
from vssframe.plugin import Meter, load_problem, registered
from vssframe_bench._problems import _logit, _observed
from vssframe_bench._speed._held_out import held_out_problems
from vssframe_bench._speed._workloads import other_problems

NAMES = [
    entry.name
    for entry in registered()
    if entry.distribution in ("vssframe-bench", "vssframe-slcp") and entry.kind == "problem"
]


def slope(function, x, line, step=1e-6):
    return (function(x + step * line) - function(x - step * line)) / (2 * step)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_gradient_equals_finite_differences(name):
    problem, x0 = load_problem(name)
    if hasattr(problem, "sigma"):
        problem.sigma = 0.0
    objective, rng = problem.open(0, Meter(x0.size)), np.random.default_rng(0)
    x = 0.3 * x0 * (0.1 if name.startswith("nm-") else 1) + rng.uniform(0.1, 0.3, x0.size)
    gradient = objective.at(x, 0, 0.5).gradient(3)
    assert gradient.any()
    for line in rng.normal(size=(3, x.size)):
        expected = slope(lambda y: objective.at(y, 0, 0.5).value(3), x, line)
        assert gradient @ line == pytest.approx(expected, rel=1e-5, abs=1e-8)


@pytest.mark.parametrize("name", other_problems() | held_out_problems())
def test_benchmark_gradient_equals_finite_differences(name):
    work = (other_problems() | held_out_problems())[name](rng := np.random.default_rng(0), 50)
    x, line = rng.normal(0, 0.1, (2, work.x0.size))
    expected = slope(lambda y: work.fun(y, work.draws).mean(), x, line)
    assert work.jac(x, work.draws) @ line == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "minimiser", "minimum"),
    [
        ("aluffi-pentini-0.01", [-1.02217, 0], -0.340482),
        ("aluffi-pentini-0.1", [-0.863645, 0], -0.269891),
        ("aluffi-pentini-1", [-0.470382, 0], -0.145908),
        ("rosenbrock-0.001", [0.711273, 0.506415], 0.186298),
        ("rosenbrock-0.01", [0.416199, 0.174953], 0.463179),
        ("rosenbrock-0.1", [0.209267, 0.048172], 0.710185),  # The source misprints this minimum.
    ],
)
def test_published_minimisers(name, minimiser, minimum):
    problem = load_problem(name)[0]
    assert problem.minimiser == pytest.approx(minimiser, abs=5e-6)
    assert problem.true_objective(problem.minimiser) == pytest.approx(minimum, abs=1e-6)


def test_every_stated_minimiser_is_one():
    problems = [load_problem(name)[0] for name in NAMES if not name.startswith("lcp")]
    known = [problem for problem in problems if getattr(problem, "minimiser", None) is not None]
    assert len(known) > 25
    for problem in known:
        x, least = problem.minimiser, problem.true_objective(problem.minimiser)
        shifts = 1e-4 * np.vstack((np.eye(x.size), -np.eye(x.size)))
        assert all(problem.true_objective(x + shift) > least for shift in shifts)


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("biggs", 74.3672),
        ("gaussian", 0.3183),
        ("box", 1.0633e6),
        ("penalty1", 9.0369e3),
        ("penalty2", 5.4756),
        ("trigonometric", 1.1106e4),
        ("beale", 201.7288),
        ("convex1", 6.5345),
    ],
)
def test_published_starting_values(name, printed):
    problem, x0 = load_problem(f"{name}-0.1")
    gap = problem.true_objective(x0) - problem.function.minimum
    assert gap**2 == pytest.approx(printed, rel=2e-4)


@pytest.mark.parametrize("name", ["gaussian", "penalty1", "penalty2", "chebyquad", "convex2"])
def test_published_minima(name):
    function = _observed.FUNCTIONS[name]
    found = optimize.minimize(function.value_and_gradient, function.x0, jac=True, tol=1e-12)
    assert found.fun == pytest.approx(function.minimum, rel=1e-5)


@pytest.mark.parametrize("name", ["newsvendor", "cvar-portfolio", "griewank-1", "sinusoidal-0.1"])
def test_true_objective_is_the_mean_of_the_draws(name):
    problem, x0 = load_problem(name)
    result = vf.minimize(problem, x0 + 3, "saa-ng", seed=0, max_iter=0)
    assert abs(result.fun - problem.true_objective(result.x)) < 2 * result.precision


@pytest.mark.slow
def test_queue_beats_the_steady_state_formula_only_slightly():
    result = vf.minimize(*load_problem("queue"), tol=1e-3, seed=0)
    assert result.success
    assert result.x == pytest.approx(1 + np.array([0.5, 0.25]) ** -0.5, rel=0.05)


def test_simulated_logit_equals_a_softmax_and_recovers_its_parameters():
    problem, x0 = _logit.build(3000, 2)
    problem.n_max = 100
    opened = problem.open(0, Meter(4))
    x = np.array([0.3, -0.2, 0.8, 1.1])
    tastes = x[:2, None] + x[2:, None] * opened._draws(0)
    each = special.softmax(np.insert(opened.differences @ tastes, 0, 0, axis=1), axis=1)[:, 0]
    evaluation = opened.at(x, 0, 0.0)
    assert evaluation.value(100) == pytest.approx(-np.log(each.mean(axis=1)).mean())
    variances = [(each[:, :n].var(1, ddof=1) / each[:, :n].mean(1) ** 2).sum() / n for n in (9, 50)]
    assert 3000**2 * evaluation.uncertainty(np.array([9, 50])).variance == pytest.approx(variances)
    assert abs(vf.minimize(problem, x0, seed=0).x) == pytest.approx([0.5, 0.5, 1, 1], abs=0.2)
