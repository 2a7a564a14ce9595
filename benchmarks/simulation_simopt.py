"""Compare `auto` with SimOpt's ASTRO-DF at equal replication budgets.

Usage: python benchmarks/simulation_simopt.py [--runs 10] [--budget-factor 1]    (needs simoptlib)

The problems are one smooth, one with kinks and one with jumps. Both solvers start at the problem's
own start, see values only, and keep their default options. vssframe also needs `n_max`, which one
rule sets for every problem: the budget pays for ten gradients and values on the full sample. Every
answer is judged on the same fresh replications.
"""

import argparse
import statistics

import numpy as np
from mrg32k3a.mrg32k3a import MRG32k3a
from scipy import stats
from simopt.directory import problem_directory, solver_directory
from simopt.experiment.run_solver import run_solver
from simopt.problem import Problem, Solution

import vssframe as vf

PROBLEMS = ("PARAMESTI-1", "SAN-1", "SSCONT-1")
FRESH = 500


def replicate(problem: Problem, x: np.ndarray, rng: np.random.Generator) -> float:
    """Run one replication on streams that `rng` seeds, and return a value to minimise."""
    seeds = rng.integers(1, 2**31, (problem.model.n_rngs, 6)).tolist()
    solution = Solution(tuple(x.tolist()), problem)
    solution.attach_rngs([MRG32k3a(tuple(seed)) for seed in seeds], copy=False)
    problem.simulate(solution)
    return -problem.minmax[0] * float(solution.objectives[0, 0])


def judged(problem: Problem, x: object) -> float:
    """Return the mean of replications that neither solver has seen."""
    streams = np.random.default_rng(2**40).spawn(FRESH)
    return statistics.fmean(replicate(problem, np.array(x, float), rng) for rng in streams)


def by_vssframe(problem: Problem, seed: int) -> vf.Result:
    """Solve with `auto` within the problem's budget."""
    budget = problem.factors["budget"]
    simulation = vf.Simulation(
        lambda x, rng: replicate(problem, x, rng),
        n_max=budget // (10 * (2 * problem.dim + 1)),
        bounds=list(zip(problem.lower_bounds, problem.upper_bounds, strict=True)),
    )
    return vf.minimize(simulation, problem.factors["initial_solution"], seed=seed, max_cost=budget)


def by_astrodf(problem: Problem, runs: int) -> list[tuple[float, ...]]:
    """Return the last answer of each of ASTRO-DF's runs."""
    solver = solver_directory["ASTRODF"](fixed_factors={"use_gradients": False})
    history, _ = run_solver(solver, problem, runs, n_jobs=1)
    return list(history.groupby("mrep")["solution"].last())


def main() -> None:
    """Print one row per problem. A winner is named at the 5% level of Welch's test."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=PROBLEMS)
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--budget-factor", type=int, default=1)
    arguments = parser.parse_args()
    print("| Problem | Variables | Budget | Start | auto | ASTRO-DF | Spent by auto | Winner |")
    print("| --- " * 8 + "|")
    for name in arguments.problems:
        budget = problem_directory[name]().factors["budget"] * arguments.budget_factor
        problem = problem_directory[name](fixed_factors={"budget": budget})
        results = [by_vssframe(problem, seed) for seed in range(arguments.runs)]
        ours = [judged(problem, result.x) for result in results]
        theirs = [judged(problem, x) for x in by_astrodf(problem, arguments.runs)]
        test = stats.ttest_ind(ours, theirs, equal_var=False)
        winner = "auto" if test.statistic < 0 else "ASTRO-DF"
        cells = [
            name,
            problem.dim,
            f"{budget:,}",
            f"{judged(problem, problem.factors['initial_solution']):.5g}",
            *(f"{np.mean(side):.5g} ± {stats.sem(side):.2g}" for side in (ours, theirs)),
            f"{statistics.fmean(result.cost for result in results):,.0f}",
            winner if test.pvalue < 0.05 else "neither",
        ]
        print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main()
