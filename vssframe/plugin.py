"""Everything that a plugin may import, besides the names in `vssframe` itself."""

from vssframe._assessment.scales import grown_scale, measured_scale, scales_of
from vssframe._assessment.smoothness import Smoothness, smoothness
from vssframe._assessment.x_error import x_error
from vssframe._execution.printing import stdout_to_stderr
from vssframe._execution.workers import Cluster
from vssframe._kernel.arrays import Array, BoolArray, IntArray
from vssframe._kernel.box import Box
from vssframe._kernel.components import (
    Direction,
    PrecisionEstimator,
    SampleScheduler,
    SmoothingUpdate,
    StepRule,
    StoppingTest,
    Verdict,
)
from vssframe._kernel.context import (
    BudgetSpent,
    Context,
    DifferenceSteps,
    Memo,
    Meter,
    Scales,
    Workers,
)
from vssframe._kernel.errors import suggest
from vssframe._kernel.guards import Guard
from vssframe._kernel.hookspecs import Command, Method, NamedProblem, Output, hookimpl
from vssframe._kernel.layout import Layout
from vssframe._kernel.open_problem import flat_start
from vssframe._kernel.options import Unset, option
from vssframe._kernel.point import Point, Run, Sample, values_of
from vssframe._kernel.problem import Evaluation, Feature, Objective, Problem, Uncertainty
from vssframe._kernel.registry import registered
from vssframe._kernel.solver import borrow
from vssframe._kernel.step import Heading, Search, Step, Trial
from vssframe._kernel.text import printable
from vssframe._problems.differences import Differenced
from vssframe._problems.loading import load_problem
from vssframe._problems.mean import Batch, MeanEvaluation
from vssframe._storage.files import write_file

__all__ = [
    "Array",
    "Batch",
    "BoolArray",
    "Box",
    "BudgetSpent",
    "Cluster",
    "Command",
    "Context",
    "DifferenceSteps",
    "Differenced",
    "Direction",
    "Evaluation",
    "Feature",
    "Guard",
    "Heading",
    "IntArray",
    "Layout",
    "MeanEvaluation",
    "Memo",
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
    "Scales",
    "Search",
    "SmoothingUpdate",
    "Smoothness",
    "Step",
    "StepRule",
    "StoppingTest",
    "Trial",
    "Uncertainty",
    "Unset",
    "Verdict",
    "Workers",
    "borrow",
    "flat_start",
    "grown_scale",
    "hookimpl",
    "load_problem",
    "measured_scale",
    "option",
    "printable",
    "registered",
    "scales_of",
    "smoothness",
    "stdout_to_stderr",
    "suggest",
    "values_of",
    "write_file",
    "x_error",
]
