"""`check_invariance` catches what depends on a statement, and names that alone."""

import numpy as np
import pytest
from hypothesis import settings

import vssframe as vf
from vssframe.testing import ContractError, Restatement, check_invariance

DATA = np.random.default_rng(0).normal(3, 1, 50)


def state(r):
    unit, origin = r.unit("y"), r.origin("y")
    y = unit * (DATA[r.order("rows", DATA.size)] + origin)
    return y, r.optional("jac", "given"), lambda x: x / unit - origin


def mean(y, jac):
    return "solved", [y.mean()], [[y.var() / y.size]]


def test_it_returns_the_plain_answer():
    verdict, x, errors = check_invariance(state, mean)
    assert (verdict, *x, *errors) == pytest.approx(("solved", DATA.mean(), DATA.std() / 50**0.5))


@pytest.mark.parametrize(
    ("solve", "named"),
    [
        (lambda y, jac: mean(y.round(3), jac), "unit of y': "),
        (lambda y, jac: mean(y[:25], jac), "order of rows': x is"),
        (lambda y, jac: mean(y + 1e-3 * y.mean(), jac), "origin of y': x is"),
        (lambda y, jac: (jac, *mean(y, jac)[1:]), "absence of jac': The verdict is None"),
        (lambda y, jac: mean(y, jac.upper()), "absence of jac': It raised AttributeError"),
        (
            lambda y, jac: ("solved", [y.mean()], [[y.var() * (1 if jac else 1.05)]]),
            "absence of jac': The standard errors",
        ),
        (
            lambda y, jac: ("solved", [y.mean()], [[y.var() if jac else np.nan]]),
            "absence of jac': The standard errors",
        ),
    ],
)
def test_it_names_the_one_change_that_matters(solve, named):
    with pytest.raises(ContractError, match=f"nothing depends on the {named}"):
        check_invariance(state, solve, examples=30)


def test_it_catches_a_ridge_penalty_and_shrinks_the_unit():
    def ridge(r):
        unit = r.unit("x")
        problem = vf.Expectation(lambda x, y: (unit * x[0] - y) ** 2 + x[0] ** 2, DATA)
        return problem, [0.0], lambda x: unit * x

    with pytest.raises(ContractError, match=r"On Restatement\(changes={'unit of x': 0.1}\)"):
        check_invariance(ridge)
    assert Restatement(changes={"unit of x": 0.1}).unit("x") == 0.1


def test_it_does_not_pass_for_want_of_standard_errors():
    with pytest.raises(ContractError, match="the plain statement has standard errors"):
        check_invariance(state, lambda y, jac: ("failed", [0.0], [[np.nan]]))


def test_the_seed_decides_the_restatements_and_the_profile_their_number():
    def tried(**options):
        seen = []
        check_invariance(lambda r: seen.append(r) or state(r), mean, **options)
        return seen

    assert tried(examples=9) == tried(examples=9) != tried(examples=9, seed=1)
    assert len(tried()) == pytest.approx(settings().max_examples / 5 + 1, rel=0.3)
