"""Minimise an expectation with a sample size that varies.

State the problem with `Expectation` or `Simulation`, and pass it to `minimize`. `compose` builds a
solver from named parts, and `validate` says how far to trust an answer. Authors of plugins import
from `vssframe.plugin`.
"""

from vssframe._errors import InputError, PluginError, PluginWarning, VssError
from vssframe._gradient_report import GradientCheck, check_gradient
from vssframe._minimize import minimize
from vssframe._result import Iteration, Result, Status
from vssframe._solver import Solver, compose
from vssframe._user_problems import Expectation, Simulation
from vssframe._validate import Validation, validate

__version__ = "0.1.0"

__all__ = [
    "Expectation",
    "GradientCheck",
    "InputError",
    "Iteration",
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
