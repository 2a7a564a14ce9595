"""A loss in JAX depends on no unit, origin or order of the rows."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, special

from vssframe.testing import check_invariance
from vssframe_jax import JaxExpectation

N = 401
RNG = np.random.default_rng(0)
YEAR = RNG.integers(-10, 11, N).astype(float)
TREND = np.vander(YEAR, 3, increasing=True)
CHOSE = 1.0 * (RNG.logistic(size=N) < TREND @ [0.5, 0.2, -0.02])


def logit(r):
    origin, units, unit = r.origin("year"), r.units("x", 3), r.unit("objective")
    columns, order = np.vander(YEAR + origin, 3, increasing=True) * units, r.order("rows", N)
    problem = JaxExpectation(
        lambda x, d: unit * (jnp.logaddexp(0, d[0] @ x) - d[1] * (d[0] @ x)),
        (columns[order], CHOSE[order]),
    )
    back = np.array([[1, origin, origin**2], [0, 1, 2 * origin], [0, 0, 1]]) * units
    return problem, np.zeros(3), back.dot


@pytest.mark.slow
def test_logit():
    verdict, x, errors = check_invariance(logit)
    best = optimize.fsolve(lambda x: (special.expit(TREND @ x) - CHOSE) @ TREND, np.zeros(3))
    p = special.expit(TREND @ best)
    influences = np.linalg.solve(TREND.T * p * (1 - p) @ TREND, TREND.T * (p - CHOSE))
    assert verdict == "CONVERGED"
    assert (np.abs(x - best) <= 0.05 * errors).all()
    assert errors == pytest.approx(np.linalg.norm(influences, axis=1), rel=0.02)
