"""The components of ``derivative-free``, which is ``auto`` on a simulation without a gradient.

The direction stalls once its sample has no more to tell, and the scheduler then enlarges that. A
stall on the full sample is for the stopping test to judge.

References: Shashaani, Hashemi and Pasupathy, SIAM Journal on Optimization 28 (2018) 3145-3176;
Powell, Mathematical Programming 100 (2004) 183-215.
"""

from vssframe.builtin.derivative_free.direction import LocalModel
from vssframe.builtin.derivative_free.schedule import OnStall
from vssframe.builtin.derivative_free.step import SingleTrial
from vssframe.builtin.derivative_free.stopping import NoGain

__all__ = ["LocalModel", "NoGain", "OnStall", "SingleTrial"]
