"""The likelihood-ratio test with robust errors, and the models that it takes as nested."""

import attrs
import numpy as np
import pytest

from vssframe import InputError
from vssframe_mixedlogit import MixedLogit

PLAIN = {"fixed": ["a"], "random": {}}


@pytest.mark.slow
@pytest.mark.parametrize("larger", [{"constants": True}, {"fixed": [], "specific": ["a"]}])
def test_a_true_null_is_rejected_at_its_rate_though_people_differ(plain, columns, larger):
    """Half of the people like an alternative and half dislike it, which no fit here knows."""
    rng, rejected = np.random.default_rng(0), []
    table = plain().simulate({"a": 0, "b": 0, "c": 0}, 60, 12).assign(available=1)
    for _ in range(60):
        table["a"] = rng.normal(size=(60, 4))[table.person, table.index % 4]
        liking = 1.5 * rng.normal(size=(60, 4))[table.person, table.index % 4]
        utility = liking - table.a + rng.gumbel(size=len(table))
        table["chosen"] = utility == utility.groupby(table.situation).transform("max")
        small, large = (MixedLogit(**columns | PLAIN | more).fit(table) for more in ({}, larger))
        naive = 2 * (large.log_likelihood - small.log_likelihood) > 7.81
        rejected.append((large.likelihood_ratio_test(small).p < 0.05, naive))
    robust, naive = np.mean(rejected, axis=0)
    assert robust <= 0.12
    assert naive > 0.3


def compared(table, columns, small, large):
    fits = (MixedLogit(**columns | PLAIN | changes).fit(table, 64) for changes in (small, large))
    return next(fits).likelihood_ratio_test(next(fits))


@pytest.mark.parametrize(
    ("small", "large", "freedom"),
    [
        ({"panel": None}, {"random": {"b": "normal"}}, 2),
        ({"constants": True}, {"constants": True, "base": "y", "fixed": ["a", "b"]}, 1),
        ({"fixed": ["a", "b"]}, {"fixed": ["b", "c"], "wtp_space": "a"}, 1),
        ({"fixed": ["a", "b"], "held": {"b": 0}}, {"fixed": ["a", "c"]}, 1),
        (
            {"person_variables": ["weight"]},
            {"person_variables": ["weight"], "categorical": ["weight"], "constants": True},
            6,
        ),
        ({}, {"nests": {"n": ["w", "x"]}}, 1),
        (
            {"nests": {"n": ["w", "x"], "m": ["y", "z"]}, "common": ["lambda"]},
            {"nests": {"p": ["y", "z"], "q": ["x", "w"]}},
            1,
        ),
        (
            {"random": dict.fromkeys("bc", "normal")},
            {"random": dict.fromkeys("cb", "normal"), "correlated": True},
            1,
        ),
    ],
)
def test_nested_models_are_tested(simulate, columns, small, large, freedom):
    test = compared(simulate(), columns, small, large)
    assert test["df"] == freedom
    assert 0 <= test["p"] <= 1


@pytest.mark.parametrize(
    ("small", "large", "message"),
    [
        ({}, {"fixed": ["b", "c"]}, "stands for 'a'"),
        (
            {"random": {"b": "uniform"}},
            {"random": dict.fromkeys("bc", "normal")},
            r"stands for 'sd\.b'",
        ),
        (
            {"random": {"b": "normal"}, "panel": None},
            {"random": dict.fromkeys("bc", "normal")},
            "same panel",
        ),
        ({}, {"fixed": ["a", "b", "c"], "held": {"a": -1}}, "holds 'a' at -1"),
        (
            {"nests": {"n": ["w", "x"]}},
            {"fixed": ["a", "b"], "nests": {"n": ["w", "y"]}},
            r"stands for 'lambda\.n'",
        ),
    ],
)
def test_other_models_are_refused(simulate, columns, small, large, message):
    with pytest.raises(InputError, match=message):
        compared(simulate(), columns, small, large)


def test_derived_columns_cannot_be_checked(simulate, columns):
    with pytest.warns(RuntimeWarning, match="cannot check that 'both'"):
        compared(
            simulate(),
            columns,
            {"fixed": ["both"], "derived": {"both": "a + b"}},
            {"fixed": ["a", "b"]},
        )


def test_a_fit_that_was_saved_without_classical_errors_is_not_rescaled(simulate, columns):
    small, large = (
        MixedLogit(**columns | PLAIN | {"fixed": x}).fit(simulate()) for x in (["a"], ["a", "b"])
    )
    old = attrs.evolve(large, classical_covariance=large.covariance * np.nan)
    with pytest.warns(RuntimeWarning, match="not rescaled"):
        test = old.likelihood_ratio_test(small)
    assert test["statistic"] == pytest.approx(2 * (large.log_likelihood - small.log_likelihood))
