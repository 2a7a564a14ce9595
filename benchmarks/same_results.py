"""Print a digest of every method's run on every named problem, to compare two versions.

Usage: python benchmarks/same_results.py [PATTERN] > before.txt; after a change, diff a second run.

A digest covers each iterate, its estimates and its cost, bit for bit, so both runs need the same
machine and libraries. Runs end after 40 steps or 100 passes over the sample. All the problems take
about half an hour; a pattern such as ``rosenbrock-*`` picks some.
"""

import dataclasses
import fnmatch
import hashlib
import itertools
import sys

import numpy as np

import vssframe as vf
from vssframe.plugin import load_problem, registered

SEEDS = 2
STEPS, PASSES = 40, 100


def digest(result: vf.Result) -> str:
    """Return the outcome in a line that changes with any number of the run."""
    rows = [dataclasses.astuple(now)[:10] for now in result.history]  # The numbers.
    numbers = np.hstack([result.x, result.jac, result.fun, *itertools.chain(*rows)])
    summed = hashlib.sha256(numbers.tobytes() + result.message.encode()).hexdigest()[:16]
    return f"{result.status.name} {result.nit} {result.nfev} {result.njev} {summed}"


def names(kind: str) -> list[str]:
    """Return the installed names of one kind."""
    return [entry.name for entry in registered() if entry.kind == kind]


if __name__ == "__main__":
    for name in fnmatch.filter(names("problem"), sys.argv[1] if sys.argv[1:] else "*"):
        problem, x0 = load_problem(name)
        budget = PASSES * max(problem.n_max, 100) * (1 + len(x0))
        for method, seed in itertools.product(names("method"), range(SEEDS)):
            try:
                outcome = digest(vf.minimize(problem, x0, method, None, seed, budget, STEPS))
            except vf.InputError:
                outcome = "refused"
            print(name, method, seed, outcome, flush=True)
