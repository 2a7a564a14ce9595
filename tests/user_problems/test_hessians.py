"""A problem may offer its Hessian."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import reference_errors as ref
from problems import Counted, first_point
from simulations import fingerprint

import vssframe as vf
from vssframe import plugin, testing

RNG = np.random.default_rng(0)
DESIGN = np.c_[np.ones(10_000), RNG.normal(size=(10_000, 2))]
COUNTS = 1.0 * RNG.poisson(np.exp(DESIGN @ [0.5, 0.3, -0.3]))
X = np.array([0.1, 0.2, 0.3])


def each(b, d):
    return np.einsum("i,ij,ik->ijk", np.exp(d[0] @ b), d[0], d[0])


def mean(b, d):
    return each(b, d).mean(axis=0)


def poisson(**options):
    return ref.linear(ref.poisson, DESIGN, COUNTS, "rows", **options)


@pytest.mark.parametrize("weights", [None, np.arange(10_000) % 3])
@pytest.mark.parametrize("hess", [each, mean])
def test_a_point_has_the_samples_hessian_for_the_cost_of_n_gradients(hess, weights):
    point = first_point(poisson(hess=hess, weights=weights), X).on(10_000)
    before = point.run.meter.njev
    assert point.hessian == pytest.approx(np.average(each(X, [DESIGN]), 0, weights))
    assert point.run.meter.njev - before == 3 * point.size
    testing.check_problem(poisson(hess=hess, weights=weights), X)


@pytest.mark.parametrize("factor", [1, 100, -1, 0, np.nan])
def test_the_default_uses_it_and_is_not_misled_by_a_wrong_one(factor):
    calls = []
    problem = poisson(hess=lambda b, d: calls.append(1) or factor * mean(b, d))
    result = vf.minimize(problem, np.zeros(3), seed=0)
    assert calls
    assert result.success
    assert result.x == pytest.approx(ref.newton_sandwich(ref.poisson, DESIGN, COUNTS)[0], abs=1e-5)


def test_it_spares_calls_of_jac():
    def calls(**options):
        jac = Counted(lambda b, xi: (np.exp(xi[:, :3] @ b) - xi[:, 3])[:, None] * xi[:, :3])
        problem = vf.Expectation(
            lambda b, xi: ref.poisson(xi[:, :3] @ b, xi[:, 3])[0],
            np.c_[DESIGN, COUNTS],
            jac,
            **options,
        )
        assert vf.minimize(problem, np.zeros(3), seed=0).success
        return len(jac.chunks)

    assert calls(hess=lambda b, xi: mean(b, [xi[:, :3]])) < calls()


def test_workers_change_nothing():
    with ThreadPoolExecutor(2) as threads:
        shared = vf.minimize(poisson(hess=mean), X, seed=0, executor=threads)
    assert fingerprint(shared) == fingerprint(vf.minimize(poisson(hess=mean), X, seed=0))


def test_a_component_may_need_it():
    class Newton(plugin.Direction):
        needs = frozenset({plugin.Feature.GRADIENT, plugin.Feature.HESSIAN})

        def propose(self, point, state):
            return plugin.Heading(-np.linalg.solve(point.hessian, point.gradient))

    newton = vf.compose("saa-bfgs", direction=Newton())
    result = vf.minimize(poisson(hess=mean), X, newton, tol=1e-10, seed=0)
    assert (result.success, result.nit <= 6) == (True, True)
    with pytest.raises(vf.InputError, match="needs a Hessian"):
        vf.minimize(poisson(), X, newton)


def test_bad_hessians_are_named():
    with pytest.raises(vf.InputError, match=r"hess must return .* \(3, 3\)"):
        vf.minimize(poisson(hess=lambda b, d: b), X)
    with pytest.raises(vf.InputError, match="hess needs jac"):
        ref.linear(ref.poisson, DESIGN, COUNTS, "none", hess=mean)
    with pytest.raises(testing.ContractError, match="the Hessian is the gradient's"):
        testing.check_problem(poisson(hess=lambda b, d: 1.01 * mean(b, d)), X)
