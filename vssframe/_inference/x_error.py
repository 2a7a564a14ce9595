"""How far the minimiser of a sample average is from the true one, and by which way that is found."""

import itertools
import math
from collections.abc import Sequence

import attrs
import numpy as np

from vssframe._geometry.hessian import FIRST_NARROW, ConcaveError, KinksError, signs
from vssframe._geometry.kinks import JumpsError, require_no_jumps
from vssframe._geometry.lines import Lines
from vssframe._geometry.step_lengths import Steps
from vssframe._geometry.terms import Terms
from vssframe._inference import resampling
from vssframe._inference.appraisal import Appraisal, XError
from vssframe._inference.dependence import Dependence
from vssframe._inference.limits import Limits
from vssframe._inference.response import Response
from vssframe._inference.sandwich import first_part, sandwich
from vssframe._kernel.arrays import Array, BoolArray
from vssframe._kernel.point import Point
from vssframe._kernel.problem import Feature

_MOST_NAMED = 12
_FEW_DRAWS = 32
_DRAWS_PER_VARIABLE = 25  # The fewest for resamples that a budget keeps from using all.
_SPARE = 1.5


class _NoErrors(Exception):  # noqa: N818 - its text is the fault
    pass


def x_error(point: Point) -> XError:
    """Estimate the sampling error of the minimiser on the sample of `point`, which is near it.

    For each of n variables it costs a value and a gradient, or about n + 10 values if the problem
    has no gradient of its own. Kinks take a hundred rough solves or more.
    """
    names = [f"x[{i}]" for i in range(point.x.size)]
    dependence = Dependence.plain(point.size)
    error = error_of(Terms(point), np.abs(point.x), names, dependence, Appraisal())
    if error.flat is None:
        return error
    return XError.unknown(point.x.size, singular(error.flat.any(axis=0), names))


def error_of(
    whole: Terms,
    sizes: Array,
    names: Sequence[str],
    dependence: Dependence,
    known: Appraisal,
    kind: str | None = None,
    observations: float | None = None,
) -> XError:
    """Do the work of `x_error`, from a guess at the variables' `sizes`, for a `kind` of covariance."""
    point, n = whole.point, sizes.size
    if Feature.GRADIENT not in point.run.problem.provides and not point.run.has_own_gradient:
        return XError.unknown(n, "Without jac or common random numbers, there is no gradient.")
    if point.size < 2:
        return XError.unknown(n, "The variance of the gradient is not finite on one draw.")
    sizes = np.where(sizes > 0, sizes, 1.0) if whole.replays else np.maximum(sizes, 1.0)
    try:
        _require_budget(whole, n * point.size * (2 + n if whole.has_jac else 6 + n), "They")
        is_apart = whole.has_jac and dependence.is_independent and point.run.box is not None
        limits = Limits.at(first_part(whole) if is_apart else whole, sizes, known, dependence)
        if not len(limits.steps):
            return XError(np.zeros((n, n)), np.zeros(n))
        response = _response(whole, limits, dependence, known.mean_draws, kind)
    except _NoErrors as error:
        return XError.unknown(n, str(error))
    except JumpsError:
        return XError.unknown(
            n, "The sample average has jumps, so the usual theory does not apply."
        )
    except ConcaveError as error:
        return XError.unknown(n, singular(error.involved, names))
    found = response.error(limits, known, observations if kind == "hessian" else None)
    return attrs.evolve(found, remarks=_remarks(response))


def singular(involved: BoolArray, names: Sequence[str]) -> str:
    """Return a sentence on the variables that are not identified."""
    return (
        f"The Hessian is singular or indefinite in {listed(involved, names)}: as far as rounding "
        "lets it be told, x is no isolated minimum on these draws."
    )


def listed(which: BoolArray, names: Sequence[str]) -> str:
    """Return the first few of some names."""
    chosen = list(itertools.compress(names, which))
    if len(chosen) > _MOST_NAMED:
        chosen[_MOST_NAMED:] = [f"{len(chosen) - _MOST_NAMED} more"]
    return ", ".join(chosen)


def _response(
    whole: Terms, limits: Limits, dependence: Dependence, means: Array | None, kind: str | None
) -> Response:
    meter, cost = whole.point.run.meter, resampling.least_cost(whole, len(limits.steps), whole.size)
    if kind == "bootstrap" and not whole.replays:
        raise _NoErrors("A bootstrap needs common random numbers.")
    if kind != "bootstrap":
        try:
            if meter.cost + cost > meter.limit and whole.replays:
                _require_smooth_draws(whole, limits)
            return sandwich(whole, limits, dependence, means)
        except KinksError:
            if kind is not None:
                require_no_jumps(Lines(first_part(whole), limits.walls), limits.steps)
                raise _NoErrors(
                    f"The draws have kinks near x, so there is no Hessian for covariance={kind!r}. "
                    "The default is then 'bootstrap'."
                ) from None
    size, count = whole.size, len(limits.steps)
    fewest = size if whole.point.run.problem.fixed_data else _DRAWS_PER_VARIABLE * max(count, 2)
    while meter.cost + _SPARE * cost > meter.limit and 0.8 * size >= fewest:
        cost = resampling.least_cost(whole, count, size := int(0.8 * size))
    kinks = "The draws have kinks or jumps near x, so errors need resamples, which"
    _require_budget(whole, cost, "They" if kind else kinks)
    if size == whole.size:
        return resampling.resampled(whole, limits, dependence, means)
    few, means = Dependence.plain(size), None if means is None else means[:size]
    return resampling.resampled(whole.first(size), limits, few, means).for_more(size, whole.size)


def _require_smooth_draws(whole: Terms, limits: Limits) -> None:
    """Look for kinks on a few draws, before a budget is spent that cannot cope with any."""
    steps = Steps(Lines(whole.first(min(whole.size, _FEW_DRAWS)), limits.walls))
    line = steps.narrow(FIRST_NARROW * signs(len(limits.steps)) @ limits.steps)
    if line and not steps.settled(line, wary=True):
        raise KinksError


def _require_budget(whole: Terms, cost: int, what: str) -> None:
    meter = whole.point.run.meter
    if meter.cost + cost > meter.limit:
        remedy = "Raise it" + ", or lower sample_size" * (not whole.point.run.problem.fixed_data)
        raise _NoErrors(
            f"{what} would cost {meter.cost + cost:,} or more, and max_cost is "
            f"{math.floor(meter.limit):,}. {remedy}."
        )


def _remarks(response: Response) -> tuple[str, ...]:
    part = f"{response.part:,} of the draws" if response.part else ""
    if response.resamples:
        on = f", each solved on {part}" if part else ""
        return (f"The standard errors are from {response.resamples} resamples{on}.",)
    return (
        (f"The standard errors are from {part}, chosen by their leverage, to within about 1%.",)
        if part
        else ()
    )
