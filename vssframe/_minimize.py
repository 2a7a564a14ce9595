"""The entry points, which wire the kernel to problems, workers, files and checks."""

import contextlib
import os
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from functools import partial
from typing import Any

import attrs

from vssframe._display.results import result_html, result_text
from vssframe._execution.progress import progress_display
from vssframe._execution.workers import workers_for
from vssframe._geometry.edges import Edges
from vssframe._geometry.guards import Chance, Collinearity, FiniteDifferences
from vssframe._geometry.local import LocalGeometry
from vssframe._inference.chunks import ChunkGuard
from vssframe._inference.gradient_guard import GradientGuard
from vssframe._kernel.arrays import Array
from vssframe._kernel.box import box_for
from vssframe._kernel.components import StoppingTest
from vssframe._kernel.errors import InputError
from vssframe._kernel.fit import check_fit
from vssframe._kernel.history import Observer, Recorder
from vssframe._kernel.layout import Layout
from vssframe._kernel.loop import Loop
from vssframe._kernel.open_problem import OpenProblem, checked_seed, flat_start, open_problem
from vssframe._kernel.problem import Feature, Problem
from vssframe._kernel.provenance import described, versions
from vssframe._kernel.result import Forms, Iteration, Result, use_forms
from vssframe._kernel.solver import Choice, Solver, asked_of, assemble, declared, parts_of, suited
from vssframe._memory import explained_shortage, matrix_bytes, require_memory
from vssframe._problems.evaluation.functions import check_signature
from vssframe._problems.replications import with_failures
from vssframe._starts.heats import raced
from vssframe._starts.scatter import Starts
from vssframe._storage import result_file
from vssframe._storage.files import as_path
from vssframe._storage.layouts import layout_field
from vssframe._storage.solver_file import read_solver_file

use_forms(Forms(result_file.save, result_file.load, result_text, result_html))


def compose(method: str | os.PathLike[str] | Solver = "auto", **slots: Choice) -> Solver:
    """Assemble a solver from a base method and replacements for any of its slots.

    Parameters
    ----------
    method
        The name of a method, the path of a ``.toml`` solver file, or a solver. It fills the slots
        that are not given.
    **slots
        ``direction``, ``step_rule``, ``sample_scheduler``, ``precision_estimator``,
        ``smoothing_update`` or ``stopping_test``. Each takes a component's name, an instance, or
        a dict of options. A dict with ``"name"`` starts from that component's defaults; one
        without adjusts the base method's component.

    Examples
    --------
    >>> import vssframe as vf
    >>> solver = vf.compose("saa-bfgs", sample_scheduler={"name": "geometric", "factor": 1.5})
    >>> vf.compose(solver, sample_scheduler={"initial": 8}).sample_scheduler
    Geometric(initial=8, factor=1.5, fresh=False)
    """
    is_file = isinstance(method, str) and method.lower().endswith(".toml")
    if is_file or isinstance(method, os.PathLike):
        base, chosen = read_solver_file(as_path(method, "method"))
        try:
            method = assemble(base, chosen, inside=True)
        except InputError as error:
            raise InputError(f"{method}: {error}") from None
    return assemble(method, slots)


