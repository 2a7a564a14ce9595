"""Draws do not repeat, and workers evaluate the problem as it now is."""

import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import vssframe as vf

forks = [
    pytest.mark.skipif(sys.platform != "linux", reason="forks"),
    pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning"),
]
MODEL = """
import os, time
import numpy as np
from scipy import stats

CENTRE, LARGE, CALLS, FILLED = 1.0, np.zeros(200_000), [], None
OWN, FROZEN = np.random.default_rng(0), stats.norm()

def shift():
    return CENTRE + LARGE[0]

def fun(x, rng):
    CALLS.append(x)
    return (x[0] - shift()) ** 2 + rng.normal()

def fill():
    global FILLED
    FILLED = 7.0

def filled(x, rng):
    return (x[0] - FILLED - CENTRE) ** 2 + rng.normal()

def noisy(x, rng):
    time.sleep(0.002)
    with open(os.environ["LOG"], "a") as log:
        log.write(f"{np.random.normal()} {OWN.normal()} {FROZEN.rvs()}\\n")
    return x[0] ** 2 + rng.normal()

def draw(rng, size):
    return OWN.normal(size=size)
"""


def from_mean(x, xi):
    return ((x[0] - xi.reshape(len(xi), -1)) ** 2).sum(axis=1)


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, size: np.random.default_rng(1).normal(size=size),
        lambda rng, size: np.random.RandomState(1).random((size, 3)) < 0.5,
        lambda rng, size: np.random.default_rng(1).random(size) < 0.002,
        lambda rng, size: np.c_[rng.random(size), np.random.default_rng(1).random(size)],
        lambda rng, size: np.linspace(0, 1, size),
    ],
)
def test_draw_that_repeats_its_blocks_is_refused(draw):
    with pytest.raises(vf.InputError, match="same numbers for another rng"):
        vf.minimize(vf.Expectation(from_mean, draw, n_max=10**6), [1.0], seed=0)


@pytest.mark.parametrize(
    ("draw", "mean"),
    [
        (lambda rng, size: np.full(size, 2.0), 2),
        (lambda rng, size: rng.random(size) < 0.002, 0.002),
        (lambda rng, size: np.c_[np.arange(size) % 2, rng.random(size)], 0.5),
        (lambda rng, size: np.c_[np.linspace(0, 1, size), rng.random(size)], 0.5),
        (lambda rng, size: rng.spawn(1)[0].random(size), 0.5),
    ],
)
def test_constants_designs_and_rare_events_are_not(draw, mean):
    result = vf.minimize(vf.Expectation(from_mean, draw, n_max=20_000), [1.0], seed=0)
    assert result.x == pytest.approx(mean, abs=0.01)


@pytest.fixture
def model(tmp_path, monkeypatch):
    (tmp_path / "pooled_model.py").write_text(MODEL)
    monkeypatch.syspath_prepend(tmp_path)
    yield __import__("pooled_model")
    del sys.modules["pooled_model"]


def forked(**options):
    return ProcessPoolExecutor(2, multiprocessing.get_context("fork"), **options)


def solved(fun, pool):
    return vf.minimize(vf.Simulation(fun, n_max=4), [0.0], "saa-bfgs", seed=0, executor=pool).x[0]


class TestPools:
    pytestmark = forks

    def test_every_generator_differs_between_workers(self, model, tmp_path, monkeypatch):
        monkeypatch.setenv("LOG", str(log := tmp_path / "log"))
        problem = vf.Simulation(model.noisy, n_max=20, common_random_numbers=False)
        with forked() as pool:
            for _ in range(2):
                vf.minimize(problem, [1.0], max_cost=40, executor=pool)
        numbers = log.read_text().split()
        assert len(set(numbers)) == len(numbers) > 60

    def test_reused_pool_gets_the_present_globals(self, model):
        with forked() as pool:
            pool.submit(int).result()
            for model.CENTRE in (2.0, 3.0, 3.0):
                assert solved(model.fun, pool) == solved(model.fun, None)
                assert solved(model.fun, pool) == pytest.approx(model.CENTRE)

    @pytest.mark.parametrize(
        ("name", "change"),
        [
            ("LARGE", "LARGE[0] = 5"),
            ("shift", "def shift(): return 9"),
            ("fun", "def fun(x, r): 0"),
        ],
    )
    def test_what_cannot_be_sent_again_is_refused(self, model, name, change):
        with forked() as pool:
            assert solved(model.fun, pool) == pytest.approx(1)
            exec(change, vars(model))
            with pytest.raises(vf.InputError, match=f"another {name} of pooled_model"):
                solved(model.fun, pool)

    def test_what_an_initializer_filled_is_kept(self, model):
        with forked(initializer=model.fill) as pool:
            for model.CENTRE in (1.0, 2.0):
                assert solved(model.filled, pool) == pytest.approx(7 + model.CENTRE)

    def test_draws_that_each_worker_would_make_otherwise_are_refused(self, model):
        with forked() as pool, pytest.raises(vf.InputError, match="a sample of its own"):
            vf.minimize(vf.Expectation(from_mean, model.draw, n_max=99), [0.0], executor=pool)
