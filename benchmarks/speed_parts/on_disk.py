"""A logit with its errors, on Parquet files that are four times the memory of Dask's workers.

SciPy's L-BFGS-B gets the sums from one task for each file, stops at its first evaluation within
0.01 of a standard error, and then takes one pass for the exact Hessian and the scores. It gets a
cluster with Arrow's own allocator, with which its reads are three times as quick.
"""

import contextlib
import os
import resource
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from scipy import optimize, special

import vssframe as vf
from speed_parts.race import remaining_step, succeeded, timed

FILES, ROWS_PER_FILE, WORKERS, LIMIT = (25, 100), 500_000, 2, "550MB"
COLUMNS = [f"column {k}" for k in range(9)]


def write(folder):
    """Write correlated columns with scales from 1 to 10, and an outcome."""
    import pandas as pd

    for k in range(max(FILES)):
        rng = np.random.default_rng(k)
        a = rng.normal(size=(ROWS_PER_FILE, 9)) + 0.5 * rng.normal(size=(ROWS_PER_FILE, 1))
        frame = pd.DataFrame((a + 1) * np.logspace(0, 1, 9), columns=COLUMNS)
        frame["y"] = 1 * (a @ np.linspace(-0.5, 0.6, 9) > rng.logistic(size=ROWS_PER_FILE))
        frame.to_parquet(folder / f"{k:03}.parquet")


def loss(x, d):
    """Return minus each row's log-likelihood."""
    return np.logaddexp(0, z := x[0] + d[COLUMNS] @ x[1:]) - d["y"] * z


def slope(x, d):
    """Return the mean gradient."""
    gaps = special.expit(x[0] + (a := d[COLUMNS]) @ x[1:]) - d["y"]
    return np.append(gaps.sum(), gaps @ a) / len(gaps)


def noted(log, part):
    """Note that a file was read."""
    with log.open("a") as file:
        file.write(".")
    return part


def ours(files, log, executor):
    """Return the estimates and their errors."""
    import dask.dataframe as dd

    frame = dd.read_parquet(files)
    watched = frame.map_partitions(partial(noted, log), meta=dict(frame.dtypes))
    problem = vf.Expectation(loss, watched, slope)
    result = succeeded(vf.minimize(problem, np.zeros(10), seed=0, executor=executor))
    return result.x, vf.validate(problem, result, executor=executor).x_std_errors


def sums(x, with_matrices, file):
    """Return a file's value and gradient as one row, or else its Hessian and scores' products."""
    import pandas as pd

    frame = pd.read_parquet(file)
    a, y = frame[COLUMNS].to_numpy(), frame["y"].to_numpy()
    shares = special.expit(z := x[0] + a @ x[1:])
    if not with_matrices:
        return np.r_[(np.logaddexp(0, z) - y * z).sum(), (shares - y).sum(), (shares - y) @ a]
    a = np.c_[np.ones(len(a)), a]
    return np.array([a.T * weights @ a for weights in (shares * (1 - shares), (shares - y) ** 2)])


def theirs(files, length, executor):
    """Return the exact errors, and how often the files were read."""
    seen = []

    def both(x):
        seen.append(x.copy())
        total = sum(executor.map(partial(sums, x, False), files)) / (len(files) * ROWS_PER_FILE)
        if length(total[1:]) <= 0.01:
            raise StopIteration
        return total[0], total[1:]

    with contextlib.suppress(StopIteration):
        optimize.minimize(both, np.zeros(10), jac=True, method="L-BFGS-B", tol=0)
    hessian, products = sum(executor.map(partial(sums, seen[-1], True), files))
    inverse = np.linalg.inv(hessian)
    return np.sqrt(np.diag(inverse @ products @ inverse)), len(seen) + 1


def cluster(allocator):
    """Return a new executor."""
    from vssframe_dask import DaskExecutor

    os.environ["ARROW_DEFAULT_MEMORY_POOL"] = allocator
    return DaskExecutor(workers=WORKERS, memory_limit=LIMIT)


def row(files, log):
    """Return the cells for these files."""
    rows = len(files) * ROWS_PER_FILE
    log.write_text("")
    with cluster("system") as executor:  # As by default.
        seconds, (x, errors) = timed(ours, files, log, executor)
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # As Linux counts it.
    with cluster("mimalloc") as executor:
        length = remaining_step(sum(executor.map(partial(sums, x, True), files))[1], rows)
        off = length(sum(executor.map(partial(sums, x, False), files))[1:] / rows)
        peer, (exact, reads) = timed(theirs, files, length, executor)
    counts = seconds, peer, len(log.read_text()) / len(files), reads, peak / 1e6
    cells = " | ".join(f"{count:.0f}" for count in counts)
    return f"{rows:,} | {cells} | {off:.3f} | {np.abs(errors / exact - 1).max():.1%}"


def table(runs):
    """Print one run of each side, for each number of files."""
    print("| Rows | Seconds | SciPy's | Reads | SciPy's | MB here | Off by | Errors off by |")
    with tempfile.TemporaryDirectory() as name:
        write(folder := Path(name))
        files = sorted(map(str, folder.iterdir()))
        for count in FILES:
            print(f"| {row(files[:count], folder / 'log')} |", flush=True)
