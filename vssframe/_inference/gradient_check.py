"""Checking a user's gradient: component by component, when asked to."""

from typing import Any

import attrs
import numpy as np

from vssframe._geometry.local import LocalGeometry
from vssframe._inference.slopes import compare_components, name_components
from vssframe._kernel.arrays import Array
from vssframe._kernel.box import box_for
from vssframe._kernel.errors import InputError
from vssframe._kernel.open_problem import checked_seed, flat_start, open_problem
from vssframe._kernel.options import COUNT
from vssframe._kernel.point import Point, Sample
from vssframe._kernel.problem import Feature, Problem


@attrs.frozen(eq=False, kw_only=True, repr=False)
class GradientCheck:
    """The outcome of `check_gradient`. It is true if no component is wrong.

    Attributes
    ----------
    wrong
        The indices of the components that disagree with the function.
    jac, differences
        The mean gradient as the problem gives it, and by finite differences.
    message
        The finding in words.
    """

    wrong: tuple[int, ...]
    jac: Array
    differences: Array
    message: str

    def __bool__(self) -> bool:
        return not self.wrong

    def __repr__(self) -> str:
        return self.message


def check_gradient(
    problem: Problem, x: Any, seed: int | None = 0, *, sample_size: int = 16
) -> GradientCheck:
    """Compare each component of the problem's gradient with differences of its values.

    An error of 0.1% is found. At a kink, any slope between the two one-sided ones passes.

    Parameters
    ----------
    problem
        A problem with a gradient of its own, and draws that can be replayed.
    x
        Where to check. Away from the minimum, and from zeros, more errors show.
    seed, sample_size
        Which draws to check on, and how many.

    Examples
    --------
    >>> import numpy as np, vssframe as vf
    >>> problem = vf.Expectation(
    ...     lambda x, xi: ((x - xi) ** 2).sum(axis=1), np.ones((9, 2)),
    ...     jac=lambda x, xi: [2, 1] * (x - xi),
    ... )
    >>> vf.check_gradient(problem, [3.0, 4.0])
    The gradient is wrong: component 1 is 3, but the function's slope is 6.
    """
    problem, vector, _ = flat_start(problem, x, "x")
    box = box_for(problem.box, vector, "x")
    size = min(COUNT.check("sample_size", sample_size), problem.n_max)
    with open_problem(problem, vector, box, checked_seed(seed), LocalGeometry) as opened:
        if opened.objective.difference_steps is not None:
            raise InputError("The problem has no jac to check.")
        if Feature.REPLAY not in problem.provides:
            raise InputError("A gradient can be checked only with common random numbers.")
        point = Point(opened.run(), vector, Sample(size), 0.0)
        if not np.isfinite(point.value):
            raise InputError("The objective is NaN or infinite at x. Check where it is finite.")
        slopes, wrong = compare_components(point)
        jac = point.gradient.copy()
    message = f"The gradient agrees with the function on {size:,} draws."
    if wrong:
        message = f"The gradient is wrong: {name_components(point, slopes, wrong)}."
    elif (unknown := np.flatnonzero(np.isnan(slopes))).size:
        message += f" Components {unknown.tolist()} could not be differenced."
    return GradientCheck(wrong=tuple(wrong), jac=jac, differences=slopes, message=message)
