"""A calendar year and its square fit as they do about their centre, though nearly collinear."""

import numpy as np
import pytest

import vssframe as vf
from vssframe_mixedlogit import MixedLogit

TREND = {"constants": True, "person_variables": ["year", "square"]}
MODELS = {
    "plain": (TREND | {"fixed": ["a", "b", "c"], "random": {}}, {}),
    "robust": (TREND, {"errors": "robust"}),
    "random constant": (TREND | {"random": {"b": "normal", "asc.x": "normal"}}, {}),
    "shifts": ({"shifts": {"b": ["year", "square"]}}, {"starts": 2}),
    "wtp space": (TREND | {"fixed": [], "wtp_space": "a"}, {}),
    "censored": (TREND | {"random": {"b": "normal", "c": "censored-normal"}}, {}),
    "no pilot": (TREND, {"method": vf.compose(sample_scheduler="fixed")}),
}


@pytest.mark.slow
@pytest.mark.parametrize(("changes", "options"), MODELS.values(), ids=MODELS)
def test_the_origin_of_a_year_moves_only_the_lower_powers(simulate, columns, changes, options):
    table, model = simulate(), MixedLogit(**columns | changes)
    centred, raw = (
        model.fit(table.assign(year=year, square=year**2), draws=128, **options)
        for year in (table.person % 21 - 10.0, table.person % 21 + 1990.0)
    )
    assert centred.converged
    assert raw.converged, raw.message
    same = centred.params.filter(regex=r"square|^a$|^c$|scale|^sd\.").index
    assert (np.abs(raw.params - centred.params) <= 0.05 * centred.std_errors)[same].all()
    assert raw.std_errors[same].to_numpy() == pytest.approx(centred.std_errors[same], rel=0.02)
    assert raw.log_likelihood == pytest.approx(centred.log_likelihood, abs=0.05)
