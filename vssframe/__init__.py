"""Minimise an expectation with a sample size that varies.

State the problem with `Expectation` or `Simulation`, and pass it to `minimize`. `compose` builds a
solver from named parts, and `validate` says how far to trust an answer. Authors of plugins import
from `vssframe.plugin`.
"""

from vssframe._inference.gradient_check import GradientCheck, check_gradient
from vssframe._inference.outcome import Validation
from vssframe._inference.validation import validate
from vssframe._kernel.errors import InputError, PluginError, PluginWarning, VssError
from vssframe._kernel.result import Iteration, Minimum, Result, Status
from vssframe._kernel.solver import Solver
from vssframe._minimize import compose, minimize
from vssframe._problems.expectation import Expectation, Simulation

__version__ = "0.2.0"

__all__ = [
    "Expectation",
    "GradientCheck",
    "InputError",
    "Iteration",
    "Minimum",
    "PluginError",
    "PluginWarning",
    "Result",
    "Simulation",
    "Solver",
    "Status",
    "Validation",
    "VssError",
    "check_gradient",
    "compose",
    "minimize",
    "validate",
]
