"""A guard that changes the objective during a run, and adds to the result and to `validate`."""

import pickle

import attrs
import numpy as np
import pytest

import vssframe as vf
from vssframe import plugin

PLAIN = vf.Expectation(lambda x, xi: (x[0] - xi) ** 2, np.arange(101.0))


@attrs.frozen
class Tilted(plugin.Evaluation):
    opened: plugin.Objective
    x: np.ndarray
    plain: plugin.Evaluation
    tilt: float

    def value(self, size):
        return self.plain.value(size) + self.tilt * self.x[0]

    def gradient(self, size):
        return self.plain.gradient(size) + self.tilt

    def uncertainty(self, sizes):
        found = self.plain.uncertainty(sizes)
        return attrs.evolve(found, values=lambda: found.values() + self.tilt * self.x[0])

    def revised(self):
        return attrs.evolve(self, tilt=self.opened.tilt)

    def stated(self):
        return self.x, attrs.evolve(self, tilt=0.0)


class Tilting(plugin.Wrapper):
    tilt = 0.0

    def revision(self):
        return self.tilt

    def at(self, x, stream, smoothing):
        return Tilted(self, x, self.inner.at(x, stream, smoothing), self.tilt)


@attrs.frozen
class TiltsOnce(plugin.Guard):
    costs: list

    def first_point(self, point, state):
        return point.moved(point.x + 1)

    def review(self, point, verdict, state):
        if verdict is None or point.revision:
            return None
        point.run.objective.tilt, before = 20.0, point.run.cost
        other = point.revised()
        self.costs.append((other.value - point.value, point.run.cost - before))
        return other

    def final_verdict(self, point, verdict, state):
        return attrs.evolve(verdict, details={"tilt": 20.0, "odd": np.array([np.nan, 1, np.inf])})

    def appraise(self, point, inquiry):
        remark = f"Tilted by {inquiry.result.tilt:g}."
        return plugin.Appraisal(
            details={"rows": point.size}, remarks=(remark,), data_covariance=np.eye(1)
        )


class Revising(plugin.Problem):
    n_max, fixed_data = 101, True

    def __init__(self):
        self.costs = []
        self.guards = (TiltsOnce(self.costs),)

    def open(self, seed, meter):
        return Tilting(PLAIN.open(seed, meter))


@pytest.mark.parametrize("method", ["auto", "derivative-free", "saa-bfgs"])
def test_the_run_follows_the_revision_and_shows_what_was_stated(method):
    problem = Revising()
    result = vf.minimize(problem, [0.0], method, seed=0)
    assert result.success
    assert result.x == pytest.approx([40], abs=0.01)
    assert (result.fun, result.history[-1].fun) == pytest.approx([950] * 2, abs=0.2)
    assert result.history[0].x == [1]
    assert problem.costs == [(pytest.approx(1000, abs=0.2), 0)]


def test_details_are_attributes_and_survive_files(tmp_path):
    result = vf.minimize(Revising(), [0.0], seed=0, checkpoint=tmp_path / "run.txt")
    result.save(tmp_path / "result.json")
    copies = [vf.Result.load(tmp_path / name) for name in ("run.txt", "result.json")]
    for other in (*copies, pickle.loads(pickle.dumps(result))):
        np.testing.assert_equal(other.details, {"tilt": 20.0, "odd": [np.nan, 1, np.inf]})
        assert "tilt: 20." in repr(other)
    with pytest.raises(AttributeError, match="no 'multipliers'"):
        _ = result.multipliers


def test_an_appraisal_reaches_the_validation():
    check = vf.validate(Revising(), vf.minimize(Revising(), [0.0], seed=0))
    assert (check.rows, "Tilted by 20." in check.message) == (101, True)
    assert check.x_draw_errors**2 == pytest.approx(np.var(np.arange(101), ddof=1) / 101, rel=1e-3)
    assert check.x_std_errors**2 - check.x_draw_errors**2 == pytest.approx(1 / 4, rel=1e-3)
