"""How far to trust an answer, judged on draws that the run never saw."""

import math
from collections.abc import Iterable
from concurrent.futures import Executor

import attrs
import numpy as np
from numpy.typing import ArrayLike

from vssframe._execution.workers import workers_for
from vssframe._geometry.local import LocalGeometry
from vssframe._geometry.terms import Terms
from vssframe._inference.appraisal import Appraisal, Inquiry, XError
from vssframe._inference.chunks import require_separate_draws
from vssframe._inference.dependence import Dependence
from vssframe._inference.estimates import CONFIDENCE, Parameters, checked_names
from vssframe._inference.message import basis, doubts
from vssframe._inference.outcome import Validation
from vssframe._inference.x_error import Question, answer
from vssframe._kernel.arrays import Array
from vssframe._kernel.box import box_for
from vssframe._kernel.context import BudgetSpent
from vssframe._kernel.errors import InputError
from vssframe._kernel.open_problem import OpenProblem, checked_seed, flat_start, open_problem
from vssframe._kernel.options import Allowed
from vssframe._kernel.point import Point, Sample, fault_at, random_generator
from vssframe._kernel.problem import Feature, Problem, has_units
from vssframe._kernel.result import Result
from vssframe._memory import explained_shortage, matrix_bytes, require_memory
from vssframe._problems.objective import UserObjective
from vssframe._problems.replications import skipped

_SIZE = Allowed(int, ((">=", 2),))
_COST = Allowed(float, ((">", 0),), optional=True)
_KIND = Allowed(str, choices=("sandwich", "hessian", "bootstrap"), optional=True)
_FAR_STREAMS = 2**30  # A run counts its streams up from 0, one per iteration at most.
_TOO_FAR = 5.0  # In standard errors of the difference between two samples.
_PATIENCE, _LEAST_PATIENCE = 300, 1e8  # In runs and in cost, for resamples that nobody asked for.
_RUNS, _PASSES = 10, 200  # A black box's default budget is the larger of these.


