"""The hooks through which plugins offer their parts.

A plugin is a module, named in the entry-point group ``vssframe``, with functions of these names
marked `hookimpl`. Each returns a mapping from names to parts. Hooks serve discovery only, and run
whenever names are listed, so they must not import a heavy library.
"""

import argparse
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import attrs
import pluggy
from numpy.typing import ArrayLike

from vssframe._kernel.components import (
    Direction,
    PrecisionEstimator,
    SampleScheduler,
    SmoothingUpdate,
    StepRule,
    StoppingTest,
)
from vssframe._kernel.guards import Guard
from vssframe._kernel.layout import Layout
from vssframe._kernel.problem import Problem
from vssframe._kernel.result import Result

PROJECT = "vssframe"
hookimpl = pluggy.HookimplMarker(PROJECT)
_hookspec = pluggy.HookspecMarker(PROJECT)


@attrs.frozen
class Method:
    """A named solver, as data. Each slot is a name, or a mapping of ``"name"`` and options.

    ``stand_in(problem, dimension, limits)`` may name another method that suits the problem better.
    `limits` holds those of ``tol``, ``max_iter`` and ``max_cost`` that the user has set. What
    else they have chosen replaces that method's components in turn.
    """

    description: str
    direction: str | Mapping[str, Any] = attrs.field(kw_only=True)
    step_rule: str | Mapping[str, Any] = attrs.field(kw_only=True)
    sample_scheduler: str | Mapping[str, Any] = attrs.field(kw_only=True)
    precision_estimator: str | Mapping[str, Any] = attrs.field(default="clt", kw_only=True)
    smoothing_update: str | Mapping[str, Any] = attrs.field(default="none", kw_only=True)
    stopping_test: str | Mapping[str, Any] = attrs.field(default="gradient-norm", kw_only=True)
    stand_in: Callable[[Problem, int, Mapping[str, Any]], str | None] | None = attrs.field(
        default=None, kw_only=True
    )


@attrs.frozen
class NamedProblem:
    """A problem for ``vssframe solve NAME``. `build` returns the problem and its start."""

    description: str
    build: Callable[[], tuple[Problem, ArrayLike]]


@attrs.frozen
class Command:
    """A subcommand of ``vssframe``.

    `configure` adds its arguments. `run` returns the exit status: 0 for solved, 1 for not
    converged. A `VssError` that it raises is printed, and the status is then 2.
    """

    description: str
    configure: Callable[[argparse.ArgumentParser], None]
    run: Callable[[argparse.Namespace], int]


@attrs.frozen
class Output:
    """A file that ``vssframe solve --NAME PATH`` writes from its result.

    `check` is given the path before the run, and raises an `InputError` if it cannot be used.
    """

    description: str
    write: Callable[[Result, Path], None]
    check: Callable[[Path], None] = lambda path: None


@attrs.frozen
class Differentiator:
    """A library that differentiates the functions that are written in it.

    ``recognises(fun)`` says whether one is, without calling it. ``derive(fun, layout, mean)``
    returns `fun` for a flat x, and its derivative in x on a further, last axis. With `mean`, that
    is averaged over the first axis. Both can be pickled, and may be compiled for each shape.

    If the first has a method ``expect_rows(rows)``, a run on stored draws calls it before any
    evaluation. ``rows()`` returns the full sample as one chunk, so that it can be checked once.
    """

    description: str
    recognises: Callable[[Callable[..., Any]], bool]
    derive: Callable[[Callable[..., Any], Layout, bool], tuple[Callable[..., Any], ...]]


@_hookspec
def vssframe_directions() -> Mapping[str, type[Direction]] | None:
    """Offer subclasses of `Direction`."""


@_hookspec
def vssframe_step_rules() -> Mapping[str, type[StepRule]] | None:
    """Offer subclasses of `StepRule`."""


@_hookspec
def vssframe_sample_schedulers() -> Mapping[str, type[SampleScheduler]] | None:
    """Offer subclasses of `SampleScheduler`."""


@_hookspec
def vssframe_precision_estimators() -> Mapping[str, type[PrecisionEstimator]] | None:
    """Offer subclasses of `PrecisionEstimator`."""


@_hookspec
def vssframe_smoothing_updates() -> Mapping[str, type[SmoothingUpdate]] | None:
    """Offer subclasses of `SmoothingUpdate`."""


@_hookspec
def vssframe_stopping_tests() -> Mapping[str, type[StoppingTest]] | None:
    """Offer subclasses of `StoppingTest`."""


@_hookspec
def vssframe_guards() -> Mapping[str, type[Guard]] | None:
    """Offer subclasses of `Guard`, for problems to `borrow`."""


@_hookspec
def vssframe_methods() -> Mapping[str, Method] | None:
    """Offer methods. One may name the components of any distribution that it depends on."""


@_hookspec
def vssframe_problems() -> Mapping[str, NamedProblem] | None:
    """Offer problems. None is built until it is asked for."""


@_hookspec
def vssframe_commands() -> Mapping[str, Command] | None:
    """Offer subcommands of the command line."""


@_hookspec
def vssframe_outputs() -> Mapping[str, Output] | None:
    """Offer files that ``vssframe solve`` can write."""


@_hookspec
def vssframe_differentiators() -> Mapping[str, Differentiator] | None:
    """Offer derivatives to the problems that ask `flat_functions` for them."""
