"""Time a mixed logit fit beside xlogit's, on Kenneth Train's Electricity data.

Usage: python benchmarks/mixed_logit.py electricity_long.csv    (needs xlogit)

Each library gets a process of its own, so that peak memory is its own. Both fit six random
coefficients on 600 draws, standard errors included, after one fit that is not timed.
"""

import multiprocessing
import resource
import statistics
import sys
import time
from collections.abc import Callable

import pandas as pd

ATTRIBUTES = ["pf", "cl", "loc", "wk", "tod", "seas"]
DRAWS = 600
REPEATS = 3


def fit_vssframe(data: pd.DataFrame) -> float:
    """Fit, and return the log-likelihood."""
    from vssframe_mixedlogit import MixedLogit

    random = dict.fromkeys(ATTRIBUTES, "normal")
    model = MixedLogit(
        choice="choice", alternative="alt", situation="chid", panel="id", random=random
    )
    return model.fit(data, draws=DRAWS).log_likelihood


def fit_xlogit(data: pd.DataFrame) -> float:
    """Fit, and return the log-likelihood."""
    from xlogit import MixedLogit

    model = MixedLogit()
    model.fit(
        data[ATTRIBUTES],
        data["choice"],
        ATTRIBUTES,
        alts=data["alt"],
        ids=data["chid"],
        panels=data["id"],
        randvars=dict.fromkeys(ATTRIBUTES, "n"),
        n_draws=DRAWS,
        verbose=0,
    )
    return float(model.loglikelihood)


def measure(fit: Callable[[pd.DataFrame], float], path: str) -> tuple[float, float, float]:
    """Return the median seconds, the peak megabytes and the log-likelihood."""
    data = pd.read_csv(path)
    likelihood, seconds = fit(data), []
    for _ in range(REPEATS):
        start = time.perf_counter()
        fit(data)
        seconds.append(time.perf_counter() - start)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    return statistics.median(seconds), peak, likelihood


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    times = []
    for name, fit in {"vssframe": fit_vssframe, "xlogit": fit_xlogit}.items():
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            seconds, peak, likelihood = pool.apply(measure, (fit, sys.argv[1]))
        times.append(seconds)
        print(f"{name:9} {seconds:7.3f} s {peak:6.0f} MB   log-likelihood {likelihood:.1f}")
    print(f"vssframe is {times[1] / times[0]:.0f} times faster.")