def validate(
    problem: Problem,
    result: Result,
    seed: int | None = None,
    *,
    sample_size: int | None = None,
    confidence: float = 0.95,
    x_errors: bool = True,
    executor: Executor | None = None,
    workers: int | None = None,
    cluster: ArrayLike | None = None,
    lags: int | None = None,
    covariance: str | None = None,
    names: Iterable[object] | None = None,
    max_cost: float | None = None,
) -> Validation:
    """Estimate the true objective at an answer, and the standard errors of the answer.

    A fixed data set has no fresh draws. Its rows are then taken as an independent sample of a
    population, and both estimates refer to that population.

    Parameters
    ----------
    problem, result
        A problem, and what `minimize` returned for it.
    seed
        Decides the fresh draws, which are never those of a run, even with the run's own seed.
    sample_size
        The number of fresh draws. None is the result's `sample_size`, but at least 200 if `n_max`
        allows. It may exceed `n_max` if the problem can make more draws.
    confidence
        The coverage of the interval.
    x_errors
        False skips the standard errors of x, which are nearly all of the cost.
    executor, workers
        As for `minimize`.
    cluster
        One label per row of a fixed data set, or two. Rows that share one may depend on each other.
    lags
        For rows in time order: over how many each may depend on those before it (Newey-West).
    covariance
        ``"sandwich"``, ``"hessian"`` if `fun` is minus a log-likelihood, or ``"bootstrap"``. None
        is the sandwich, or the bootstrap where the draws have kinks near x.
    names
        One per variable, for `Validation.table` and the message. None takes those of x0, or else
        ``x[0]``, ``x[1]``, ...
    max_cost
        A budget as for `minimize`. If it does not cover the standard errors they are NaN, and the
        message says what they need. None is ten times the run's cost, and at least 200 values per
        draw, for a black box. With `jac`, or a vectorised `fun` on fixed data, it only keeps a
        bootstrap that was not asked for from costing over 300 runs and over 1e8.

    Examples
    --------
    >>> import vssframe as vf
    >>> from scipy import stats
    >>> problem = vf.Expectation(lambda x, xi: (x[0] - xi) ** 2, stats.norm(3, 2), n_max=10_000)
    >>> check = vf.validate(problem, vf.minimize(problem, [0.0], seed=0), seed=0)
    >>> round(check.fun), check.x_std_errors.round(2)
    (4, array([0.02]))
    >>> round(check.sample_size_for(0.01), -5)
    200000
    """
    if not isinstance(result, Result):
        raise InputError(f"result must be what minimize returned, not a {type(result).__name__}.")
    problem, x, layout = flat_start(problem, result.params, "result.x")
    confidence, seed = CONFIDENCE.check("confidence", confidence), checked_seed(seed)
    names = tuple(layout.names()) if names is None else checked_names(names, x.size)
    problem, size = _sized(problem, result, sample_size)
    own_seed, stream = random_generator(seed, _FAR_STREAMS).integers(2**62, size=2).tolist()
    sample = Sample(size, _FAR_STREAMS + stream % _FAR_STREAMS)
    if problem.fixed_data:  # One order of the rows, so that the seed changes no bit.
        own_seed, sample = 0, Sample(size)
    box = box_for(problem.box, x, "result.x")
    hire = workers_for(problem, executor, workers)
    if x_errors:
        what = f"The covariance matrix of {x.size:,} variables"
        require_memory(matrix_bytes(x.size), what, "With x_errors=False, only fun is assessed.")
    kind = _KIND.check("covariance", covariance)
    in_order = not problem.guards  # Those may take the first rows for a fair sample.
    opening = open_problem(problem, x, box, own_seed, LocalGeometry, hire, in_order=in_order)
    with explained_shortage(x.size, size), opening as opened:
        dependence, of_data = _dependences(opened, size, cluster, lags)
        if kind == "hessian" and not of_data.is_independent:
            raise InputError(
                "covariance='hessian' is for independent rows, with no cluster or lags."
            )
        point = Point(opened.run(x0=result.x0), x, sample, result.smoothing)
        opened.meter.limit = _budget(max_cost, point, result)
        inquiry = Inquiry(result, confidence, x_errors, dependence, of_data, names)
        point, known = _appraised(point, inquiry)
        fun, radius = _objective(point.smoothed(0.0).stated, inquiry, known)
        error = XError.unknown(x.size, "They were not asked for.")
        if x_errors:
            is_unasked = max_cost is None and kind is None
            patience = max(_PATIENCE * result.cost, _LEAST_PATIENCE) if is_unasked else math.inf
            asked = Question(
                names,
                _sizes(x, result),
                dependence,
                known,
                kind,
                observations=of_data.observations,
                budget=opened.meter.limit,
                patience=patience,
            )
            error = _x_error(point, opened, result, asked)
    matrix = error.covariance if error.fault else error.covariance * (size / result.sample_size)
    parameters = Parameters(
        x, matrix, names, layout=layout, freedom=of_data.freedom, flat=error.flat, box=box
    )
    errors = parameters.std_errors
    if not error.fault:
        parameters = attrs.evolve(parameters, covariance=matrix + error.data_covariance)
    of_draws = (not problem.fixed_data) * _TOO_FAR * math.sqrt(1 + result.sample_size / size)
    usual = np.maximum(parameters.std_errors, of_draws * errors)
    remarks = [*known.remarks, *error.remarks, *doubts(result, error, usual, names)]
    if radius == 0 and size > 1 and known.mean_draws is None and known.draw_error is None:
        remarks.append("Every draw gives the same value at x. Does fun use its draws, or its rng?")
    if opened.meter.failures:
        remarks.append(skipped(opened.meter))
    return Validation(
        fun=fun,
        interval=(fun - radius, fun + radius),
        x_std_errors=parameters.std_errors,
        x_draw_errors=errors,
        details=known.details,
        x_covariance=parameters.identified_covariance,
        confidence=confidence,
        fresh=not problem.fixed_data,
        message=" ".join([basis(problem, size, of_data), *remarks]),
        sample_size=size,
        cost=opened.meter.cost,
        seed=seed,
        solved_size=result.sample_size,
        parameters=parameters,
    )


def _sized(problem: Problem, result: Result, size: int | None) -> tuple[Problem, int]:
    if problem.fixed_data:
        if size not in (None, problem.n_max):
            raise InputError("A fixed data set has no fresh draws, so sample_size cannot be given.")
        return problem, problem.n_max
    if size is None:
        size = min(max(result.sample_size, 200), problem.n_max)
    else:
        size = _SIZE.check("sample_size", size)
    if (resized := problem.with_n_max(size)) is not None:
        return resized, size
    if size > problem.n_max:
        raise InputError(f"sample_size must be at most n_max = {problem.n_max:,} for this problem.")
    return problem, size


