"""The Hessian of standard errors, where a difference of the gradient meets a kink."""

import numpy as np
import pytest
from problems import first_point

import vssframe as vf
from vssframe._geometry.hessian import Survey
from vssframe._geometry.lines import Lines, Walls
from vssframe._geometry.step_lengths import Step
from vssframe._geometry.terms import Terms


def test_a_kink_at_the_end_of_a_step_is_left_out_of_the_gradients_change():
    rows, across = np.random.default_rng(0).normal(size=(100, 2)), np.array([1.0, 3.0])
    problem = vf.Expectation(
        lambda x, d: ((x - d) ** 2).sum(axis=1) / 2 + abs(x @ across - 0.9999) / 10,
        rows,
        lambda x, d: x - d + np.sign(x @ across - 0.9999) * across / 10,
    )
    point, none = first_point(problem, [0.0, 0.0]).on(100), np.empty((0, 2))
    lines, vector = Lines(Terms(point), Walls(none, none)), np.array([1.0, 0.0])
    step = Step(vector, lines.along(vector).curvature, vector)
    assert step.curvature == pytest.approx(1, abs=1e-4)
    assert Survey(lines, np.eye(2))._change_over(step) == pytest.approx(vector, abs=1e-9)
