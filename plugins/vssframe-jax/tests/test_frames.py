"""What JAX traces reads a data frame by name, or as the array that it also is."""

import jax.numpy as jnp
import numpy as np
import pytest

import vssframe as vf
from vssframe import plugin
from vssframe_jax import JaxExpectation

pd = pytest.importorskip("pandas")

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame({"group": RNG.integers(0, 3, 200), "wage": RNG.normal(10, 2, 200)})
MEANS = FRAME.groupby("group").wage.mean()


def by_name(p, d):
    return jnp.square(p[d["group"]] - d.wage)


@pytest.mark.parametrize(
    "problem",
    [
        JaxExpectation(by_name, FRAME.assign(town="Oslo")),
        JaxExpectation(lambda p, d: by_name(p, d["rows"]), {"rows": FRAME}),
        JaxExpectation(lambda p, d: (p[d[0].astype(int)] - jnp.dot(d, jnp.eye(2)[1])) ** 2, FRAME),
        plugin.VectorMean(by_name, FRAME.assign(town="Oslo")),
    ],
)
def test_group_means(problem):
    result = vf.minimize(problem, np.zeros(3), seed=0)
    assert result.x == pytest.approx(MEANS)
    assert result.njev  # It was not differenced.


def test_text_and_missing_values_are_named():
    problem = JaxExpectation(lambda p, d: p[0] * (d["town"] == "Oslo"), FRAME.assign(town="Oslo"))
    with pytest.raises(vf.InputError, match="only columns of numbers, and 'town'"):
        vf.minimize(problem, [0.0])
    gap = FRAME.assign(wage=FRAME.wage.mask(FRAME.index == 7))
    with pytest.raises(vf.InputError, match=r"row 7 .* column 'wage'"):
        vf.minimize(JaxExpectation(by_name, gap), np.zeros(3), "saa-bfgs")
