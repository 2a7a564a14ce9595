"""How far the minimiser of a sample average is from the true one, by whichever way applies."""

import itertools
import math
from collections.abc import Sequence

import attrs
import numpy as np

from vssframe._geometry.flat import flat_directions
from vssframe._geometry.hessian import FIRST_NARROW, ConcaveError, KinksError, signs
from vssframe._geometry.kinks import JumpsError, require_no_jumps
from vssframe._geometry.lines import Lines, root_of
from vssframe._geometry.step_lengths import Steps
from vssframe._geometry.terms import Terms
from vssframe._inference import resampling
from vssframe._inference.appraisal import Appraisal, XError
from vssframe._inference.dependence import Dependence
from vssframe._inference.folds import with_folds
from vssframe._inference.limits import Limits
from vssframe._inference.response import Response
from vssframe._inference.sandwich import first_part, sandwich
from vssframe._kernel.arrays import Array, BoolArray
from vssframe._kernel.point import Point
from vssframe._kernel.problem import Feature

_MOST_NAMED = 12
_FEW_DRAWS = 32
_DRAWS_PER_VARIABLE = 25  # The fewest for resamples that a budget keeps from using all.
_PART_OF_A_MOVE = 1e-6
_SPARE, _FEWER = 1.5, 0.8


class _NoErrors(Exception):  # noqa: N818 - its text is the fault
    pass


@attrs.frozen(eq=False)
class Question:
    """Which errors are wanted, of a point whose variables have these `names`.

    Attributes
    ----------
    sizes
        A guess at that of each variable, or 0.
    kind, observations
        As `validate`'s covariance, and the number that a ``"hessian"`` is divided by.
    budget, patience
        The cost that the work is cut to, and the most for resamples that were not asked for.
    """

    names: Sequence[str]
    sizes: Array
    dependence: Dependence
    known: Appraisal = attrs.Factory(Appraisal)
    kind: str | None = None
    observations: float = 0.0
    budget: float = math.inf
    patience: float = math.inf


def x_error(point: Point) -> XError:
    """Estimate the sampling error of the minimiser on the sample of `point`, which is near it.

    For each of n variables it costs a value and a gradient, or about n + 10 values if the problem
    has no gradient of its own. Kinks take a hundred rough solves or more.
    """
    names = [f"x[{i}]" for i in range(point.x.size)]
    error = answer(Terms(point), Question(names, np.abs(point.x), Dependence.plain(point.size)))
    if error.flat is None:
        return error
    return XError.unknown(len(names), singular(np.asarray(error.flat.any(axis=0)), names))


def answer(whole: Terms, asked: Question) -> XError:
    """Do the work of `x_error`."""
    point, n, dependence = whole.point, len(asked.names), asked.dependence
    if Feature.GRADIENT not in point.run.problem.provides and not point.run.has_own_gradient:
        return XError.unknown(n, "Without jac or common random numbers, there is no gradient.")
    if point.size < 2:
        return XError.unknown(n, "The variance of the gradient is not finite on one draw.")
    sizes = np.where(asked.sizes > 0, asked.sizes, 1.0) if whole.replays else asked.sizes.clip(1.0)
    try:
        _require(whole, asked, n * point.size * (2 + n if whole.has_jac else 6 + n), "They")
        is_apart = whole.has_jac and dependence.is_independent and point.run.box is not None
        limits = Limits.at(first_part(whole) if is_apart else whole, sizes, asked.known, dependence)
        if not len(limits.steps):
            return XError(np.zeros((n, n)), np.zeros(n))
        response = _by_hessian(whole, limits, asked) or _by_resamples(whole, limits, asked)
    except _NoErrors as error:
        return XError.unknown(n, str(error))
    except JumpsError:
        return XError.unknown(
            n, "The sample average has jumps, so the usual theory does not apply."
        )
    except ConcaveError as error:
        return XError.unknown(n, singular(error.involved, asked.names))
    lines = Lines(whole, limits.walls)
    if whole.is_integral and asked.known.data_covariance is not None:
        response = _with_valleys(response, lines, asked.known.data_covariance)
    found = response.error(
        limits, asked.known, asked.observations if asked.kind == "hessian" else None
    )
    if _fades(lines, response):
        return XError.unknown(n, singular(np.ones(n, bool), asked.names))
    if not response.resamples:
        found = with_folds(found, lines, sizes, dependence, asked.known)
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


