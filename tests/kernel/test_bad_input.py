"""Bad input gets an error that names the cause."""

import numpy as np
import pytest
from problems import centroid, cloud, squares, squares_jac
from scipy import optimize, stats

import vssframe as vf
from vssframe._kernel import registry

DATA = cloud(50)


def solve(fun=squares, sample=DATA, x0=(0.0, 0.0), **options):
    return vf.minimize(vf.Expectation(fun, sample, **options), x0)


def run(**options):
    return vf.minimize(centroid(), [0.0, 0.0], **options)


CASES = {
    r"one value per draw, shape \(50,\).*shape \(\)": lambda: solve(lambda x, xi: 1.0),
    r"returned shape \(50, 2\)": lambda: solve(lambda x, xi: x - xi),
    "returned NoneType": lambda: solve(lambda x, xi: None),
    "complex128": lambda: solve(lambda x, xi: squares(x, xi) * 1j),
    "pass jac=True": lambda: solve(lambda x, xi: (squares(x, xi), squares_jac(x, xi))),
    "must return a pair": lambda: solve(jac=True),
    r"jac must return shape \(50, 2\).*\(2, 50\)": lambda: solve(jac=lambda x, xi: (x - xi).T),
    "one number": lambda: solve(lambda x, xi: x - xi, vectorized=False),
    r"jac must return shape \(2,\)": lambda: solve(
        lambda x, xi: 1.0, jac=lambda x, xi: 1.0, vectorized=False
    ),
    r"called as fun\(x, xi\), but its signature is \(x\)": lambda: solve(lambda x: 0),
    r"called as fun\(x, xi, mu\)": lambda: solve(smoothed=True),
    r"called as fun\(x, rng\)": lambda: vf.Simulation(lambda x: 0),
    r"jac must be a function": lambda: solve(jac="2-point"),
    r"called as draw\(rng, size\)": lambda: solve(sample=lambda size: 0, n_max=9),
    r"called as callback\(iteration\)": lambda: run(callback=lambda: 0),
    "it is empty": lambda: solve(sample=np.empty((0, 2))),
    "no draws": lambda: solve(sample=()),
    r"differ in length: \[50, 49\]": lambda: solve(sample=(DATA, DATA[1:])),
    "as a tuple, not a list": lambda: solve(sample=[DATA, DATA[:, 0]]),
    "but found a int": lambda: solve(sample=5),
    "Give n_max": lambda: solve(sample=stats.norm()),
    "only 50 draws": lambda: solve(n_max=51),
    "n_max must be an integer >= 1": lambda: solve(n_max=0),
    "belong on axis 0": lambda: solve(sample=lambda rng, size: np.ones((2, size)), n_max=9),
    r"x0\[1\] is nan": lambda: solve(x0=[0, np.nan]),
    r"x0\[0\] is inf": lambda: solve(x0=[np.inf, 0]),
    "a matrix or a dict of those": lambda: solve(x0=[[0, 0], [0]]),
    r"not of shape \(0,\)": lambda: solve(x0=[]),
    "vector of real numbers": lambda: solve(x0="zero"),
    "objective is NaN or infinite at x0": lambda: solve(lambda x, xi: np.log(xi[:, 0] * x[0])),
    "gradient is NaN or infinite at x0": lambda: vf.minimize(
        vf.Expectation(squares, DATA, lambda x, xi: xi / x), [0.0, 0.0], tol=1e-6
    ),
    r"x0\[0\] = 0 is outside its bounds \[1, 2\]": lambda: solve(bounds=[(1, 2), (0, 1)]),
    "3 pairs, but x0 has 2": lambda: solve(bounds=[(0, 1)] * 3),
    r"bounds\[1\] = \(2.0, 1.0\) holds no point": lambda: solve(bounds=[(0, 1), (2, 1)]),
    r"one \(lower, upper\) pair per variable": lambda: solve(bounds=(0, 1)),
    "Wrap a function": lambda: vf.minimize(squares, [0.0]),
    "tol must be a number >= 0": lambda: run(tol=-1),
    "max_cost must be a number > 0": lambda: run(max_cost=0),
    "max_iter must be an integer": lambda: run(max_iter=2.5),
    "seed must be an integer >= 0": lambda: run(seed=-1),
    "Did you mean 'saa-bfgs'": lambda: run(method="saa_bfgs"),
    "that is the name of a direction": lambda: run(method="bfgs"),
    "method must be a name": lambda: run(method=3),
    "Did you mean 'lbfgs'": lambda: vf.compose(direction="L-BFGS"),
    "Did you mean 'step_rule'": lambda: vf.compose(steprule="armijo"),
    "instance of Direction": lambda: vf.compose(direction=vf.compose().step_rule),
    "no option 'factr'. Did you mean 'factor'": lambda: vf.compose(sample_scheduler={"factr": 2}),
    "step_rule 'armijo': backtrack_factor must be a number > 0 and < 1, not 1": lambda: vf.compose(
        step_rule={"name": "armijo", "backtrack_factor": 1}
    ),
    "not nan": lambda: vf.compose(sample_scheduler={"factor": float("nan")}),
    "scaled must be true or false": lambda: vf.compose(direction={"scaled": "no"}),
    "one of 'common', 'across'": lambda: vf.compose(direction={"pairs": "all"}),
    "greater than sufficient_decrease": lambda: vf.compose(step_rule={"curvature": 1e-5}),
    "smoothing_update 'halving' needs a smoothing parameter, which this Expectation lacks": (
        lambda: run(method=vf.compose(smoothing_update="halving"))
    ),
    "direction 'bfgs' needs a gradient, which this Simulation lacks": lambda: vf.minimize(
        vf.Simulation(lambda x, rng: 1 / 0, common_random_numbers=False), [0.0], "saa-bfgs"
    ),
}


