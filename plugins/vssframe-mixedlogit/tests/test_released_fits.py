"""Fits that release 0.1.0 saved still load, and give what that release gave.

The release wrote everything in `release_0_1_0`: each ``NAME.fit.json``, and beside it the request
that made it and the answers that it gave. Never edit or regenerate those files, nor change the
data of `long_table` and `wide_table`. If a test here fails, a user's saved fit has changed meaning.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from vssframe.cli import main
from vssframe_mixedlogit import Fit, MixedLogit

FOLDER = Path(__file__).with_name("release_0_1_0")
NAMES = ["plain", "correlated", "weighted", "wtp_space", "wide", "given_draws", "command"]
MODES = ["bus", "car", "rail"]
PEOPLE, TRIPS = 120, 6


def long_table():
    random = np.random.RandomState(1)  # Unlike a Generator's, its numbers never change.
    person = np.repeat(np.arange(PEOPLE), 3 * TRIPS)
    row = np.arange(person.size)
    table = pd.DataFrame(random.uniform(0, 3, (row.size, 3)).round(2))
    table = table.set_axis(["price", "time", "comfort"], axis=1).assign(
        person=person,
        trip=row // 3,
        mode=np.array(MODES)[row % 3],
        open=((row % 3 < 2) | (random.uniform(size=row.size) < 0.8)).astype(int),
        income=random.normal(size=PEOPLE).round(2)[person],
        weight=1 + person % 3,
        town=person % 30,
    )
    z = random.normal(size=(PEOPLE, 3))[person].T
    utility = (
        -np.exp(0.5 * z[0]) * table.price
        + (0.4 * z[0] + 0.7 * z[1] - 0.8) * table.time
        + (0.6 + 0.8 * z[2]) * table.comfort
        + (0.5 + 0.4 * table.income) * (row % 3 == 1)
        + random.gumbel(size=row.size)
    )
    best = utility.where(table.open == 1).groupby(table.trip).transform("max")
    return table.assign(chosen=(utility == best).astype(int))


def wide_table():
    long = long_table()
    wide = long.pivot(index="trip", columns="mode", values=["price", "time", "comfort", "open"])
    wide.columns = ["_".join(pair) for pair in wide.columns]
    chosen = long[long.chosen == 1].set_index("trip")
    return wide.assign(person=chosen.person, chosen=chosen["mode"].map(MODES.index) + 1)


def table_for(request):
    return wide_table() if "alternatives" in request.get("model", {}) else long_table()


def given_draws():
    return np.random.RandomState(2).normal(size=(PEOPLE, 40, 2))


def fitted(request, folder):
    """Fit as the request says, with that release's plain draws: by the command, or in Python."""
    table = table_for(request)
    if "command" in request:
        data, saved = folder / "choices.csv", folder / "fit.json"
        table.to_csv(data, index=False)
        options = [*request["command"].split(), "--placement", "population", "--save", str(saved)]
        assert main(["logit", str(data), *options]) == 0
        return Fit.load(saved)
    options = request["fit"] | {"placement": "population"}
    if options.get("draws") == "given":
        options = options | {"draws": given_draws()}
    return MixedLogit(**request["model"]).fit(table, **options)


def answers(fit, table):
    """Return what a user can ask of a fit, each as a table."""
    draws = given_draws() if fit.sequence == "given" else max(fit.draws, 1)
    sequence = "sobol" if fit.sequence == "given" else fit.sequence
    value = fit.model.log_likelihood(table, fit.params, draws, fit.seed, sequence=sequence)
    found = {
        "estimates": fit.table()[["estimate", "std_error", "simulation_error"]],
        "figures": pd.Series({"log_likelihood": value, "aic": fit.aic, "bic": fit.bic}),
        "willingness_to_pay": fit.willingness_to_pay("price")[["estimate", "std_error"]],
        "predictions": fit.predict(table).iloc[:: len(table) // 7],
        "shares": fit.shares(table),
        "elasticities": fit.elasticities(table, "price"),
    }
    if fit.draws:
        found["moments"] = fit.moments()[["estimate", "std_error"]]
        found["conditional"] = fit.conditional(table).iloc[::40]
    return {key: pd.DataFrame(part) for key, part in found.items()}


def recorded(name):
    record = json.loads((FOLDER / f"{name}.expected.json").read_text(encoding="utf-8"))
    tables = {key: pd.DataFrame(**part, dtype=float) for key, part in record["answers"].items()}
    return record["request"], tables


@pytest.mark.parametrize("name", [*NAMES, "censored"])
def test_saved_fit_gives_the_same_answers(name):
    request, expected = recorded(name)
    found = answers(Fit.load(FOLDER / f"{name}.fit.json"), table_for(request))
    assert found.keys() == expected.keys()
    for key, table in expected.items():
        assert found[key].index.tolist() == table.index.tolist(), key
        assert found[key].columns.tolist() == table.columns.tolist(), key
        np.testing.assert_allclose(found[key], table, rtol=1e-7, atol=1e-10, err_msg=key)


@pytest.mark.parametrize("name", NAMES)
def test_same_request_gives_the_same_fit(name, tmp_path):
    """The allowance is for where the optimiser stops. A censored model stops too loosely."""
    request, expected = recorded(name)
    fit, estimates = fitted(request, tmp_path), expected["estimates"]
    released = Fit.load(FOLDER / f"{name}.fit.json").errors
    covariance = fit.classical_covariance if released == "hessian" else fit.covariance
    assert fit.converged
    assert fit.params.index.tolist() == estimates.index.tolist()
    np.testing.assert_allclose(fit.params, estimates.estimate, atol=1e-3)
    np.testing.assert_allclose(np.sqrt(np.diag(covariance)), estimates.std_error, rtol=1e-3)
    np.testing.assert_allclose(fit.simulation_errors, estimates.simulation_error, rtol=1e-2)
    assert fit.log_likelihood == pytest.approx(expected["figures"].loc["log_likelihood"].item())
