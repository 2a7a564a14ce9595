"""Stochastic linear complementarity problems, by expected residual minimisation.

Reference: N. Krejić, N. Krklec Jerinkić and S. Rapajić, "Barzilai-Borwein method with variable
sample size for stochastic linear complementarity problems" (2015).
"""

from vssframe_slcp._generator import random_lcp
from vssframe_slcp._problem import Report, StochasticLCP

__all__ = ["Report", "StochasticLCP", "random_lcp"]
