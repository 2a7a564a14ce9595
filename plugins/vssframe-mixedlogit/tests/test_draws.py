"""The vector functions and the draws, against NumPy and SciPy."""

import numpy as np
import pytest
from scipy import special, stats

from vssframe_mixedlogit._draws._streams import Draws
from vssframe_mixedlogit._kernels import _variates
from vssframe_mixedlogit._kernels._compile import Compiled, Form
from vssframe_mixedlogit._kernels._lanes import exp, log
from vssframe_mixedlogit._kernels._tracing import span


def generated(people, count, variates, sequence, start=0, stream=0):
    source = Draws(np.arange(people), count, np.array(variates), sequence).stream(None, 0, stream)
    random = len(variates)
    parts = [
        block.draws[: np.ptp(block.edges) * random].reshape(len(some) * random, -1).copy()
        for some, block in source.blocks(range(people), start, count, None)
    ]
    return np.concatenate(parts)[:, : count - start].reshape(people, random, -1)


@pytest.mark.parametrize("form", [Form(), Form(drawn=True)])
def test_exp_and_log(form):
    @Compiled
    def apply(_, x, exps, logs):
        for i in span(x.size // form.width):
            exps.lanes()[i] = exp(x.lanes()[i])
            logs.lanes()[i] = log(exps.lanes()[i])

    x = np.concatenate((np.linspace(-700, 700, 6400), np.linspace(-2, 2, 6400)))
    exps, logs = np.empty_like(x), np.empty_like(x)
    apply(form, x, exps, logs)
    np.testing.assert_allclose(exps, np.exp(x), rtol=1e-14)
    np.testing.assert_allclose(logs, np.log(exps), rtol=1e-15, atol=1e-15)


@pytest.mark.parametrize(
    ("variate", "law"), [(0, stats.norm), (1, stats.uniform(-1, 2)), (2, stats.triang(0.5, -1, 2))]
)
def test_quantiles_from_centre_to_both_extremes(variate, law):
    low = np.geomspace(1, 2**31, 1600).astype(np.int64) - 1
    bits = np.concatenate((low, 2**32 - 1 - low)).astype(np.uint32)
    out, keys = np.empty(bits.size), np.zeros((1, 1), np.uint64)
    run = np.array([0]), np.array([0, bits.size])
    _variates.fill_variates(Form(drawn=True), 0, bits[None], keys, np.array([variate]), *run, out)
    np.testing.assert_allclose(out, law.ppf((bits + 0.5) / 2**32), atol=1e-8)


@pytest.mark.parametrize("random", [3, 14])
def test_sobol_draws_are_stratified_and_differ_between_people(random):
    uniform = special.ndtr(generated(20, 64, [0] * random, "sobol"))
    assert (np.sort((uniform * 64).astype(int), axis=2) == np.arange(64)).all()
    squares = (uniform[:, 0] * 8).astype(int) * 8 + (uniform[:, 1] * 8).astype(int)
    assert (np.sort(squares, axis=1) == np.arange(64)).all()
    assert np.unique(uniform).size == uniform.size


def test_halton_draws_are_evenly_spaced_in_their_prime():
    uniform = special.ndtr(generated(20, 125, [0, 0, 0], "halton"))
    for k, count in enumerate([64, 81, 125]):
        np.testing.assert_allclose(np.diff(np.sort(uniform[:, k, :count])), 1 / count, atol=1e-7)


def test_pseudo_random_draws_are_independent_normals():
    draws = generated(20, 5000, [0, 0], "pseudo").reshape(40, -1)
    assert stats.kstest(draws.ravel(), "norm").pvalue > 1e-3
    lagged = np.vstack((draws[:, 1:], draws[:, :-1]))
    assert np.abs(np.corrcoef(lagged) - np.eye(80)).max() < 5 / 5000**0.5


@pytest.mark.parametrize("sequence", _variates.SEQUENCES)
def test_draws_are_nested_and_streams_independent(sequence):
    more = generated(700, 300, [0, 2], sequence)
    assert (generated(700, 100, [0, 2], sequence, start=37) == more[:, :, 37:100]).all()
    other = generated(700, 300, [0, 2], sequence, stream=1)
    assert abs(np.corrcoef(more[..., 0].ravel(), other[..., 0].ravel())[0, 1]) < 0.15
