"""The schedulers, against a direct transcription of the paper and its reported saving."""

import itertools
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import vssframe as vf

Z = stats.norm.ppf(0.975)


def rosenbrock(x, xi):
    return 100 * (x[1] - (x[0] * xi) ** 2) ** 2 + (x[0] * xi - 1) ** 2


def rosenbrock_jac(x, xi):
    u = x[0] * xi
    return np.stack([-400 * (x[1] - u**2) * u * xi + 2 * (u - 1) * xi, 200 * (x[1] - u**2)], 1)


def aluffi(x, xi):
    return (x[0] * xi) ** 4 / 4 - (x[0] * xi) ** 2 / 2 + 0.1 * xi * x[0] + x[1] ** 2 / 2


def aluffi_jac(x, xi):
    return np.stack([x[0] ** 3 * xi**4 - x[0] * xi**2 + 0.1 * xi, x[1] + 0 * xi], 1)


def noisy(fun, jac, variance, n_max):
    return vf.Expectation(fun, stats.norm(1, variance**0.5), jac, n_max)


def draws_of(variance, n_max, seed):
    """Return the sample that a seed gives, in order."""
    seen = []
    problem = noisy(lambda x, xi: seen.append(xi) or 0 * xi, lambda x, xi: x + 1, variance, n_max)
    vf.minimize(problem, [0.0], "saa-ng", seed=seed, max_iter=0)
    return np.concatenate(seen)


class Paper:
    """Algorithms 1 to 3 step by step. It counts the branches taken and each draw evaluated."""

    def __init__(self, fun, jac, xi, branches):
        self.fun, self.jac, self.xi, self.branches = fun, jac, xi, branches
        self.evaluated = Counter()
        self.nu = len(xi) ** -0.5

    def each(self, function, x, n):
        key = (function, x.tobytes())
        self.evaluated[key] = max(self.evaluated[key], n)
        return function(x, self.xi[:n])

    def f(self, x, n):
        return self.each(self.fun, x, n).mean()

    def g(self, x, n):
        return self.each(self.jac, x, n).mean(axis=0)

    def eps(self, x, n):
        return Z * self.each(self.fun, x, n).std(ddof=1) / n**0.5

    def candidate(self, x, n, lowest, dm):
        if dm > self.eps(x, n):
            self.branches["down"] += 1
            while dm > self.eps(x, n) and n > lowest:
                n -= 1
        elif dm >= self.nu * self.eps(x, n):
            self.branches["up"] += 1
            while dm < self.eps(x, n) and n < len(self.xi):
                n += 1
        else:
            self.branches["jump"] += 1
            n = len(self.xi)
        return n

    def vetoes(self, x, new, n, size, eta0):
        rho = (self.f(x, size) - self.f(new, size)) / (self.f(x, n) - self.f(new, n))
        self.branches["veto" if rho < eta0 else "approve"] += 1
        return rho < eta0

    def stagnates(self, path, new, size):
        sizes = [row[1] for row in path]
        entries = [k for k, n in enumerate(sizes) if n == size and (k == 0 or sizes[k - 1] != n)]
        if not entries:
            return False
        h = entries[-1]
        gain = self.f(path[h][0], size) - self.f(new, size)
        little = gain < 0.5 * self.nu * (len(path) - h) * self.eps(new, size)
        self.branches["raise bound" if little else "keep bound"] += 1
        return little

    def run(self, x, bfgs, eta0):
        n = lowest = 3
        inverse, path = np.eye(2), []
        while True:
            norms = np.linalg.norm(self.each(self.jac, x, n), axis=1)
            slack = max(0, 0.01 - Z * norms.std(ddof=1) / n**0.5)
            if n < len(self.xi) and np.linalg.norm(self.g(x, n)) <= slack:
                self.branches["S3"] += 1
                n = lowest = len(self.xi)
            path.append((x, n, lowest))
            g = self.g(x, n)
            if n == len(self.xi) and np.linalg.norm(g) < 0.01:
                self.f(x, n)
                return path
            p, alpha = -inverse @ g, 1.0
            while self.f(x + alpha * p, n) > self.f(x, n) + 1e-4 * alpha * p @ g:
                alpha /= 2
            new, size = x + alpha * p, self.candidate(x, n, lowest, -alpha * p @ g)
            if size < n and self.vetoes(x, new, n, size, eta0):
                size = n
            if size > n and self.stagnates(path, new, size):
                lowest = size
            s, y = new - x, self.g(new, size) - g
            if bfgs and s @ y > 0:
                left = np.eye(2) - np.outer(s, y) / (s @ y)
                inverse = left @ inverse @ left.T + np.outer(s, s) / (s @ y)
            x, n = new, size


