"""Other packages' first examples from the untouched files, by a call, a command and a model file.

Swissmetro is from Bierlaire, Axhausen and Abay (2001), mode choice from Hess and Palma's Apollo,
ModeCanada from Bhat (1995), US cars from Helveston and others (2015), and the game ranks from Fok,
Paap and van Dijk (2012). The figures are those of Biogeme, Apollo, mlogit and logitr.
"""

import json
import shlex
import tomllib

import numpy as np
import pandas as pd
import pytest

from vssframe.cli import main
from vssframe_mixedlogit import MixedLogit

CARS = (
    "hev,phev10,phev20,phev40,bev75,bev100,bev150,phevFastcharge,bevFastcharge,opCost,accelTime,"
    "american,japanese,chinese,skorean"
)
# Each has a model file, the same as options, the log-likelihood, and some estimates.
EXAMPLES = {
    "swissmetro.dat": (
        """
        choice = "CHOICE"
        alternatives = {SM = 2, TRAIN = 1, CAR = 3}
        available = "AV"
        where = "PURPOSE in (1, 3) and CHOICE != 0"
        constants = true
        fixed = ["cost", "time"]
        derived.cost = "CO * (GA == 0 or alternative == 'CAR') / 100"
        derived.time = "TT / 100"
        """,
        """--choice CHOICE --alternatives SM=2,TRAIN=1,CAR=3 --available AV --constants
        --where 'PURPOSE in (1, 3)' --where 'CHOICE != 0' --fixed cost,time --derived time=TT/100
        --derived 'cost = CO * (GA == 0) / 100' --derived CAR_cost=CAR_CO/100""",
        -5331.252,
        {"asc.CAR": -0.1546, "asc.TRAIN": -0.7012, "cost": -1.0838, "time": -1.2779},
    ),
    "mode_choice_wide.csv": (
        """
        choice = "choice"
        alternatives = {car = 1, bus = 2, air = 3, rail = 4}
        available = "av"
        where = "SP == 1"
        constants = true
        fixed = ["cost"]
        specific = ["time"]
        """,
        """--choice choice --alternatives car=1,bus=2,air=3,rail=4 --available av --where SP==1
        --constants --fixed cost --specific time""",
        -5802.023,
        {},
    ),
    "mode_canada_long.csv": (
        """
        choice = "choice"
        alternative = "alt"
        situation = "case"
        where = "noalt == 4 and alt != 'bus'"
        derived.time = "ivt + ovt"
        constants = true
        fixed = ["cost", "freq"]
        person_variables = ["income"]
        specific = ["time"]
        """,
        """--choice choice --alternative alt --situation case --where "noalt == 4 and alt != 'bus'"
        --derived time=ivt+ovt --constants --fixed cost,freq --person-variables income
        --specific time""",
        -1951.344,
        {},
    ),
    "cars_us_long.csv": (
        f"""
        choice = "choice"
        situation = "obsnum"
        wtp_space = "price"
        fixed = {CARS.split(",")}
        """,
        f"--choice choice --situation obsnum --wtp-space price --fixed {CARS}",
        -4616.952,
        {},
    ),
    "game_ranks_long.csv": (
        """
        choice = "ch"
        ranks = true
        alternative = "platform"
        situation = "chid"
        constants = true
        base = "PC"
        fixed = ["own"]
        person_variables = ["hours", "age"]
        """,
        """--choice ch --ranks --alternative platform --situation chid --constants --base PC
        --fixed own --person-variables hours,age""",
        None,
        {"own": 0.96337},
    ),
}


def model_of(name, **changes):
    return MixedLogit(**tomllib.loads(EXAMPLES[name][0]) | changes)


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_one_call_or_one_command_gives_the_published_fit(real_data, name, tmp_path, capsys):
    path, (toml, options, likelihood, params) = real_data(name), EXAMPLES[name]
    fit = model_of(name).fit(path)
    assert fit.converged
    assert likelihood is None or fit.log_likelihood == pytest.approx(likelihood, abs=1e-3)
    assert fit.params[list(params)].to_dict() == pytest.approx(params, abs=1e-4)
    (tmp_path / "model.toml").write_text(toml, encoding="utf-8")
    for arguments in (shlex.split(options), ["--model", str(tmp_path / "model.toml")]):
        assert main(["logit", str(path), "--json", *arguments]) == 0
        assert json.loads(capsys.readouterr().out)["params"] == pytest.approx(fit.params.to_dict())


def test_swissmetro_has_its_robust_errors_and_value_of_time(real_data):
    fit = model_of("swissmetro.dat").fit(real_data("swissmetro.dat"), errors="robust")
    robust = [0.06823, 0.10426, 0.08257, 0.05817]  # From xlogit 0.2.7, with its numerical Hessian.
    assert fit.std_errors.values == pytest.approx(robust, abs=2e-5)
    assert fit.willingness_to_pay("CO").estimate["TT"] == pytest.approx(-1.2779 / 1.0838, rel=1e-4)
    assert "where left out 3,960 of 10,728 rows." in fit.summary()


def test_us_cars_with_sampling_weights_as_logitr_has_it(real_data):
    fit = model_of("cars_us_long.csv", weights="weights").fit(real_data("cars_us_long.csv"))
    assert fit.log_likelihood == pytest.approx(-3425.630, abs=1e-3)
    errors = fit.std_errors[["opCost", "bevFastcharge"]]
    assert errors.values == pytest.approx([0.194846, 2.808717], rel=1e-3)


def test_cost_elasticity_goes_through_its_interaction_with_income(real_data):
    data = pd.read_csv(real_data("mode_canada_long.csv"))
    fixed, derived = ["cost", "both", "freq", "ivt", "ovt"], {"both": "cost * income"}
    none = {"where": None, "specific": [], "person_variables": []}
    fit = model_of("mode_canada_long.csv", fixed=fixed, derived=derived, **none).fit(data)
    low, high = (
        np.log(fit.shares(data.assign(cost=data.cost * np.exp(h * (data.alt == "air"))))["air"])
        for h in (-1e-5, 1e-5)
    )
    own = fit.elasticities(data, "cost").loc["air", "air"]
    assert own == pytest.approx((high - low) / 2e-5, abs=1e-7)
    assert own == pytest.approx(-2.26, abs=0.005)