def _dependences(
    opened: OpenProblem, size: int, cluster: ArrayLike | None, lags: int | None
) -> tuple[Dependence, Dependence]:
    """Return that among the draws, and that among the stored rows, which may be beside them."""
    problem = opened.problem
    if cluster is None and lags is None:
        cluster, lags = problem.cluster, problem.lags
    is_beside = has_units(problem)
    count = problem.terms_per_draw if is_beside else size
    of_data = Dependence.of(problem, opened.objective, count, cluster, lags)
    return Dependence.plain(size) if is_beside else of_data, of_data


def _budget(max_cost: float | None, point: Point, result: Result) -> float:
    if isinstance(max_cost, float) and max_cost == math.inf:
        return max_cost
    if (given := _COST.check("max_cost", max_cost)) is not None:
        return float(given)
    run = point.run
    is_cheap = (run.problem.fixed_data and run.objective.takes_chunks) or has_units(run.problem)
    if run.objective.difference_steps is None or is_cheap:
        return math.inf
    return max(_RUNS * result.cost, _PASSES * point.size)


def _appraised(point: Point, inquiry: Inquiry) -> tuple[Point, Appraisal]:
    """Return what the problem's guards find, and `point` under the revision that they leave."""
    known = Appraisal()
    try:
        for guard in point.run.problem.guards:
            if appraise := getattr(guard, "appraise", None):
                known |= appraise(point, attrs.evolve(inquiry, known=known))
                point = point.revised()
    except BudgetSpent:
        raise InputError(
            f"max_cost = {point.run.meter.limit:,.0f} does not cover this problem's own checks on "
            f"{point.size:,} draws. Raise it."
        ) from None
    return point, known


def _objective(point: Point, inquiry: Inquiry, known: Appraisal) -> tuple[float, float]:
    """Return the estimate of the objective, and its confidence radius."""
    try:
        if not math.isfinite(point.value):
            raise InputError(
                "The objective at result.x is NaN or infinite on some of the draws. "
                f"{fault_at(point)}".strip()
            )
    except BudgetSpent:
        raise InputError(
            f"max_cost does not cover even the objective on {point.size:,} draws."
        ) from None
    from scipy.special import stdtrit

    dependence, deviation = inquiry.dependence, point.precision
    if not dependence.is_independent or dependence.counts is not None:
        if (values := point.values) is None:
            raise InputError("cluster and lags need an objective that has one value per row.")
        deviation = math.sqrt(abs(dependence.of_mean(values[:, None])[0, 0]))
    bias = np.ravel(point.evaluation.uncertainty(np.array([point.size])).bias)[0]
    bias, deviation = known.draw_error or (bias, deviation)
    radius = stdtrit(dependence.freedom_of_mean, (1 + inquiry.confidence) / 2) * deviation
    return point.value - float(bias), float(radius)


def _x_error(point: Point, opened: OpenProblem, result: Result, asked: Question) -> XError:
    """Return the error of x, unless the budget does not cover it."""
    problem, objective = opened.problem, opened.objective
    if asked.kind == "hessian" and asked.known.x_error and not asked.known.x_error.fault:
        raise InputError("covariance='hessian' is for minus a log-likelihood, and this is none.")
    try:
        if objective.takes_chunks:
            require_separate_draws(point)
        if asked.known.x_error is not None and asked.kind != "bootstrap":
            return asked.known.x_error
        is_plain = type(objective) is UserObjective and objective.takes_chunks  # It has values.
        if Feature.REPLAY not in problem.provides or (not is_plain and point.values is None):
            opened.context.covariance = True  # The gradient's own covariance is needed.
            point, opened.context.covariance = point.moved(point.x), False
        terms = objective.terms(point) if type(objective) is UserObjective else Terms(point)
        is_the_runs = problem.fixed_data and point.revision is None and point.value == result.fun
        if is_the_runs and np.isfinite(result.jac).all():
            terms.gradient = result.jac
        return answer(terms, asked)
    except BudgetSpent:
        remedy = "Raise it." if problem.fixed_data else "Raise it, or lower sample_size."
        fault = f"They cost more than max_cost = {opened.meter.limit:,.0f}. {remedy}"
        return XError.unknown(point.x.size, fault)


def _sizes(x: Array, result: Result) -> Array:
    """Return how large each variable is, or how far the run has been from it if that is more."""
    visited = (one.x for one in result.history if one.x is not None and one.x.shape == x.shape)
    return np.asarray(np.abs([x, *(one - x for one in visited)]).max(axis=0))
