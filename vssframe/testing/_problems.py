"""What a problem promises, as checks on the answers that it gives at one x."""

import math
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import Any

import attrs
import numpy as np

from vssframe._execution.workers import workers_for
from vssframe._geometry.local import LocalGeometry
from vssframe._inference.slopes import compare_components, name_components
from vssframe._kernel.box import Box, box_for
from vssframe._kernel.context import BudgetSpent
from vssframe._kernel.open_problem import OpenProblem, checked_seed, flat_start, open_problem
from vssframe._kernel.options import COUNT
from vssframe.plugin import Array, Feature, Point, Problem, Sample
from vssframe.testing._contracts import ContractError, require

_ROUNDING = 1e-6
_SHIFT = 1e-6
_DRAWS_TO_DIFFERENCE = 16


def check_problem(problem: Problem, x: Any, *, seed: int = 0, sample_size: int = 200) -> None:
    """Raise a `ContractError` unless `problem` keeps every contract of a problem at `x`.

    Prefixes must agree in whatever order they are asked for, the gradient must be the value's,
    every evaluation must be charged, a seed must repeat, and workers must change nothing.

    Parameters
    ----------
    problem
        An instance of `Problem`.
    x
        Where to check. Away from the minimum, and from zeros, more errors show.
    seed, sample_size
        Which draws to check on, and up to how many.

    Examples
    --------
    >>> import numpy as np, vssframe as vf
    >>> problem = vf.Expectation(lambda x, xi: (x - xi) ** 2, np.ones(9), lambda x, xi: x - xi)
    >>> check_problem(problem, [3.0])  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    vssframe.testing._contracts.ContractError: Expectation broke the contract "the gradient is...
    """
    problem, vector, _ = flat_start(problem, x, "x")
    size = min(COUNT.check("sample_size", sample_size), problem.n_max)
    subject = _Subject(problem, vector, box_for(problem.box, vector, "x"), checked_seed(seed), size)
    smoothings = [0.0, 0.1] if Feature.SMOOTHING in problem.provides else [0.0]
    try:
        for smoothing in smoothings:
            for check in _CHECKS:
                check(attrs.evolve(subject, smoothing=smoothing))
    except ContractError as error:
        raise ContractError(f"{type(problem).__name__} {error}") from error


@attrs.frozen(eq=False)
class _Subject:
    problem: Problem
    x: Array
    box: Box | None
    seed: int
    size: int
    smoothing: float = 0.0
    stream: int = 0

    @property
    def sizes(self) -> list[int]:
        """Some ascending sizes, up to the largest."""
        return sorted({1, min(2, self.size), math.ceil(self.size / 3), self.size})

    @property
    def questions(self) -> tuple[str, ...]:
        """The methods of an evaluation that the problem must answer."""
        return ("value", "gradient") if Feature.GRADIENT in self.problem.provides else ("value",)

    def opened(self, executor: Executor | None = None) -> AbstractContextManager[OpenProblem]:
        """Return the context of a new run."""
        workers = workers_for(self.problem, executor)
        return open_problem(self.problem, self.x, self.box, self.seed, LocalGeometry, workers)

    def ask(self, sizes: list[int], executor: Executor | None = None) -> dict[int, Array]:
        """Return one new evaluation's value and gradient for each size, asked in this order."""
        with self.opened(executor) as opened:
            at = opened.objective.at(self.x, self.stream, self.smoothing)
            return {n: np.hstack([getattr(at, q)(n) for q in self.questions]) for n in sizes}


def _answers(subject: _Subject) -> None:
    with subject.opened() as opened:
        at, sizes = opened.objective.at(subject.x, 0, subject.smoothing), np.array(subject.sizes)
        value = at.value(subject.size)
        is_number = isinstance(value, float | int | np.floating) and math.isfinite(value)
        require(is_number, "the value at x is a finite number", value)
        if "gradient" in subject.questions:
            gradient = at.gradient(subject.size)
            fits = isinstance(gradient, np.ndarray) and gradient.shape == subject.x.shape
            require(fits, "the gradient is an array shaped like x", gradient)
        variance = at.uncertainty(sizes).variance
        fits = np.shape(variance) == sizes.shape and bool((variance >= 0).all())
        require(fits, "there is one variance >= 0 per size", variance)


def _seeds(subject: _Subject) -> None:
    for stream in (0, 1):
        first, again = (attrs.evolve(subject, stream=stream).ask(subject.sizes) for _ in range(2))
        same = all(np.array_equal(first[size], again[size], equal_nan=True) for size in first)
        require(same, "a seed repeats", f"{first[subject.size]}, then {again[subject.size]}")
    if subject.problem.fixed_data or Feature.REPLAY not in subject.problem.provides:
        return
    with subject.opened() as opened:
        main, other = (opened.objective.at(subject.x, s, subject.smoothing) for s in (0, 1))
        varies = 0 < main.uncertainty(np.array([subject.size])).variance[0] < math.inf
        differs = any(main.value(n) != other.value(n) for n in range(1, subject.size + 1))
        require(differs or not varies, "another stream has other draws", "streams 0 and 1 agree")


