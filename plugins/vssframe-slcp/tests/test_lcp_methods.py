"""Algorithms 1 to 3 against a direct transcription, and both methods against known answers."""

import itertools
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import vssframe as vf
from vssframe import plugin
from vssframe_slcp import StochasticLCP, random_lcp

Z = stats.norm.ppf(0.975)
seeds = st.integers(0, 9999)


class Paper:
    """The method step by step, with explicit Jacobians. It counts the branches taken."""

    def __init__(self, problem, branches):
        stream = problem._stream(0, 0)
        stored, order = stream.scenarios, stream.order
        self.m, self.q = stored._stacked.reshape(-1, stored.n, stored.n)[order], stored.q[order]
        self.n_max, self.branches = stored.size, branches

    def phi(self, x, n, mu):
        r = self.m[:n] @ x + self.q[:n]
        inner = x - (x - r + mu / 2) ** 2 / (2 * mu) if mu else x
        return np.where(x - r >= mu / 2, r, np.where(x - r <= -mu / 2, x, inner))

    def f(self, x, n, mu):
        return (self.phi(x, n, mu) ** 2).sum(axis=1).mean()

    def g(self, x, n, mu):
        y = np.clip((x - self.m[:n] @ x - self.q[:n] + mu / 2) / mu, 0, 1)[:, :, None]
        jacobians = y * self.m[:n] + (1 - y) * np.eye(x.size)
        return 2 * np.einsum("jik,ji->k", jacobians, self.phi(x, n, mu)) / n

    def eps(self, x, n, mu):
        return Z * stats.sem((self.phi(x, n, mu) ** 2).sum(axis=1))

    def took(self, condition, yes, no):
        self.branches[yes if condition else no] += 1
        return condition

    def size(self, x, new, n, lowest, mu, dm):
        size = n
        if self.took(dm > self.eps(x, n, mu) / 2, "down", "not down"):
            while dm > self.eps(x, size, mu) / 2 and size > lowest:
                size -= 1
        elif self.took(dm >= self.eps(x, n, mu) / 2 / self.n_max**0.5, "up", "jump"):
            while dm < self.eps(x, size, mu) / 2 and size < self.n_max:
                size += 1
        else:
            size = self.n_max
        if size >= n:
            return size
        rho = (self.f(x, size, mu) - self.f(new, size, mu)) / (
            self.f(x, n, mu) - self.f(new, n, mu)
        )
        return n if self.took(abs(rho - 1) >= (n - size) / n, "veto", "approve") else size

    def smoothing(self, new, n, size, mu):
        if not n == size == self.n_max:
            return mu / 2 if self.took(size > n, "halve", "keep mu") else mu
        exact = self.f(new, n, 0)
        error = abs(exact - self.f(new, n, mu))
        if not self.took(exact <= max(self.beta / 2, 2 * error), "cut", "no cut"):
            return mu
        self.beta = exact
        return min(1e-6, mu / 2, exact / 4)  # Lemma 3 is tested apart; here it is never the least.

    def bound(self, path, new, size, mu, lowest):
        sizes = [0, *(row[1] for row in path)]
        entries = [k for k in range(len(path)) if sizes[k] != size == sizes[k + 1]]
        if size <= sizes[-1] or not entries:
            return lowest
        gain = (self.f(path[entries[-1]][0], size, mu) - self.f(new, size, mu)) / (
            len(path) - entries[-1]
        )
        little = gain < size / self.n_max * self.eps(new, size, mu)
        return size if self.took(little, "raise bound", "keep bound") else lowest

    def run(self, x, steps):
        n, lowest, mu, alpha, path = 3, 3, 1.0, 0.1, []
        self.beta, first = self.f(x, self.n_max, 0), max(1, self.f(x, n, mu))
        allowance = first
        while len(path) <= steps:
            g, k = self.g(x, n, mu), len(path)
            norm = np.linalg.norm(np.minimum(x, g))
            if n == self.n_max and norm <= 1e-4 and mu <= 1e-6:
                return [*path, (x, n, lowest, mu)]
            if self.took(norm < mu, "S3", "S4"):
                n, lowest, mu, alpha = self.n_max, self.n_max, mu / 2, 0.1
                continue
            if k and self.took(path[-1][1] == n, "decay", "wait"):
                allowance = first * k**-1.1
            path.append((x, n, lowest, mu))
            slowed = -g / (alpha + np.abs(g) / np.maximum(x, 1e-6))
            d, nu = np.where(g <= 0, -g / alpha, np.where(x > 1e-6, slowed, -x)), 1.0
            while self.f(x + nu * d, n, mu) > self.f(x, n, mu) + nu * d @ g / 2 + allowance:
                nu /= 2
            new = x + nu * d
            size = self.size(x, new, n, lowest, mu, -nu * d @ g)
            mu = self.smoothing(new, n, size, mu)
            lowest = self.bound(path, new, size, mu, lowest)
            s, y = new - x, self.g(new, size, mu) - g
            alpha = max(0.1, s @ y / (s @ s) if (k + 1) % 4 < 2 else y @ y / (s @ y))
            x, n = new, size
        return path


