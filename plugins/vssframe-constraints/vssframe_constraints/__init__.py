"""Linear, nonlinear and expected constraints around any problem."""

from vssframe_constraints._problem import Constrained
from vssframe_constraints._statements import ExpectedConstraint

__all__ = ["Constrained", "ExpectedConstraint"]
