"""Each branch of BTRDA on cases worked by hand, and the method against SciPy."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import vssframe as vf
from vssframe import plugin
from vssframe_btrda._conjugate_gradients import truncated_cg

seeds = st.integers(0, 9999)


@given(seed=seeds, n=st.integers(1, 8), radius=st.floats(1e-3, 1e3), shift=st.floats(-2, 6))
def test_step_lies_in_the_region_and_achieves_the_cauchy_decrease(seed, n, radius, shift):
    rng = np.random.default_rng(seed)
    gradient, half = rng.normal(size=n), rng.normal(size=(n, n))
    hessian = (half + half.T) / 2 + shift * np.eye(n)
    step = truncated_cg(gradient, hessian.dot, radius)

    def model(s):
        return gradient @ s + s @ hessian @ s / 2

    line = np.linspace(0, radius, 500)[:, None] * gradient / -np.linalg.norm(gradient)
    cauchy = min(map(model, line))
    assert np.linalg.norm(step) <= radius * (1 + 1e-12)
    assert model(step) <= cauchy + 1e-10 * abs(cauchy)
    newton = -np.linalg.solve(hessian, gradient)
    if np.linalg.eigvalsh(hessian)[0] > 0.1 and np.linalg.norm(newton) < radius:
        assert step == pytest.approx(newton, abs=1e-4)


def stub(size, precision=1.0, value=0.0, norm=1.0, iteration=1):
    run = SimpleNamespace(n_max=10_000, tol=1e-5, iteration=iteration)
    return SimpleNamespace(
        run=run,
        size=size,
        is_full=False,
        precision=precision,
        value=value,
        gradient_norm=norm,
        on=lambda size: ("resized to", size),
    )


def scheduler(**options):
    component = vf.compose("btrda", sample_scheduler=options).sample_scheduler
    return component, component.start(stub(0).run)


@pytest.mark.parametrize(
    ("size", "decrease", "expected"),
    [
        (1000, 2.0, 250),  # tau_1 >= 1: N^s
        (1000, 100.0, 32),  # ... but not below N_min
        (10_000, 1.0, 5000),  # ... nor above chi_1 N_max
        (1000, 0.5, 2000),  # tau_2 = 0.25 <= tau_1 < 1: tau_1 N^s
        (4000, 0.5, 5000),  # ... capped
        (4000, 0.25, 5000),  # nu_1 <= tau_1 < tau_2 = 0.4
        (4000, 0.125, 10_000),  # tau_1 below both
        (500, 0.125, 4000),  # tau_2 = 0.05 <= tau_1 < nu_1
        (500, 0.0, 10_000),
    ],
)
def test_candidate_size(size, decrease, expected):
    component, state = scheduler()
    assert component.candidate(stub(size), decrease, state) == expected


def test_first_size_and_safeguards():
    component, state = scheduler()
    assert component.first_sample(stub(0).run, state) == 1000
    assert component.before_step(stub(1000, 0.0, iteration=0), state) == ("resized to", 10_000)
    assert component.before_step(stub(1000, norm=0, iteration=0), state) == ("resized to", 10_000)
    assert component.before_step(stub(1000, norm=0), state) == ("resized to", 2000)
    assert component.before_step(stub(31), state) == ("resized to", 32)


@pytest.mark.parametrize(
    ("other", "value", "options", "lowest"),
    [
        (100, 4.79, {}, 32),  # Two successes must gain 0.2 radii from 5.
        (100, 4.81, {}, 250),
        (900, 4.81, {}, 401),
        (100, 0.0, {"lower_bound": "iteration"}, 34),
    ],
)
def test_lower_bound_on_returning_to_a_size(other, value, options, lowest):
    component, state = scheduler(**options)
    points = [stub(400, value=5.0), stub(other), stub(400, value=value)]
    for start, arrived in itertools.pairwise(points):
        assert component.before_step(start, state) is start
        component.observe(SimpleNamespace(start=start, accepted=True), arrived, state)
    assert component.min_size(state) == lowest


class Scripted(plugin.Problem, plugin.Objective):
    """On `size` draws the objective is the polynomial ``shapes[size]``; the radius is 1."""

    n_max = 10_000

    def __init__(self, shapes):
        self.shapes = {size: np.polynomial.Polynomial(terms) for size, terms in shapes.items()}

    def open(self, seed, meter):
        return self

    def at(self, x, stream, smoothing):
        return SimpleNamespace(
            value=lambda size: float(self.shapes[size](x[0])),
            gradient=lambda size: self.shapes[size].deriv()(x),
            uncertainty=lambda sizes: plugin.Uncertainty(sizes, np.ones(1)),
        )


class UnitModel(plugin.Direction):
    provides = frozenset({plugin.Feature.MODEL})

    def propose(self, point, state):
        return plugin.Heading(-point.gradient, lambda vector: vector)


class Radius(plugin.PrecisionEstimator):
    def radius(self, uncertainty, state):
        return uncertainty.variance


def iterates(shapes, method="btrda", steps=1, **rule):
    solver = vf.compose(method, direction=UnitModel(), precision_estimator=Radius(), step_rule=rule)
    history = vf.minimize(Scripted(shapes), [0.0], solver, max_iter=steps).history
    return [(now.x[0], now.sample_size) for now in history[1:]]


@pytest.mark.parametrize(
    ("shapes", "outcome"),
    [
        # A slope of -1 gives the step 1, the model decrease 0.5, and N+ = 2000.
        ({1000: [0, -1], 2000: [0, -1]}, (1, 2000)),
        ({1000: [0, -1], 2000: [7, -1]}, (1, 2000)),  # Passes when both values are on N+.
        ({1000: [0, -1], 2000: [7, -1, 2]}, (0, 2000)),  # Fails there too, and N grows.
        ({1000: [0, -1], 2000: [7, -0.25]}, (0, 2000)),  # On N+ the model promises a rise.
        # A slope of -2.5 gives the step 1, the model decrease 2, and N+ = 250.
        ({1000: [0, -2.5, 9], 250: [0, -1]}, (1, 250)),  # Accepted without a look at N_k.
        ({1000: [0, -2.5], 250: [7, -1]}, (1, 250)),  # Passes when both values are on N_k.
        ({1000: [0, -2.5, 9], 250: [7, -1]}, (0, 1000)),  # Fails there too, and N stays.
    ],
)
def test_judging_and_judging_again(shapes, outcome):
    assert iterates(shapes) == [outcome]


@pytest.mark.parametrize(
    ("terms", "xs"),
    [
        ([0, -100], [1, 5]),  # rho near 1: four step lengths.
        ([0, -100, 30], [1, 1.5]),  # rho = 0.70: accepted, and halved.
        ([0, -100, 150], [0, 0.5]),  # rho < 0: rejected, and halved.
        ([0, -0.25, 2.5], [0, 0, 0.0625]),  # A rejected inner step is halved itself.
    ],
)
def test_radius_update(terms, xs):
    assert [x for x, _ in iterates({10_000: terms}, "btr", len(xs))] == pytest.approx(xs)


def rosenbrock(x, xi):
    return 100 * (x[1] - (x[0] * xi) ** 2) ** 2 + (x[0] * xi - 1) ** 2


@given(seed=seeds, n_max=st.integers(2, 300), direction=st.sampled_from(["bfgs", "sr1", "lbfgs"]))
def test_btrda_with_a_fixed_size_is_btr(seed, n_max, direction):
    problem = vf.Expectation(rosenbrock, stats.norm(1, 0.1), n_max=n_max)
    dynamic = vf.compose("btrda", direction=direction, sample_scheduler={"smallest": n_max})
    runs = [
        vf.minimize(problem, [-1, 1.2], solver, seed=seed, max_iter=15)
        for solver in (dynamic, vf.compose("btr", direction=direction))
    ]
    ours, basic = ([(now.x.tolist(), now.cost) for now in run.history] for run in runs)
    assert ours == basic


@pytest.mark.parametrize("direction", ["bfgs", "sr1", "lbfgs"])
def test_reaches_scipys_answer_for_less_than_btr(direction):
    draws = np.random.default_rng(0).normal(1, 0.1, 20_000)
    expected = optimize.minimize(lambda x: rosenbrock(x, draws).mean(), [-1, 1.2]).x
    costs = {"btrda": 0, "btr": 0}
    for method in costs:
        for seed in range(3):
            solver = vf.compose(method, direction=direction)
            result = vf.minimize(vf.Expectation(rosenbrock, draws), [-1, 1.2], solver, seed=seed)
            assert result.success
            assert result.x == pytest.approx(expected, abs=1e-5)
            costs[method] += result.cost
    assert costs["btrda"] < costs["btr"]


def test_sr1_learns_an_indefinite_quadratic_exactly():
    hessian = np.array([[2.0, 1, 0], [1, -3, 1], [0, 1, 1]])
    sr1 = vf.compose(direction="sr1").direction
    state = sr1.start(SimpleNamespace(dimension=3))

    def at(x):
        point = SimpleNamespace(x=x, gradient=hessian @ x, gradient_norm=1, sample=plugin.Sample(1))
        point.on = lambda sample: point
        return point

    for s in np.random.default_rng(0).normal(size=(3, 3)):
        sr1.observe(plugin.Step(at(np.zeros(3)), at(s), 0.0), None, state)
    for x in np.eye(3):
        heading = sr1.propose(at(x), state)
        assert heading.model(x) == pytest.approx(hessian @ x)
        assert heading.vector @ hessian @ x < 0


def test_combinations_that_cannot_work_name_both_parts():
    with pytest.raises(vf.InputError, match=r"'trust-region' needs a quadratic model.*'gradient'"):
        vf.compose("btrda", direction="gradient")
    with pytest.raises(vf.InputError, match=r"'trust-region' cannot handle bounds.*Expectation"):
        vf.minimize(vf.Expectation(rosenbrock, [1.0], bounds=[(0, 1)]), [0, 0], "btrda")
