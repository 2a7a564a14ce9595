"""Compare `auto` with ASTRO-DF, Nelder-Mead and COBYQA at equal replication budgets.

Usage: python benchmarks/simulation_simopt.py [NAME ...] [--runs 10]    (needs simoptlib)

The problems are SimOpt's ten with continuous variables and no constraints but bounds. Every solver
starts at the problem's own start, sees values only, and keeps its default options. COBYQA minimises
the mean of ten common replications. Every answer is judged on the same fresh replications.
"""

import argparse
import statistics
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from mrg32k3a.mrg32k3a import MRG32k3a
from scipy import optimize, stats
from simopt.directory import problem_directory, solver_directory
from simopt.experiment.run_solver import run_solver
from simopt.problem import Problem, Solution

import vssframe as vf

PROBLEMS = (
    *("EXAMPLE-1", "CNTNEWS-1", "PARAMESTI-1", "SSCONT-1", "DYNAMNEWS-1"),
    *("FIXEDSAN-1", "SAN-1", "IRONORECONT-1", "MM1-1", "AMBULANCE-1"),
)
FRESH = 500
COMMON = 10
TIE = 1e-6  # Of the gain over the start. Smaller differences are the solvers' tolerances.


def replicate(problem: Problem, x: np.ndarray, rng: np.random.Generator) -> float:
    """Run one replication on streams that `rng` seeds, and return a value to minimise."""
    seeds = rng.integers(1, 2**31, (problem.model.n_rngs, 6)).tolist()
    solution = Solution(tuple(x.tolist()), problem)
    solution.attach_rngs([MRG32k3a(tuple(seed)) for seed in seeds], copy=False)
    problem.simulate(solution)
    return -problem.minmax[0] * float(solution.objectives[0, 0])


def mean(problem: Problem, x: object, seed: int = 2**40, size: int = FRESH) -> float:
    """Return the mean of a seed's replications: by default, of those that no solver has seen."""
    streams = np.random.default_rng(seed).spawn(size)
    return statistics.fmean(replicate(problem, np.array(x, float), rng) for rng in streams)


def bounds(problem: Problem) -> list[tuple[float, float]]:
    """Return one pair per variable."""
    return list(zip(problem.lower_bounds, problem.upper_bounds, strict=True))


def by_auto(problem: Problem, runs: int) -> list[np.ndarray]:
    """Return the answer of each run, given nothing but the bounds and the budget."""
    simulation = vf.Simulation(partial(replicate, problem), bounds=bounds(problem))
    x0, budget = problem.factors["initial_solution"], problem.factors["budget"]
    return [vf.minimize(simulation, x0, seed=seed, max_cost=budget).x for seed in range(runs)]


def by_simopt(name: str, options: dict, problem: Problem, runs: int) -> list[np.ndarray]:
    """Return the last answer of each run of one of SimOpt's solvers."""
    history, _ = run_solver(solver_directory[name](fixed_factors=options), problem, runs, n_jobs=1)
    return list(history.groupby("mrep")["solution"].last())


def by_cobyqa(problem: Problem, runs: int) -> list[np.ndarray]:
    """Return the answer of each run of SciPy's COBYQA."""
    return [
        optimize.minimize(
            partial(mean, problem, seed=seed, size=COMMON),
            problem.factors["initial_solution"],
            method="COBYQA",
            bounds=bounds(problem),
            options={"maxfev": problem.factors["budget"] // COMMON},
        ).x
        for seed in range(runs)
    ]


SOLVERS = {
    "auto": by_auto,
    "ASTRO-DF": partial(by_simopt, "ASTRODF", {"use_gradients": False}),
    "Nelder-Mead": partial(by_simopt, "NELDMD", {}),
    "COBYQA": by_cobyqa,
}


def judged(name: str, runs: int) -> tuple[float, np.ndarray]:
    """Return the objective at the start, and at each solver's answers."""
    problem = problem_directory[name]()
    found = [[mean(problem, x) for x in solve(problem, runs)] for solve in SOLVERS.values()]
    return mean(problem, problem.factors["initial_solution"]), np.array(found)


def standing(ours: np.ndarray, best: np.ndarray, tie: float) -> str:
    """Compare with the best of the others, at the 5% level of Welch's test."""
    gap = ours.mean() - best.mean()
    sides = [
        number for side in (ours, best) for number in (side.mean(), side.std(ddof=1), side.size)
    ]
    if abs(gap) <= tie or stats.ttest_ind_from_stats(*sides, equal_var=False).pvalue >= 0.05:
        return "level"
    return "ahead" if gap < 0 else "behind"


def main() -> None:
    """Print one row per problem, and the mean ranks."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=PROBLEMS)
    parser.add_argument("--runs", type=int, default=10)
    arguments = parser.parse_args()
    print("| Problem | Variables | Budget | Start |", " | ".join(SOLVERS), "| `auto` is |")
    print("| --- " * (5 + len(SOLVERS)) + "|")
    ranks = []
    with ProcessPoolExecutor() as pool:
        outcomes = pool.map(partial(judged, runs=arguments.runs), arguments.problems)
        for name, (start, found) in zip(arguments.problems, outcomes, strict=True):
            problem, means = problem_directory[name](), found.mean(axis=1)
            tie = TIE * (start - means.min())
            ranks.append(stats.rankdata(np.maximum(means, means.min() + tie)))
            cells = [name, problem.dim, f"{problem.factors['budget']:,}", f"{start:.6g}"]
            cells += [f"{row.mean():.6g} ± {stats.sem(row):.2g}" for row in found]
            cells.append(standing(found[0], found[1 + means[1:].argmin()], tie))
            print("|", " | ".join(map(str, cells)), "|", flush=True)
    print("| Mean rank | | | |", " | ".join(f"{r:.2f}" for r in np.mean(ranks, axis=0)), "| |")


if __name__ == "__main__":
    main()
