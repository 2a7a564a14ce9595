"""Hypothesis strategies and conformance suites for authors of components and problems.

It needs Hypothesis: install ``vssframe[testing]``.
"""

from vssframe.testing._conformance import check_component
from vssframe.testing._contracts import ContractError
from vssframe.testing._invariance import Restatement, check_invariance
from vssframe.testing._problems import check_problem
from vssframe.testing._strategies import Case, cases, components

__all__ = [
    "Case",
    "ContractError",
    "Restatement",
    "cases",
    "check_component",
    "check_invariance",
    "check_problem",
    "components",
]
