"""Minimise an expectation with a sample size that varies.

State the problem with `Expectation` or `Simulation`, and pass it to `minimize`. `compose` builds a
solver from named parts. Authors of plugins import from `vssframe.plugin`.
"""

from vssframe._errors import InputError, PluginError, VssError
from vssframe._minimize import minimize
from vssframe._result import Iteration, Result, Status
from vssframe._solver import Solver, compose
from vssframe._user_problems import Expectation, Simulation

__version__ = "0.1.0"

__all__ = [
    "Expectation",
    "InputError",
    "Iteration",
    "PluginError",
    "Result",
    "Simulation",
    "Solver",
    "Status",
    "VssError",
    "compose",
    "minimize",
]