@pytest.mark.slow
def test_runs_equal_the_transcription_in_every_branch():
    branches = Counter()
    cases = [
        (aluffi, aluffi_jac, [1.0, 1.0], 1.0, 200, "vss-ng"),
        (aluffi, aluffi_jac, [1.0, 1.0], 0.1, 60, "vss-bfgs"),
        (aluffi, aluffi_jac, [1.0, 1.0], 1e-6, 60, "vss-bfgs"),
        (rosenbrock, rosenbrock_jac, [-1.0, 1.2], 0.01, 300, "vss-bfgs"),
    ]
    for case, seed, safeguard in itertools.product(cases, range(12), [True, False]):
        fun, jac, x0, variance, n_max, method = case
        paper = Paper(fun, jac, draws_of(variance, n_max, seed), branches)
        path = paper.run(np.array(x0), method == "vss-bfgs", 0.7 if safeguard else -np.inf)
        values = sum(n for (function, _), n in paper.evaluated.items() if function is fun)
        gradients = sum(paper.evaluated.values()) - values
        for one_by_one in (True, False):
            options = {"safeguard": safeguard, "one_by_one": one_by_one}
            solver = vf.compose(method, sample_scheduler=options)
            result = vf.minimize(noisy(fun, jac, variance, n_max), x0, solver, seed=seed)
            ours = [(now.sample_size, now.min_sample_size) for now in result.history]
            assert ours == [row[1:] for row in path]
            assert result.x == pytest.approx(path[-1][0], abs=1e-6)
            # The history's last cost leaves out the final check of the user's gradient.
            extra = result.history[-1].cost - (values + 2 * gradients)
            assert extra == 0 if one_by_one else 0 <= extra < values / 4
    taken = {"S3", "down", "up", "jump", "veto", "approve", "raise bound", "keep bound"}
    assert set(branches) == taken


def test_noisy_rosenbrock_costs_under_half_of_the_full_sample():
    problem = noisy(rosenbrock, rosenbrock_jac, 0.01, 3500)
    costs = {"vss-bfgs": 0, "saa-bfgs": 0}
    for seed, method in itertools.product(range(30), costs):
        result = vf.minimize(problem, [-1, 1.2], method, seed=seed)
        gradient = rosenbrock_jac(result.x, draws_of(0.01, 3500, seed)).mean(axis=0)
        assert result.success
        assert np.linalg.norm(gradient) < 1e-2
        assert result.x == pytest.approx([0.416199, 0.174953], abs=0.02)
        costs[method] += result.cost
    assert costs["vss-bfgs"] < costs["saa-bfgs"] / 2


@given(
    n_max=st.integers(1, 400),
    initial=st.integers(2, 50),
    variance=st.sampled_from([1e-8, 0.01, 1.0]),
    method=st.sampled_from(["vss-ng", "vss-bfgs"]),
    safeguard=st.booleans(),
    seed=st.integers(0, 999),
)
def test_sizes_stay_in_bounds_and_the_lower_bound_never_falls(
    n_max, initial, variance, method, safeguard, seed
):
    solver = vf.compose(method, sample_scheduler={"initial": initial, "safeguard": safeguard})
    result = vf.minimize(noisy(aluffi, aluffi_jac, variance, n_max), [1, 1], solver, seed=seed)
    bounds = [now.min_sample_size for now in result.history]
    assert (result.success, result.sample_size) == (True, n_max)
    assert bounds == sorted(bounds)
    assert bounds[0] >= min(initial, n_max)
    assert all(now.min_sample_size <= now.sample_size <= n_max for now in result.history)


@pytest.mark.parametrize(("one_by_one", "chunks"), [(True, [3] + [1] * 7), (False, [3, 3, 4])])
def test_stationary_point_without_variance_adds_draws_gradually(one_by_one, chunks):
    seen = []
    problem = vf.Expectation(
        lambda x, xi: seen.append(len(xi)) or x * x * xi, np.ones(10), lambda x, xi: 2 * x
    )
    solver = vf.compose("vss-ng", sample_scheduler={"one_by_one": one_by_one})
    result = vf.minimize(problem, [0.0], solver)
    assert (result.success, result.history[0].min_sample_size) == (True, 10)
    assert seen[: len(chunks)] == chunks


def test_heuristic_adds_a_tenth_after_each_tenth_of_the_iterations():
    solver = vf.compose("heuristic-ng", sample_scheduler={"iterations": 17})
    problem = noisy(rosenbrock, rosenbrock_jac, 0.01, 95)
    result = vf.minimize(problem, [-1, 1.2], solver, seed=0, max_iter=21)
    stages = [10, 19, 29, 38, 48, 57, 67, 76, 86, 95, 95]
    assert [now.sample_size for now in result.history] == np.repeat(stages, 2).tolist()


@pytest.mark.parametrize("method", ["vss-ng", "vss-bfgs", "heuristic-ng", "heuristic-bfgs"])
def test_each_method_finds_a_published_minimiser(method):
    result = vf.minimize(noisy(aluffi, aluffi_jac, 0.01, 2000), [1, 1], method, seed=0)
    assert result.success
    assert min(abs(result.x[0] - x) for x in (-1.02217, 0.922107)) < 0.02
