"""Everything that a plugin may import, besides the names in `vssframe` itself."""

from vssframe._box import Box
from vssframe._cluster import Cluster
from vssframe._components import (
    Direction,
    PrecisionEstimator,
    SampleScheduler,
    SmoothingUpdate,
    StepRule,
    StoppingTest,
    Verdict,
)
from vssframe._errors import suggest
from vssframe._hookspecs import Command, Method, NamedProblem, Output, hookimpl
from vssframe._mean import Batch, MeanEvaluation
from vssframe._meter import Meter
from vssframe._options import option
from vssframe._point import Point, Run, Sample
from vssframe._problem import Evaluation, Feature, Objective, Problem, Uncertainty
from vssframe._problem_source import load_problem
from vssframe._registry import registered
from vssframe._step import Heading, Search, Step, Trial
from vssframe._types import Array, BoolArray, IntArray
from vssframe._x_error import x_error

__all__ = [
    "Array",
    "Batch",
    "BoolArray",
    "Box",
    "Cluster",
    "Command",
    "Direction",
    "Evaluation",
    "Feature",
    "Heading",
    "IntArray",
    "MeanEvaluation",
    "Meter",
    "Method",
    "NamedProblem",
    "Objective",
    "Output",
    "Point",
    "PrecisionEstimator",
    "Problem",
    "Run",
    "Sample",
    "SampleScheduler",
    "Search",
    "SmoothingUpdate",
    "Step",
    "StepRule",
    "StoppingTest",
    "Trial",
    "Uncertainty",
    "Verdict",
    "hookimpl",
    "load_problem",
    "option",
    "registered",
    "suggest",
    "x_error",
]
