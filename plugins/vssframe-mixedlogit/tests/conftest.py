"""Simulated choices, real data, and a plain NumPy likelihood to compare with."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special

REAL_DATA = Path(__file__).resolve().parents[4] / "shared" / "data"


@pytest.fixture(scope="session")
def real_data():
    def path(name):
        if not (REAL_DATA / name).is_file():
            pytest.skip(
                f"{name} is not in ../shared/data; the public data is not in the repository"
            )
        return REAL_DATA / name

    return path


@pytest.fixture(scope="session")
def simulate():
    def table(people=150, situations=5, seed=0, deviations=(0.8, 1.2)):
        """Unbalanced panel; coefficients a = -1, b ~ N(0.5, 0.8), c ~ N(1, 1.2) by default."""
        rng = np.random.default_rng(seed)
        person = np.repeat(
            np.arange(people), rng.integers(situations // 2 + 1, situations + 1, people)
        )
        tastes = [-1, 0.5, 1] + rng.normal(size=(people, 3)) * [0, *deviations]
        x = rng.normal(size=(person.size, 4, 3))
        available = rng.random((person.size, 4)) < [1, 0.9, 0.7, 0.5]
        utility = np.einsum("tjk,tk->tj", x, tastes[person]) + rng.gumbel(size=available.shape)
        best = np.where(available, utility, -np.inf).argmax(axis=1)
        return pd.DataFrame(x.reshape(-1, 3), columns=list("abc")).assign(
            person=np.repeat(person, 4),
            situation=np.repeat(np.arange(person.size), 4),
            alt=np.tile(list("wxyz"), person.size),
            chosen=(best[:, None] == np.arange(4)).ravel().astype(int),
            available=available.ravel().astype(int),
        )

    return table


@pytest.fixture(scope="session")
def columns():
    return {
        "choice": "chosen",
        "alternative": "alt",
        "situation": "situation",
        "panel": "person",
        "available": "available",
        "fixed": ["a"],
        "random": {"b": "normal", "c": "normal"},
    }


@pytest.fixture(scope="session")
def draw_likelihoods():
    def logs(table, params, draws):
        """Return the log of each person's likelihood at each draw, for a `simulate` table."""
        person = pd.factorize(table.person)[0][::4]
        tastes = np.asarray(params[:3]) + np.insert(draws * np.asarray(params[3:]), 0, 0, axis=2)
        x = table[["a", "b", "c"]].to_numpy().reshape(-1, 4, 3)
        utility = np.einsum("tjk,trk->tjr", x, tastes[person])
        utility[table.available.to_numpy().reshape(-1, 4) == 0] = -np.inf
        chosen = special.log_softmax(utility, axis=1)[table.chosen.to_numpy().reshape(-1, 4) == 1]
        total = np.zeros(draws.shape[:2])
        np.add.at(total, person, chosen)
        return total

    return logs


@pytest.fixture(scope="session")
def log_likelihood(draw_likelihoods):
    def total(table, params, draws):
        logs = draw_likelihoods(table, params, draws)
        return (special.logsumexp(logs, axis=1) - np.log(draws.shape[1])).sum()

    return total