def _charges(subject: _Subject) -> None:
    contract = "every evaluation is charged"
    for question in subject.questions:
        with subject.opened() as opened:
            meter, at = opened.meter, opened.objective.at(subject.x, 0, subject.smoothing)
            require(meter.cost == 0, "nothing is evaluated until it is asked for", meter.cost)
            for size in subject.sizes:
                getattr(at, question)(size)
                differenced = meter.nfev // 2 if opened.objective.difference_steps else 0
                paid = meter.nfev if question == "value" else meter.njev + differenced
                require(paid >= size, contract, f"{paid} draws for the {question} of {size}")
        with subject.opened() as opened:
            opened.meter.limit = 0
            try:
                getattr(opened.objective.at(subject.x, 0, subject.smoothing), question)(1)
            except BudgetSpent:
                continue
            require(False, contract, f"a {question} was given on a budget of 0")


def _prefixes(subject: _Subject) -> None:
    if Feature.REPLAY not in subject.problem.provides:
        return
    orders = subject.ask(subject.sizes), subject.ask(subject.sizes[::-1])
    for size in subject.sizes:
        alone = subject.ask([size])[size]
        if not (subject.problem.is_mean or np.isfinite(alone).all()):
            continue
        slack = _ROUNDING * np.where(np.arange(alone.size), np.abs(alone).max(), abs(alone[0]))
        for answers in orders:
            detail = f"{alone} for {size} draws alone, but {answers[size]} among other sizes"
            require((np.abs(answers[size] - alone) <= slack).all(), "prefixes agree", detail)


def _gradient(subject: _Subject) -> None:
    if {Feature.GRADIENT, Feature.REPLAY} <= set(subject.problem.provides):
        with subject.opened() as opened:
            sample = Sample(min(subject.size, _DRAWS_TO_DIFFERENCE))
            point = Point(opened.run(), subject.x, sample, subject.smoothing)
            slopes, wrong = compare_components(point)
            detail = name_components(point, slopes, wrong)
            require(not wrong, "the gradient is the value's", detail)


def _hessian(subject: _Subject) -> None:
    if not {Feature.HESSIAN, Feature.REPLAY} <= set(subject.problem.provides):
        return
    with subject.opened() as opened:
        sample = Sample(min(subject.size, _DRAWS_TO_DIFFERENCE))
        point = Point(opened.run(), subject.x, sample, subject.smoothing)
        hessian, n = point.hessian, subject.x.size
        require(np.shape(hessian) == (n, n), "the Hessian is an n by n array", hessian)
        require(opened.meter.cost > 0, "every evaluation is charged", "a Hessian was free")
        sizes = point.run.geometry.scales(point).sizes(point.x)
        for i, move in enumerate(np.diag(_SHIFT * sizes)):
            ahead, behind = point.moved(point.x + move), point.moved(point.x - move)
            claimed, found = hessian @ (ahead.x - behind.x), ahead.gradient - behind.gradient
            slack = (
                1e-3 * np.abs(found * sizes).max() + 1e-12 * np.abs(point.gradient * sizes).max()
            )
            is_close = np.abs((claimed - found) * sizes).max() <= slack
            detail = f"a move of x[{i}] changes it by {found}, not {claimed}"
            require(is_close, "the Hessian is the gradient's", detail)


def _curvature(subject: _Subject) -> None:
    if Feature.CURVATURE in subject.problem.provides:
        with subject.opened() as opened:
            at = opened.objective.at(subject.x, 0, subject.smoothing)
            at.gradient(subject.size)
            cost, rows = opened.meter.cost, at.curvature(subject.size)
            fits = np.shape(rows)[1:] == subject.x.shape
            require(fits, "the curvature has one column per variable", rows)
            extra = opened.meter.cost - cost
            require(
                not extra, "the curvature is free once the gradient is known", f"it cost {extra}"
            )


def _workers(subject: _Subject) -> None:
    with subject.opened() as opened:
        has_job = opened.objective.worker_job() is not None
    if has_job:
        with ThreadPoolExecutor(3) as threads:
            there, here = subject.ask(subject.sizes, threads), subject.ask(subject.sizes)
        same = all(np.array_equal(here[size], there[size], equal_nan=True) for size in here)
        detail = f"{here[subject.size]} here, but {there[subject.size]} on threads"
        require(same, "workers change nothing", detail)


_CHECKS = (_answers, _seeds, _charges, _prefixes, _gradient, _hessian, _curvature, _workers)
