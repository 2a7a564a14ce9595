"""A resample's minimiser does not depend on which others are solved with it."""

import numpy as np
import pytest
from problems import first_point

import vssframe as vf
from vssframe._geometry.lines import Walls
from vssframe._geometry.terms import Terms
from vssframe._inference.resamples import Resamples


def test_one_that_is_solved_alone_is_turned_back_at_a_bound():
    problem = vf.Expectation(lambda x, d: (x[0] - d) ** 2 / 2, np.zeros(10), bounds=[(-2.3, None)])
    terms, none = Terms(first_point(problem, [0.0]).on(10)), np.empty((0, 1))
    slopes = np.array([[1.0], [-1.0], [9.0]])
    resamples = Resamples(
        terms, np.zeros(1), np.eye(1), Walls(none, none), np.ones((3, 10)), slopes
    )
    together = resamples.solved(np.arange(3), may_stop=False)
    assert together[:, 0] == pytest.approx([-1, 1, -2.3], abs=0.1)
    assert resamples.solved(np.array([2]), may_stop=False) == together[2]
