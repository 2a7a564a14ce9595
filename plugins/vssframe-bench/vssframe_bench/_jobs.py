"""One run of one method on one problem, reduced to a record of plain data."""

import contextlib
import functools
import hashlib
import math
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np

from vssframe import InputError, Iteration, Result, Solver, minimize
from vssframe.plugin import Array, Problem, flat_start, load_problem
from vssframe_bench._baselines import run_scipy
from vssframe_bench._shipped import shipped

#: What `execute` returns and the store keeps. `docs/bench.md` lists the fields.
Record: TypeAlias = dict[str, Any]
Source: TypeAlias = str | tuple[Problem, Any]

_TRACE_LENGTH = 60


@attrs.frozen(kw_only=True)
class Job:
    """A run to be made. `solver` is the name of a SciPy method for a baseline.

    `identity` keeps the stored runs of problems with one label apart. `measure` returns further
    numbers for the record.
    """

    problem: str
    method: str
    seed: int
    solver: Solver | str
    source: Source = attrs.Factory(lambda job: shipped("problem", job.problem), takes_self=True)
    identity: str = ""
    tol: float | None = None
    max_cost: float | None = None
    max_iter: int | None = None
    traced: bool = False
    measure: Callable[[Any, Result], dict[str, float]] | None = None

    @functools.cached_property
    def key(self) -> str:
        """A digest of the settings that decide the outcome."""
        parts = (self.problem, self.method, self.seed, self.identity, self.tol, self.max_cost)
        return digest([parts, _description(self.solver).encode()])[:24]


def digest(parts: Iterable[object]) -> str:
    """Hash bytes as they are, and anything else by its repr."""
    total = hashlib.sha256()
    for part in parts:
        total.update(part if isinstance(part, bytes) else repr(part).encode())
    return total.hexdigest()


def _description(solver: Solver | str) -> str:
    if isinstance(solver, str):
        return solver
    components = attrs.astuple(solver, recurse=False)
    return repr(
        [part if attrs.has(type(part)) else (type(part), vars(part)) for part in components]
    )


def loaded(source: Source) -> tuple[Problem, Array]:
    """Return the problem and its start. What a user's file prints goes to standard error."""
    with contextlib.redirect_stdout(sys.stderr):
        problem, x0 = load_problem(source) if isinstance(source, str) else source
    if x0 is None:
        raise InputError(f"{source} has no start. Define x0 in the file.")
    return flat_start(problem, x0)[:2]


def execute(jobs: Sequence[Job]) -> list[Record]:
    """Run jobs that share a problem. A refusal or an exception is a failed run, with its reason."""
    problem, x0 = loaded(jobs[0].source)
    records = []
    for job in jobs:
        record: Record = {"key": job.key, "problem": job.problem, "method": job.method}
        began = time.perf_counter()
        try:
            with contextlib.redirect_stdout(sys.stderr):
                record |= _outcome(job, problem, x0)
        except Exception as error:
            reason = "refused" if isinstance(error, InputError) else "error"
            message = f"{type(error).__name__}: {error}"
            record |= {"success": False, "status": reason, "message": message}
        records.append(record | {"seed": job.seed, "seconds": time.perf_counter() - began})
    return records


def _outcome(job: Job, problem: Problem, x0: Array) -> Record:
    if isinstance(job.solver, str):
        limits = job.tol or 0.0, job.max_cost or math.inf
        result = run_scipy(job.solver, problem, x0, job.seed, *limits)
    else:
        result = minimize(problem, x0, job.solver, job.tol, job.seed, job.max_cost, job.max_iter)
    gradient = (
        result.jac if problem.box is None else problem.box.projected_gradient(result.x, result.jac)
    )
    with np.errstate(all="ignore"):
        numbers = {"fun": result.fun, "gradient_norm": float(np.linalg.norm(gradient))}
        numbers |= job.measure(problem, result) if job.measure else {}
    record = {
        "success": result.success,
        "status": result.status.name.lower(),
        "message": result.message,
        **{name: getattr(result, name) for name in ("cost", "nfev", "njev", "nit")},
        **{name: value if math.isfinite(value) else None for name, value in numbers.items()},
    }
    return record | (
        {"x": result.x.tolist(), "trace": _trace(result.history)} if job.traced else {}
    )


def _trace(history: Sequence[Iteration]) -> list[list[Any]]:
    """Return iteration, sample size, cost and x for evenly spread iterates."""
    kept = np.unique(np.linspace(0, len(history) - 1, min(len(history), _TRACE_LENGTH)).astype(int))
    return [
        [now.iteration, now.sample_size, now.cost, None if now.x is None else now.x.tolist()]
        for now in (history[i] for i in kept.tolist())
    ]
