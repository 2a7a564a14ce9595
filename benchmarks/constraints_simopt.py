"""Compare `auto` with the solvers that can run SimOpt's continuous constrained problems.

Usage: python benchmarks/constraints_simopt.py [NAME ...] [--runs 10]    (needs simoptlib)

Every solver starts at the problem's own start, has its budget of replications, and keeps its
default options. `auto` and random search see values only.
FCSA takes the gradients that a model offers. Every answer is judged on the same fresh replications.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from mrg32k3a.mrg32k3a import MRG32k3a
from scipy import optimize, stats
from simopt.directory import problem_directory
from simopt.problem import Problem, Solution
from simulation_simopt import bounds, by_simopt

import vssframe as vf
from vssframe_constraints import Constrained, ExpectedConstraint

LINEAR = {
    "FACSIZE-1": [],
    "FACSIZE-2": [optimize.LinearConstraint(np.ones(3), ub=500, keep_feasible=True)],
    "NETWORK-1": [optimize.LinearConstraint(np.ones(10), 1, 1, keep_feasible=True)],
    "SAN-2": [],
}
FRESH = {"FACSIZE-1": 20_000, "FACSIZE-2": 20_000, "NETWORK-1": 100, "SAN-2": 5000}


def replicate(problem: Problem, x: np.ndarray, rng: np.random.Generator) -> np.ndarray | float:
    """Run one replication. Return the value to minimise, and those whose means must be <= 0."""
    seeds = rng.integers(1, 2**31, (problem.model.n_rngs, 6)).tolist()
    solution = Solution(tuple(x.tolist()), problem)
    solution.attach_rngs([MRG32k3a(tuple(seed)) for seed in seeds], copy=False)
    problem.simulate(solution)
    value = -problem.minmax[0] * float(solution.objectives[0, 0])
    if not problem.n_stochastic_constraints:
        return value
    return np.append(value, solution.stoch_constraints[0])


def by_auto(problem: Problem, runs: int) -> list[np.ndarray]:
    """Return the answer of each run, given nothing but the constraints and the budget."""
    entries = list(range(1, 1 + problem.n_stochastic_constraints))
    constraints = LINEAR[problem.name] + [ExpectedConstraint(entries, ub=0)] * bool(entries)
    stated = Constrained(
        vf.Simulation(partial(replicate, problem), bounds=bounds(problem)), constraints
    )
    x0, budget = problem.factors["initial_solution"], problem.factors["budget"]
    return [vf.minimize(stated, x0, seed=seed, max_cost=budget).x for seed in range(runs)]


SOLVERS = {
    "auto": by_auto,
    "FCSA": partial(by_simopt, "FCSA", {}),
    "random search": partial(by_simopt, "RNDSRCH", {}),
}


def means(problem: Problem, x: object) -> np.ndarray:
    """Return those of the objective and the constraints, on replications that none has seen."""
    streams = np.random.default_rng(2**40).spawn(FRESH[problem.name])
    return np.atleast_1d(np.mean([replicate(problem, np.array(x, float), s) for s in streams], 0))


def row(runs: int, name: str, solver: str) -> str:
    """Return one line of the table."""
    problem = problem_directory[name]()
    start = means(problem, problem.factors["initial_solution"])[0]
    cells = [name, f"{problem.factors['budget']:,}", f"{start:.5g}", solver]
    try:
        answers = SOLVERS[solver](problem, runs)
    except Exception as error:  # A peer may be unable to run a problem.
        return f"| {' | '.join(cells)} | cannot run it: {type(error).__name__} | | |"
    found = np.array([means(problem, x) for x in answers])
    excess = found[:, 1:].max(axis=1, initial=0.0)
    inside = sum(problem.check_deterministic_constraints(tuple(x)) for x in answers)
    cells += [f"{found[:, 0].mean():.5g} ± {stats.sem(found[:, 0]):.2g}"]
    cells += [f"{excess.mean():.2g} ({excess.max():.2g})", f"{inside} of {runs}"]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    """Print one row per problem and solver."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(LINEAR))
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--solvers", nargs="+", default=list(SOLVERS), choices=list(SOLVERS))
    arguments = parser.parse_args()
    print("| Problem | Budget | Start | Solver | Objective | Excess (worst) | Deterministic met |")
    print("| --- " * 7 + "|")
    tasks = [(name, solver) for name in arguments.problems for solver in arguments.solvers]
    with ProcessPoolExecutor() as pool:
        for line in pool.map(partial(row, arguments.runs), *zip(*tasks, strict=True)):
            print(line, flush=True)


if __name__ == "__main__":
    main()
