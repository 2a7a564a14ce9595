"""Many starts, raced on small samples."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import vssframe as vf
from vssframe.cli import main

NOISE = 0.3 * np.random.default_rng(0).normal(size=(200_000, 2))
TILT = np.array([0.2, 0.4])


def wells(rows=NOISE, tilt=TILT, **more):
    """Return a problem with a minimum near each of the corners (±1, ±1)."""
    return vf.Expectation(
        lambda x, z: ((x**2 - 1) ** 2 + (tilt + z) * x).sum(axis=1),
        rows,
        jac=lambda x, z: 4 * x * (x**2 - 1) + tilt + z,
        **more,
    )


def exact(corner, tilt=TILT):
    slope = tilt + NOISE.mean(axis=0)
    return optimize.minimize(lambda x: ((x**2 - 1) ** 2 + slope * x).sum(), corner, tol=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_thirty_starts_find_every_minimum_for_the_cost_of_three_runs(seed):
    problem = wells(bounds=[(-2, 2)] * 2)
    one, many = (vf.minimize(problem, [1, 1], seed=seed, starts=n) for n in (None, 30))
    corners = [(-1, -1), (1, -1), (-1, 1), (1, 1)]
    assert many.success
    assert (one.x > 0).all()
    assert many.x == pytest.approx(exact(corners[0]).x, abs=1e-5)
    for end, corner in zip(many.minima, corners, strict=True):
        assert end.x == pytest.approx(exact(corner).x, abs=0.02)
        assert end.fun == pytest.approx(exact(corner).fun, abs=0.1)
    assert pd.DataFrame(many.minima).starts.sum() == 30
    assert [end.sample_size < 2000 for end in many.minima] == [False, True, True, True]
    assert one.cost < many.cost < 3 * one.cost


@pytest.mark.parametrize("seed", range(4))
def test_a_close_race_is_decided_on_all_the_draws(seed):
    tilt = np.array([1e-3, -1e-3]) - NOISE.mean(axis=0)
    result = vf.minimize(wells(tilt=tilt), [1, 1], seed=seed, starts=[[-1, 1], [1, -1], [-1, -1]])
    assert result.x == pytest.approx(exact([-1, 1], tilt).x, abs=1e-5)


def test_low_ridges_on_a_steep_slope_keep_their_minima_apart():
    def ripples(x, z):
        return x[0] ** 2 - 2 * np.cos(20 * x[0]) + z[:, 0]

    problem = vf.Expectation(ripples, NOISE[:300])
    lows = [
        optimize.brentq(
            lambda x: 2 * x + 40 * np.sin(20 * x), k * np.pi / 10 - 0.07, k * np.pi / 10 + 0.07
        )
        for k in (0, 5, 20, 40)
    ]
    result = vf.minimize(problem, [0.0], "saa-bfgs", tol=1e-3, starts=np.array(lows)[1:, None])
    assert [end.x[0] for end in result.minima] == pytest.approx(lows)


def test_the_command(capsys):
    assert main(["solve", "example", "--starts", "3", "--seed", "0", "--json"]) == 0
    assert sum(end["starts"] for end in json.loads(capsys.readouterr().out)["minima"]) == 3


def test_mirror_images_are_listed_but_solved_once():
    problem = vf.Expectation(lambda x, z: (x[0] ** 2 - 1 - z[:, 0]) ** 2, NOISE)
    result = vf.minimize(problem, [2.0], seed=0, starts=[[-2.0], [-0.5], [2.0]])
    assert sorted((round(end.x[0]), end.starts) for end in result.minima) == [(-1, 2), (1, 1)]
    assert result.minima[1].sample_size < len(NOISE)


def test_the_counts_are_of_every_call_and_keep_to_a_budget():
    calls = []

    def fun(x, z):
        calls.append(len(z))
        return ((x**2 - 1) ** 2 + (TILT + z) * x).sum(axis=1)

    for budget in (None, 300_000):
        calls.clear()
        result = vf.minimize(
            vf.Expectation(fun, NOISE[:20_000]), [1, 1], seed=0, starts=8, max_cost=budget
        )
        assert result.nfev == sum(calls)
    assert result.cost <= budget


def test_scattered_starts_avoid_where_the_function_is_undefined():
    def fun(p, z):
        return np.log(p["sd"]) + ((z[:, 0] - p["mean"]) / p["sd"]) ** 2 / 2

    problem, x0 = vf.Expectation(fun, NOISE[:5000]), {"mean": 1.0, "sd": 1.0}
    result = vf.minimize(problem, x0, seed=0, starts=10)
    assert [end.starts for end in result.minima] == [10]
    assert result.params["sd"] == pytest.approx(NOISE[:5000, 0].std(), rel=1e-4)
    named = vf.minimize(problem, x0, seed=0, starts=pd.DataFrame({"sd": [2, 3], "mean": [-1, -2]}))
    assert [end.starts for end in named.minima] == [3]


def test_a_start_that_diverges_is_counted_and_does_not_win():
    problem = vf.Expectation(lambda x, z: x[0] ** 2 - x[0] ** 3 / 3 + z[:, 0] * x[0], NOISE[:4000])
    result = vf.minimize(problem, [5.0], seed=0, starts=[[0.5]])
    assert result.success
    assert abs(result.x[0]) < 0.02
    assert "1 diverged or failed" in result.message
    assert not vf.minimize(problem, [5.0], seed=0, starts=[[6.0]]).success


@pytest.mark.parametrize("method", ["auto", "saa-bfgs"])
def test_the_result_is_saved_resumed_and_repeated(method, tmp_path):
    problem, corner = wells(NOISE[:5000]), [[-1, -1]]
    results = [
        vf.minimize(problem, [1, 1], method, seed=1, starts=corner, checkpoint=tmp_path / "run")
        for _ in range(2)
    ]
    results[0].save(tmp_path / "result.json")
    for other in (results[1], vf.Result.load(tmp_path / "result.json")):
        np.testing.assert_equal(
            *([*map(dataclasses.asdict, r.minima)] for r in (other, results[0]))
        )
    again = vf.minimize(problem, other.x0, vf.compose(**other.solver), seed=other.seed)
    assert (again.x == other.x).all()
    assert (again.x < 0).all()


@pytest.mark.parametrize("budget", [None, 2000])
def test_a_simulation(budget):
    def run(x, rng):
        return (x[0] ** 2 - 1) ** 2 + 0.3 * x[0] + 0.1 * rng.normal() * x[0]

    result = vf.minimize(
        vf.Simulation(run, bounds=[(-2, 2)], n_max=100), [1.0], seed=0, starts=4, max_cost=budget
    )
    assert result.x[0] == pytest.approx(-1.035, abs=0.02)
    assert result.cost <= (budget or np.inf)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"starts": 0}, "from 1 to 100,000"),
        ({"starts": 10**9}, "from 1 to 100,000"),
        ({"starts": 2.5}, "a count, or a list"),
        ({"starts": [1.0, 2.0]}, r"starts\[0\] must have the entries of x0"),
        ({"starts": [[0, 0], [0, np.nan]]}, r"starts\[1\] must be finite"),
        ({"starts": [[0, 3]]}, r"starts\[0\]"),
        ({"starts": 30, "max_cost": 1000}, "need a max_cost of 5,760"),
        ({"starts": 3, "checkpoint": "run"}, "needs a seed"),
    ],
)
def test_bad_starts(options, message):
    with pytest.raises(vf.InputError, match=message):
        vf.minimize(wells(bounds=[(-2, 2)] * 2), [1, 1], **options)