@pytest.mark.slow
def test_runs_equal_the_transcription_in_every_branch():
    branches = Counter()
    for seed, (spread, infeasibility) in itertools.product(range(30), [(10, 10), (2, 1)]):
        problem, _, x0 = random_lcp(40, 4, 2, spread=spread, infeasibility=infeasibility, seed=seed)
        path = Paper(problem, branches).run(x0, steps=25)
        history = vf.minimize(problem, x0, "vss-bb", seed=0, max_iter=25).history
        ours = [(now.sample_size, now.min_sample_size, now.smoothing) for now in history]
        assert ours == [row[1:] for row in path]
        assert history[-1].x == pytest.approx(path[-1][0], abs=1e-5)
    assert len(branches) == 16


@given(seed=seeds, method=st.sampled_from(["vss-bb", "lls"]), spread=st.floats(0, 20))
def test_direction_is_feasible_and_descends_and_smoothing_never_grows(seed, method, spread):
    solver, headings = vf.compose(method), []

    class Spy(plugin.StepRule):
        handles_bounds = True
        start = solver.step_rule.start

        def take(self, search, state):
            headings.append((search.start, search.heading.vector))
            return solver.step_rule.take(search, state)

    problem, _, x0 = random_lcp(20, 5, 2, spread=spread, infeasibility=3, seed=seed)
    result = vf.minimize(problem, x0, vf.compose(solver, step_rule=Spy()), max_iter=40)
    assert headings
    for point, vector in headings:
        assert (point.x + vector >= -1e-15 * point.x).all()
        assert point.gradient @ vector < 0
    assert all(a.smoothing >= b.smoothing for a, b in itertools.pairwise(result.history))


@pytest.mark.parametrize("method", ["vss-bb", "lls"])
@pytest.mark.parametrize("seed", range(4))
def test_planted_solution_is_recovered(method, seed):
    problem, planted, x0 = random_lcp(100, 20, 10, spread=20, seed=seed)
    result = vf.minimize(problem, x0, method)
    assert (result.success, result.smoothing <= 1e-6) == (True, True)
    assert result.x == pytest.approx(planted, abs=1e-5)
    assert problem.report(result).residual < 1e-9


@pytest.mark.parametrize("method", ["vss-bb", "lls", "lcp-auto", "auto"])
def test_infeasible_problem_matches_scipy(method):
    problem, _, x0 = random_lcp(100, 20, 10, spread=20, infeasibility=10, seed=0)
    paper = Paper(problem, None)
    result = vf.minimize(problem, x0, method)
    from_start, from_answer = (
        optimize.minimize(paper.f, x, (100, 1e-6), "L-BFGS-B", paper.g, bounds=[(0, None)] * 20)
        for x in (x0, result.x)
    )
    assert result.success
    # The kinks of the min leave local minima close together, so paths may end at different ones.
    assert result.fun == pytest.approx(from_start.fun, rel=1e-4)
    assert result.x == pytest.approx(from_answer.x, abs=1e-6)


@pytest.mark.parametrize(("one_by_one", "size"), [(True, 5), (False, 12)])
def test_without_variance_s3_adds_draws_and_halves_the_smoothing(one_by_one, size):
    problem = vf.Expectation(lambda x, xi, mu: 0.3 * x * xi, np.ones(50), smoothed=True)
    solver = vf.compose("vss-bb", sample_scheduler={"one_by_one": one_by_one})
    first = vf.minimize(problem, [0.0], solver, max_iter=0).history[0]
    assert (first.sample_size, first.min_sample_size, first.smoothing) == (size, size, 0.25)


def test_lcp_auto_solves_a_feasible_problem_in_few_passes():
    problem, _, x0 = random_lcp(1000, 50, 25, spread=0, seed=0)
    result = vf.minimize(problem, x0, "lcp-auto", seed=0)
    assert result.success
    assert result.njev < 20 * problem.n_max


def mixed_scenarios(size=400):
    rng = np.random.default_rng(0)
    return np.eye(3) + rng.normal(0, 0.1, (size, 3, 3)), rng.normal([-1, 2, -3], 0.1, (size, 3))


@pytest.mark.parametrize("start", [0.0, 1.0])
@pytest.mark.parametrize("unit", [1e-3, 1e-8])
def test_small_units_do_not_make_the_start_a_solution(unit, start):
    m, q = mixed_scenarios()
    result = vf.minimize(StochasticLCP(unit * m, unit * q), np.full(3, start), seed=0)
    x = np.linalg.lstsq(m[:, ::2, ::2].reshape(-1, 2), -q[:, ::2].ravel(), rcond=None)[0]
    assert result.success
    assert result.x == pytest.approx([x[0], 0, x[1]], abs=1e-4)


def test_auto_stands_for_lcp_auto():
    problem = StochasticLCP(*mixed_scenarios())
    plain, named = (vf.minimize(problem, np.ones(3), m, seed=0) for m in ("auto", "lcp-auto"))
    assert (plain.solver, plain.x.tolist()) == (named.solver, named.x.tolist())


def test_sorted_scenarios_do_no_harm_on_a_budget():
    q = np.linspace(-8, -2, 4000)[:, None] * np.ones(2)
    problem = StochasticLCP(np.tile(np.eye(2), (4000, 1, 1)), q)
    result = vf.minimize(problem, np.ones(2), max_cost=2000, seed=0)
    assert result.sample_size < 1000
    assert result.x == pytest.approx([5, 5], abs=0.5)