@pytest.mark.parametrize("message", CASES)
def test_error_names_the_cause(message):
    with pytest.raises(vf.InputError, match=message) as caught:
        CASES[message]()
    assert isinstance(caught.value, ValueError)
    assert isinstance(caught.value, vf.VssError)


def test_name_from_a_missing_plugin_names_its_distribution(monkeypatch):
    alone = tuple(entry for entry in registry.registered() if entry.distribution == "vssframe")
    monkeypatch.setattr(registry, "registered", lambda: alone)
    with pytest.raises(vf.InputError, match="vssframe-linesearch, which is not installed"):
        run(method="vss-bfgs")


def test_users_exception_is_not_swallowed():
    with pytest.raises(ZeroDivisionError):
        solve(lambda x, xi: 1 / 0)


@pytest.mark.parametrize(
    "constraint",
    [
        optimize.LinearConstraint([[1, 1]], 0, 1),
        optimize.LinearConstraint([[1, 1], [1, -1]], [0, 0], [1, 1]),
        optimize.NonlinearConstraint(np.square, 0, 1),
    ],
)
def test_constraint_is_not_taken_for_bounds(constraint):
    with pytest.raises(vf.InputError, match=f"not a {type(constraint).__name__}"):
        vf.Simulation(lambda x, rng: x @ x, bounds=constraint)


BEYOND_LIMITS = {
    "arrays": "direction = " + "[" * 2000 + "]" * 2000,
    "fewer arrays": "direction = " + "[" * 40 + "]" * 40,
    "tables": "direction = " + "{a = " * 2000 + "1" + "}" * 2000,
    "dotted key": "direction" + ".a" * 200_000 + " = 1",
    "header": "[direction" + ' . "a b"' * 2000 + "]",
    "400 digits": "stopping_test.max_iter = " + "9" * 400,
    "5,000 digits": "stopping_test.tol = " + "9" * 5000,
    "hexadecimal": "version = 0x" + "f" * 5000,
    "size": "direction = 'bfgs'\n" + "#" * 2**20,
}


@pytest.mark.parametrize("case", BEYOND_LIMITS)
def test_solver_file_beyond_the_limits_is_refused(tmp_path, case):
    (tmp_path / "solver.toml").write_text(BEYOND_LIMITS[case])
    with pytest.raises(vf.InputError, match="1 MiB, 32 levels of nesting, and 308 digits"):
        vf.compose(tmp_path / "solver.toml")


@pytest.mark.parametrize("name", ["seed", "tol", "max_iter", "max_cost"])
@pytest.mark.parametrize("digits", [400, 5000])
def test_number_of_too_many_digits_is_refused(name, digits):
    with pytest.raises(vf.InputError, match=f"{name} is too large"):
        vf.minimize(vf.Simulation(lambda x, rng: x @ x), [1], **{name: 10**digits})


@pytest.mark.parametrize(
    ("slot", "name", "option", "value"),
    [
        ("sample_scheduler", "staged", "factor", 1.000000001),
        ("sample_scheduler", "retrospective", "factor", 1.000000001),
        ("sample_scheduler", "norm-test", "max_growth", 1.000000001),
        ("smoothing_update", "halving", "factor", 0.999999999),
        ("precision_estimator", "bootstrap", "resamples", 10**12),
        ("direction", "lbfgs", "memory", 10**19),
    ],
)
def test_option_that_no_run_could_finish_with_is_refused(slot, name, option, value):
    if not registry.named(name):
        pytest.skip("needs its plugin")
    with pytest.raises(vf.InputError, match=f"{option} must be .*[<>]= "):
        vf.compose(**{slot: {"name": name, option: value}})


def test_vast_values_of_options_do_not_overflow():
    problem = vf.Expectation(lambda x, xi: np.cosh(x[0] - xi) + x[1] ** 2, np.linspace(0, 2, 500))
    whole = vf.compose(sample_scheduler={"per_variable": 1e308})
    assert vf.minimize(problem, [3, 3], whole, seed=0).history[0].sample_size == 500
    exact = vf.compose(stopping_test={"name": "x-accuracy", "accuracy": 1e-300})
    assert vf.minimize(problem, [3, 3], exact, seed=0).status is vf.Status.INACCURATE
