"""Time one and two workers on a replication that takes 5 ms of processor time.

Usage: python benchmarks/simulation_workers.py [--n-max 200] [--repeats 1]    (on an idle machine)

A whole `auto` run is timed, after a short one that warms the workers up. Each figure is the best of
the repeats. Dask is included if vssframe-dask is installed.
"""

import argparse
import importlib.util
import time
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial

import numpy as np

import vssframe as vf

SECONDS = 0.005


def spin(rounds: int) -> int:
    """Keep the processor busy with a fixed amount of Python."""
    state = 1
    for _ in range(rounds):
        state = (state * 1103515245 + 12345) % 2**31
    return state


def replication(rounds: int, x: np.ndarray, rng: np.random.Generator) -> float:
    """Return a smooth function of x, slowly."""
    spin(rounds)
    return float(np.exp(x[0] - rng.normal(1, 0.3)) - x[0])


def calibrated_rounds() -> int:
    """Return how many rounds of `spin` take `SECONDS`."""
    times = []
    for _ in range(200):
        started = time.process_time()
        spin(100_000)
        times.append(time.process_time() - started)
    return int(100_000 * SECONDS / np.median(times))


def timed(problem: vf.Simulation, executor: Executor, repeats: int) -> tuple[float, vf.Result]:
    """Return the best wall time of a run, and its result."""
    vf.minimize(problem, [0.0], seed=0, max_cost=100, executor=executor)
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = vf.minimize(problem, [0.0], seed=0, executor=executor)
        times.append(time.perf_counter() - started)
    return min(times), result


def main() -> None:
    """Print one row per kind of executor."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n-max", type=int, default=200)
    parser.add_argument("--repeats", type=int, default=1)
    arguments = parser.parse_args()
    problem = vf.Simulation(partial(replication, calibrated_rounds()), n_max=arguments.n_max)
    kinds = {"ProcessPoolExecutor": ProcessPoolExecutor}
    if importlib.util.find_spec("vssframe_dask"):
        from vssframe_dask import DaskExecutor

        kinds["DaskExecutor"] = lambda count: DaskExecutor(workers=count)
    print("| Executor | Replications | 1 worker | 2 workers | Ratio |\n" + "| --- " * 5 + "|")
    for name, start in kinds.items():
        runs = []
        for count in (1, 2):
            with start(count) as executor:
                runs.append(timed(problem, executor, arguments.repeats))
        (one, first), (two, second) = runs
        if not np.array_equal(first.x, second.x):
            raise SystemExit(f"{name}: the answers differ.")
        print(
            f"| {name} | {first.nfev:,} | {one:.1f} s | {two:.1f} s | {one / two:.2f} |", flush=True
        )


if __name__ == "__main__":
    main()
