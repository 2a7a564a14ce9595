"""A wide column that is misspelt is not taken for one that does not apply."""

import numpy as np
import pandas as pd
import pytest

import vssframe as vf
from vssframe_mixedlogit import MixedLogit

MODEL = {"choice": "mode", "alternatives": ["air", "bus", "car"], "fixed": ["price", "time"]}


def table(*more):
    names = ["price_air", "price_bus", "time_air", "time_bus", "time_car", *more]
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.normal(size=(40, len(names))), columns=names)
    return rows.assign(mode=rng.choice(MODEL["alternatives"], 40))


@pytest.mark.parametrize(
    "name", ["prise_car", "CAR.Pirce", "prices car", "prc_car", "price_cra", "price_car2"]
)
def test_misspelt_column_is_refused(name):
    model, message = MixedLogit(**MODEL), f"has '{name}'.* rename it to 'price_car'"
    with pytest.raises(vf.InputError, match=message):
        model.fit(table(name))
    with pytest.raises(vf.InputError, match=message):
        model.log_likelihood(table(name), {"price": 0, "time": 0})


def test_misspelling_that_is_repeated_is_still_one():
    with pytest.raises(vf.InputError, match="prise_"):
        MixedLogit(**MODEL).fit(table("prise_car").rename(columns={"price_bus": "prise_bus"}))


@pytest.mark.parametrize("others", [[], ["parking_car", "price_train"], ["prize_car", "prize_bus"]])
def test_absent_column_still_does_not_apply(others):
    rows = table(*others)
    fit = MixedLogit(**MODEL).fit(rows)
    assert fit.params.equals(MixedLogit(**MODEL).fit(rows.assign(price_car=0)).params)
    assert fit.predict(rows.assign(prise_car=1)).equals(fit.predict(rows))


def test_remedies_in_the_message_work():
    rows = table("prize_car")
    blank = MixedLogit(**MODEL).fit(rows.assign(price_car=np.nan))
    assert MixedLogit(**MODEL, derived={"price_car": "0"}).fit(rows).params.equals(blank.params)
