"""Stating one problem in other units, orders and origins, which must change nothing."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import attrs
import hypothesis
import numpy as np
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from vssframe import minimize, validate
from vssframe.plugin import Array, IntArray, Problem
from vssframe.testing._contracts import require

_T = TypeVar("_T")
_Estimate = tuple[object, Any, Any]

_FACTORS = [10.0**power for power in sorted(range(-8, 9), key=abs)]  # The plainest comes first.
_ORIGINS = [0.0, 100.0, 2000.0, -2000.0]
_SHUFFLES = 8
_OF_ERROR, _ERRORS_DIFFER = 0.05, 0.02
_ROUNDING = 1e-7  # Of the largest entry of x, for a variable that a bound or a constraint holds.
_DEARER = 5  # A solve, beside the examples that a profile of Hypothesis counts.


@attrs.frozen
class Restatement:
    """One way to state a problem. The same name always gets the same answer from it.

    Parameters
    ----------
    changes
        What differs from the plain statement. A `ContractError` prints it, to repeat the failure.
    """

    changes: dict[str, Any] = attrs.Factory(dict)
    _offered: dict[str, Sequence[Any]] = attrs.field(factory=dict, init=False, repr=False, eq=False)

    def unit(self, name: str) -> float:
        """Return a factor from 1e-8 to 1e8, which is 1 in the plain statement."""
        return self._chosen(f"unit of {name}", _FACTORS)

    def units(self, name: str, count: int) -> Array:
        """Return such a factor for each entry of a vector."""
        return np.array([self.unit(f"{name}[{i}]") for i in range(count)])

    def origin(self, name: str) -> float:
        """Return a number as large as a calendar year to add to a column, or plainly 0."""
        return self._chosen(f"origin of {name}", _ORIGINS)

    def order(self, name: str, count: int) -> IntArray:
        """Return a permutation of so many indices, which plainly ascend."""
        seed = self._chosen(f"order of {name}", range(_SHUFFLES))
        return np.random.default_rng(seed).permutation(count) if seed else np.arange(count)

    def optional(self, name: str, value: _T) -> _T | None:
        """Return `value`, such as a `jac`, or None. The plain statement gives it."""
        return None if self._chosen(f"absence of {name}", (False, True)) else value

    def _chosen(self, what: str, choices: Sequence[_T]) -> _T:
        self._offered[what] = choices
        chosen: _T = self.changes.get(what, choices[0])
        return chosen


def _by_default(problem: Problem, x0: Any) -> _Estimate:
    result = minimize(problem, x0, seed=0)
    return result.status.name, result.x, validate(problem, result, seed=0).x_covariance


def check_invariance(
    state: Callable[[Restatement], tuple[Any, ...]],
    solve: Callable[..., _Estimate] | None = None,
    *,
    examples: int | None = None,
    seed: int = 0,
) -> tuple[Any, Array, Array]:
    """Raise a `ContractError` if restating a problem changes its verdict, x or standard errors.

    x may move by 0.05 standard errors, and those by 2%. The error names the fewest and smallest
    changes that were found to break this.

    Parameters
    ----------
    state
        Given a `Restatement`, it returns ``(problem, x0, back)``. The function `back` takes a flat
        x of that statement to one of the plain statement, which should be well scaled.
    solve
        It gets all that `state` returns but `back`, and returns a verdict, x and the covariance of
        x. None uses `minimize` and `validate` with their defaults, and the name of the status.
    examples
        How many restatements to try. None is a fifth of the Hypothesis profile's `max_examples`.
    seed
        Decides which.

    Returns
    -------
    tuple
        The verdict, x and standard errors of the plain statement, to compare with a known answer.
    """
    plain, solve = Restatement(), solve or _by_default
    expected = _solved(state(plain), solve)
    require(np.isfinite(expected[2]).all(), "the plain statement has standard errors", expected)
    offered = plain._offered  # noqa: SLF001

    @functools.cache  # Shrinking comes back to the same ones.
    def difference(changes: tuple[tuple[str, Any], ...]) -> str:
        try:
            return _difference(_solved(state(Restatement(dict(changes))), solve), *expected)
        except Exception as error:
            return f"It raised {error!r}."

    @hypothesis.seed(seed)
    @settings(
        max_examples=1 + (examples or settings().max_examples // _DEARER),
        deadline=None,
        database=None,
        phases=(Phase.generate, Phase.shrink),
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )
    @given(st.tuples(*map(st.sampled_from, offered.values())))
    def holds(choices: tuple[Any, ...]) -> None:
        changes = {k: one for k, one in zip(offered, choices, strict=True) if one != offered[k][0]}
        found = changes and difference(tuple(changes.items()))
        contract = f"nothing depends on the {' with the '.join(changes)}"
        require(not found, contract, f"{found}\nOn {Restatement(changes)}")

    holds()
    return expected


def _solved(stated: tuple[Any, ...], solve: Callable[..., _Estimate]) -> tuple[Any, Array, Array]:
    """Return the verdict, x and its errors in the plain statement's terms, by the delta method."""
    *arguments, back = stated
    verdict, *numbers = solve(*arguments)
    x, covariance = (np.asarray(one, float) for one in numbers)
    errors = np.sqrt(np.abs(np.diag(covariance)))
    widths = np.where(errors > 0, np.maximum(1e-2 * errors, _ROUNDING * np.abs(x)), 0.0)
    changes = np.array([np.subtract(back(x + move), back(x - move)) for move in np.diag(widths)])
    slopes = changes.T / np.where(widths > 0, 2 * widths, 1.0)
    return verdict, np.asarray(back(x)), np.sqrt(np.abs(np.diag(slopes @ covariance @ slopes.T)))


def _difference(found: tuple[Any, Array, Array], verdict: object, x: Array, errors: Array) -> str:
    rounding = _ROUNDING * np.abs(x).max()
    if found[0] != verdict:
        return f"The verdict is {found[0]}, not {verdict}."
    if not (np.abs(found[1] - x) <= _OF_ERROR * errors + rounding).all():
        return f"x is {found[1]}, not {x}, whose errors are {errors}."
    if not (np.abs(found[2] - errors) <= _ERRORS_DIFFER * errors + rounding).all():
        return f"The standard errors are {found[2]}, not {errors}."
    return ""
