"""The live display of a run."""

import numpy as np
from rich.progress import Progress

import vssframe as vf


def test_a_value_that_was_not_read_is_not_shown(monkeypatch):
    shown, draws = [], np.random.default_rng(0).normal(size=50_000)
    monkeypatch.setattr(Progress, "update", lambda *_, description, **__: shown.append(description))
    problem = vf.Expectation(
        lambda x, d: np.exp(x[0] - d) - x[0], draws, lambda x, d: np.exp(x[0] - d) - 1
    )
    history = vf.minimize(problem, [3.0], seed=0, progress=True).history[1:]
    is_read = [not np.isnan(now.fun) for now in history]
    assert set(is_read) == {True, False}
    assert [" f " in text for text in shown] == is_read
