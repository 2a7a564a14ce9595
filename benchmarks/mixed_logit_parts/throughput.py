"""The kernel alone: utilities per second, the gain from threads, and the machine code."""

import json
import re
import sys
import timeit
from pathlib import Path

import numpy as np
import pandas as pd

from mixed_logit_parts.fits import CASES, model_arguments
from mixed_logit_parts.processes import heading, own, row

_CASE, _DRAWS = CASES["electricity"], 2000
_VARIANTS = {
    "One thread, no AVX": {"NUMBA_NUM_THREADS": "1", "NUMBA_CPU_NAME": "generic"},
    "One thread": {"NUMBA_NUM_THREADS": "1"},
    "All threads": {},
}
_ARITHMETIC = r"\bv?(?:add|sub|mul|div|fn?m(?:add|sub)\d+)([ps])d\b"


def report(folder: Path) -> None:
    """Print the speed of one pass, which makes the draws and finds the gradient too."""
    code = ("Vector", "Scalar", "Widest", "Calls to exp")
    heading("Setting", "Million utilities/s", "Gain", *code, "Other load")
    before = None
    for name, settings in _VARIANTS.items():
        done = own(("throughput", folder), settings, cold=True)  # Cached code cannot be inspected.
        rate, *counts = done.lines[0].values()
        gain = f"{rate / before:.2f}x" if before else ""
        row(name, f"{rate / 1e6:,.0f}", gain, *counts, f"{done.disturbance:.1f}")
        before = rate


def _measure(folder: str) -> None:
    from vssframe_mixedlogit._data import _choices, _rows, _surveying
    from vssframe_mixedlogit._draws import _streams
    from vssframe_mixedlogit._estimation import _simulator
    from vssframe_mixedlogit._kernels import _likelihood
    from vssframe_mixedlogit._specification import _arguments

    model = _arguments.specify(**model_arguments(_CASE))
    rows = _rows.rows_of(pd.read_csv(Path(folder) / _CASE.file), model)
    terms = _surveying.terms_of(rows)
    choices = _choices.differences_from_chosen(rows, terms)
    draws = _streams.Draws.requested(_DRAWS, "sobol", rows.appearance(), terms.variates)
    simulator = _simulator.Simulator(choices, terms, draws, 0)
    values = simulator.values(np.full(len(terms.names), 0.2))
    times = timeit.repeat(lambda: simulator.sums(values, range(draws.count)), number=1, repeat=40)
    (code,) = _likelihood.simulate.of(simulator.form).dispatcher.inspect_asm().values()
    kinds = re.findall(_ARITHMETIC, code)
    found = {
        "rate": int(choices.rows.sum()) * draws.count / min(times),
        "vector": kinds.count("p"),
        "scalar": kinds.count("s"),
        "widest": max(re.findall(r"%([xyz]mm)", code), default="not x86"),
        "calls": len(re.findall(r"\$_?exp\b", code)),
    }
    print(json.dumps(found))


if __name__ == "__main__":
    _measure(sys.argv[1])