def _by_hessian(whole: Terms, limits: Limits, asked: Question) -> Response | None:
    """Return None if resamples are wanted, or needed."""
    if asked.kind == "bootstrap":
        return None
    try:
        if asked.budget < math.inf and whole.replays:
            _require_smooth_draws(whole, limits)
        return sandwich(whole, limits, asked.dependence, asked.known.mean_draws)
    except KinksError:
        if asked.kind is None:
            return None
    require_no_jumps(Lines(first_part(whole), limits.walls), limits.steps)
    raise _NoErrors(
        f"The draws have kinks near x, so there is no Hessian for covariance={asked.kind!r}. The "
        "default is then 'bootstrap'."
    )


def _require_smooth_draws(whole: Terms, limits: Limits) -> None:
    """Look for kinks on a few draws, so that little of a budget goes to a Hessian in vain."""
    steps = Steps(Lines(whole.first(min(whole.size, _FEW_DRAWS)), limits.walls))
    line = steps.narrow(FIRST_NARROW * signs(len(limits.steps)) @ limits.steps)
    if line and not steps.settled(line):
        raise KinksError


def _by_resamples(whole: Terms, limits: Limits, asked: Question) -> Response:
    """Use fewer of any generated draws, if the budget calls for that."""
    if not whole.replays:
        raise _NoErrors("A bootstrap needs common random numbers.")
    run, size, count, means = whole.point.run, whole.size, len(limits.steps), asked.known.mean_draws
    fewest = size if run.problem.fixed_data else _DRAWS_PER_VARIABLE * max(count, 2)
    cost, left = resampling.least_cost(whole, count, size), asked.budget - run.meter.cost
    while _SPARE * cost > min(left, asked.patience) and _FEWER * size >= fewest:
        cost = resampling.least_cost(whole, count, size := int(_FEWER * size))
    kinks = "The draws have kinks or jumps near x, so errors need resamples, which"
    _require(whole, asked, cost, "They" if asked.kind else kinks)
    if cost > asked.patience:
        raise _NoErrors(
            f"{kinks} would cost {cost:,} or more. For them, give covariance='bootstrap'."
        )
    may_stop = asked.budget < math.inf
    if size == whole.size:
        return resampling.resampled(whole, asked.dependence, means, limits, may_stop)
    few, means = Dependence.plain(size), None if means is None else means[:size]
    return resampling.resampled(whole.first(size), few, means, limits, may_stop).for_more(
        size, whole.size
    )


def _with_valleys(response: Response, lines: Lines, of_scores: Array) -> Response:
    """Add the moves along which no unit has a slope, and the objective is no parabola.

    The wide steps of a likelihood can take a curved valley's floor for a minimum.
    """
    steps, flat = Steps(lines), list(response.flat)
    rows = root_of(response.steps @ of_scores @ response.steps.T)
    for move in flat_directions(rows, np.linalg.norm(rows, axis=0)):
        move = np.where(np.abs(move) > _PART_OF_A_MOVE, move, 0.0) @ response.steps
        if (line := steps.narrow(move)) is None or steps.settled_if_smooth(line) is None:
            flat.append(move)
    return attrs.evolve(response, flat=np.reshape(flat, (-1, lines.x.size)))


def _fades(lines: Lines, response: Response) -> bool:
    """Return whether other slopes lose their noise along the flat moves, as in full separation."""
    if not (len(response.flat) and len(response.steps) and lines.terms.per_draw):
        return False
    move, step = response.flat.sum(axis=0), signs(len(response.steps)) @ response.steps
    if not lines.rise(move) <= 0:
        return False
    return (
        Lines(lines.terms, lines.walls, lines.x + move).along(step).noise
        <= lines.along(step).noise / 2
    )


def _require(whole: Terms, asked: Question, cost: int, what: str) -> None:
    meter = whole.point.run.meter
    if meter.cost + cost > asked.budget:
        remedy = "Raise it" + ", or lower sample_size" * (not whole.point.run.problem.fixed_data)
        raise _NoErrors(
            f"{what} would cost {meter.cost + cost:,} or more, and max_cost is "
            f"{asked.budget:,.0f}. {remedy}."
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