def minimize(
    problem: Problem,
    x0: Any,
    method: str | os.PathLike[str] | Solver = "auto",
    tol: float | None = None,
    seed: int | None = None,
    max_cost: float | None = None,
    max_iter: int | None = None,
    callback: Callable[[Iteration], object] | None = None,
    progress: bool = False,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    starts: int | Iterable[Any] | None = None,
) -> Result:
    """Minimise an expectation, spending most iterations on part of the sample.

    Parameters
    ----------
    problem
        An `Expectation`, a `Simulation`, or a plugin's problem.
    x0
        The start: finite, and inside the bounds. It may be a vector, a matrix, a pandas Series, or
        a dict of numbers and arrays. The problem's functions get x in that form, and so does
        `Result.params`.
    method
        A name from ``vssframe list``, a ``.toml`` solver file, or the result of `compose`.
    tol
        The bound on the Euclidean norm of the (projected) gradient on the full sample. None is
        the method's own test: the paper's for a paper's method, and for ``auto`` that x is shown
        to be a minimum, whatever the units.
    seed
        Decides the draws and their order. None picks one, which the result reports.
    max_cost, max_iter
        Budgets in ``nfev + n * njev`` and in steps. None is the method's own.
    callback
        Called with an `Iteration` after each step. To stop the run, return True or raise
        `StopIteration`.
    progress
        Show the run live on standard error, if that is a terminal.
    executor
        A `concurrent.futures.Executor` that evaluates the draws, if the problem can use one. The
        result is the same, bit for bit, with any or none.
    checkpoint
        A file that records the run as it goes. If it exists, the run resumes from it, with the
        file's seed if `seed` is None. The budgets and `tol` may differ from those before.
        Whatever was left to a default stays as it was when the file was begun.
    workers
        So many threads in place of an `executor`. Without either, the problem's functions are
        called from this thread alone.
    starts
        A count, or further starts in the form of `x0`. They are raced on small samples, and the
        best is then solved as `x0` would be. `Result.minima` lists their ends.

    Returns
    -------
    Result
        `Result.success` is true only if the stopping test held on the full sample.

    Raises
    ------
    InputError
        If an argument is unusable, or the method cannot work on this problem.

    Notes
    -----
    Any exception that ends a run after its first iterate, `KeyboardInterrupt` included, has the
    best point so far as a `Result` in its attribute ``vssframe_result``.

    Examples
    --------
    >>> import numpy as np, vssframe as vf
    >>> problem = vf.Expectation(
    ...     lambda x, xi: ((x - xi) ** 2).sum(axis=1),
    ...     lambda rng, size: rng.normal([1.0, 2.0], size=(size, 2)),
    ...     jac=lambda x, xi: 2 * (x - xi),
    ...     n_max=100_000,
    ... )
    >>> result = vf.minimize(problem, [0.0, 0.0], seed=0)
    >>> result.success, result.x.round(1)
    (True, array([1., 2.]))
    """
    problem, start, layout = flat_start(problem, x0)
    box = box_for(problem.box, start)
    solver = compose(method)
    given = {"tol": tol, "max_cost": max_cost, "max_iter": max_iter}
    limits: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    asked = asked_of(solver).plus("stopping_test", limits)
    solver = attrs.evolve(solver, stopping_test=attrs.evolve(solver.stopping_test, **limits))
    solver = suited(solver, asked, problem, start.size)
    check_fit(solver, problem, start.size, bounded=box is not None)
    if Feature.COVARIANCE in declared(solver, "needs"):
        what = f"The gradient's covariance, which this method reads, in {start.size:,} variables"
        require_memory(matrix_bytes(start.size), what, "The method 'auto' does without it.")
    hire, chosen_seed = workers_for(problem, executor, workers), checked_seed(seed)
    many = None if starts is None else Starts.checked(starts, problem, start, layout)
    if many is not None and checkpoint is not None and seed is None:
        raise InputError("With starts, a checkpoint needs a seed, since the race is run again.")
    with explained_shortage(start.size, problem.n_max), contextlib.ExitStack() as stack:
        observers = []
        if callback is not None:
            check_signature(callback, "callback", ("iteration",))
            observers.append(callback)
        if progress:
            observers.append(stack.enter_context(progress_display(problem.n_max)))
        unlimited = callback is None and not _has_budget(solver.stopping_test)
        geometry = partial(LocalGeometry, widens=True)
        opening = partial(
            open_problem,
            problem,
            geometry=geometry,
            workers=hire,
            unlimited=unlimited,
            stays_small=solver.sample_scheduler.stays_small(problem.n_max),
        )
        form = None if layout.is_vector and layout.shape else layout
        run = partial(_run, observers=observers, layout=form)

        def solve(solver: Solver, x0: Array) -> Result:
            if checkpoint is None:
                with opening(x0, box, chosen_seed) as opened:
                    return run(solver, opened, Recorder())
            # Imported here, because it slows the start of every command.
            from vssframe._storage.checkpoint import Checkpoint

            origin = _origin(solver, problem, x0, chosen_seed) | layout_field(form)
            path = as_path(checkpoint, "checkpoint")
            record = Checkpoint(path, origin, problem, box, solver, asked, seed is not None)
            stack.callback(record.close)
            return attrs.evolve(record.run(partial(opening, x0, box), run), layout=form)

        def heat(solver: Solver, x0: Array, size: int, stop: Observer) -> Result:
            with opening(x0, box, chosen_seed, size=size) as opened:
                return _run(solver, opened, Recorder(), [stop], form, is_checked=False)

        if many is None:
            return solve(solver, start)
        return raced(solver, opening(start, box, chosen_seed), many, heat, solve)


def _has_budget(test: StoppingTest) -> bool:
    usual: Any = attrs.fields(StoppingTest).max_iter.default
    return test.max_cost is not None or test.max_iter < usual


def _run(
    solver: Solver,
    opened: OpenProblem,
    recorder: Recorder,
    observers: list[Observer],
    layout: Layout | None,
    is_checked: bool = True,
) -> Result:
    edges = Edges(all(part.handles_bounds for part in parts_of(solver).values()))
    guards = [Collinearity(), FiniteDifferences(), edges, Chance(), *opened.problem.guards]
    if is_checked:  # The last tests only what the others let stand.
        guards = [ChunkGuard(), *guards, GradientGuard()]
    origin = _origin(solver, opened.problem, opened.x, opened.seed) | {"layout": layout}
    result = Loop(solver, opened, guards, observers, recorder).run(origin)
    return with_failures(result, opened.problem, opened.meter)


def _origin(solver: Solver, problem: Problem, x0: Array, seed: int) -> dict[str, Any]:
    """Return the fields of a result that repeat its run."""
    return {
        "x0": x0,
        "seed": seed,
        "solver": described(solver),
        "versions": versions(solver, problem),
    }
