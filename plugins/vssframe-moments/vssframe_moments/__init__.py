"""Objectives that are functions of means: of a few, of moment conditions, or of one per unit."""

from vssframe_moments._function import FunctionOfMeans
from vssframe_moments._likelihood._problem import SimulatedLikelihood
from vssframe_moments._moments import Moments

__all__ = ["FunctionOfMeans", "Moments", "SimulatedLikelihood"]
