"""Everything that a plugin may import, besides the names in `vssframe` itself."""

from vssframe._display.table import Table
from vssframe._display.text import printable
from vssframe._execution.cores import on_cores
from vssframe._execution.printing import stdout_to_stderr
from vssframe._execution.workers import Cluster
from vssframe._geometry.differences import derivative
from vssframe._geometry.local import scales_of
from vssframe._identity.fingerprint import fingerprint
from vssframe._inference.appraisal import Appraisal, Inquiry, XError
from vssframe._inference.delta_method import WaldTest
from vssframe._inference.dependence import Dependence
from vssframe._inference.estimates import Parameters
from vssframe._inference.x_error import x_error
from vssframe._kernel.arrays import Array, BoolArray, IntArray, real_numbers
from vssframe._kernel.box import Box
from vssframe._kernel.components import (
    Component,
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
    Meter,
    Workers,
)
from vssframe._kernel.errors import suggest
from vssframe._kernel.geometry import Smoothness
from vssframe._kernel.guards import Guard
from vssframe._kernel.hookspecs import (
    Command,
    Differentiator,
    Method,
    NamedProblem,
    Output,
    hookimpl,
)
from vssframe._kernel.layout import Layout
from vssframe._kernel.open_problem import flat_start
from vssframe._kernel.options import Unset, option
from vssframe._kernel.point import Point, Run, Sample, values_of
from vssframe._kernel.problem import Evaluation, Feature, Objective, Problem, Uncertainty
from vssframe._kernel.registry import registered
from vssframe._kernel.solver import borrow
from vssframe._kernel.step import Heading, Search, Step, Trial
from vssframe._memory import matrix_bytes, require_memory
from vssframe._problems.bounds import box_of
from vssframe._problems.draws.frames import read_frames
from vssframe._problems.draws.placement import Placement
from vssframe._problems.draws.sobol import sobol_points
from vssframe._problems.evaluation.differenced import Differenced
from vssframe._problems.evaluation.functions import check_signature
from vssframe._problems.evaluation.mean import Batch, MeanEvaluation
from vssframe._problems.evaluation.shaped import flat_functions
from vssframe._problems.evaluation.wrapper import Wrapper
from vssframe._problems.loading import load_problem
from vssframe._problems.records import Records
from vssframe._problems.user_problem import VectorMean
from vssframe._problems.vectors import VectorEvaluation
from vssframe._storage.files import write_file
from vssframe._storage.journal import Journal
from vssframe._storage.toml_file import read_toml

__all__ = [
    "Appraisal",
    "Array",
    "Batch",
    "BoolArray",
    "Box",
    "BudgetSpent",
    "Cluster",
    "Command",
    "Component",
    "Context",
    "Dependence",
    "DifferenceSteps",
    "Differenced",
    "Differentiator",
    "Direction",
    "Evaluation",
    "Feature",
    "Guard",
    "Heading",
    "Inquiry",
    "IntArray",
    "Journal",
    "Layout",
    "MeanEvaluation",
    "Meter",
    "Method",
    "NamedProblem",
    "Objective",
    "Output",
    "Parameters",
    "Placement",
    "Point",
    "PrecisionEstimator",
    "Problem",
    "Records",
    "Run",
    "Sample",
    "SampleScheduler",
    "Search",
    "SmoothingUpdate",
    "Smoothness",
    "Step",
    "StepRule",
    "StoppingTest",
    "Table",
    "Trial",
    "Uncertainty",
    "Unset",
    "VectorEvaluation",
    "VectorMean",
    "Verdict",
    "WaldTest",
    "Workers",
    "Wrapper",
    "XError",
    "borrow",
    "box_of",
    "check_signature",
    "derivative",
    "fingerprint",
    "flat_functions",
    "flat_start",
    "hookimpl",
    "load_problem",
    "matrix_bytes",
    "on_cores",
    "option",
    "printable",
    "read_frames",
    "read_toml",
    "real_numbers",
    "registered",
    "require_memory",
    "scales_of",
    "sobol_points",
    "stdout_to_stderr",
    "suggest",
    "values_of",
    "write_file",
    "x_error",
]
