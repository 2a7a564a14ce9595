"""How often the 95% intervals of `validate`, and the `x-accuracy` test, hold the truth.

Usage: python benchmarks/simulation_coverage.py [SEEDS]

The problems and their closed-form solutions are those of the tests.
"""

import runpy
import sys
from pathlib import Path

ACCURACIES = {"regression": 0.1, "fixed_data": None, "exponential": 2e-6, "newsvendor": 1.0}


def main() -> None:
    """Print one row per problem."""
    known = runpy.run_path(str(Path(__file__).parents[1] / "tests" / "known_solutions.py"))
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
    print("| Problem | Objective | x | Accuracy asked | Met | Mean size |\n" + "| --- " * 6 + "|")
    for name, accuracy in ACCURACIES.items():
        objective, *variables = known["coverage"](known[name], seeds)
        cells = [name, f"{objective:.1%}", ", ".join(f"{rate:.1%}" for rate in variables)]
        if accuracy is None:
            cells += ["", "", ""]
        else:
            rates, size = known["accuracy_met"](known[name], seeds, accuracy)
            cells += [f"{accuracy:g}", ", ".join(f"{rate:.1%}" for rate in rates), f"{size:,.0f}"]
        print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
