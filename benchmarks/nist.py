"""True and false successes on NIST's nonlinear regression problems, beside SciPy's BFGS.

    python benchmarks/nist.py FOLDER [--seeds 1] [--each]

FOLDER holds any of the 27 ``.dat`` files of NIST's Statistical Reference Datasets. Each is run from
both of its starts. An answer is right if every parameter has four of its certified digits, or if
the residual sum of squares has six, since some models have several equivalent minima.
"""

import argparse
import re
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize
from numpy import arctan, cos, exp, pi, sin

import vssframe as vf

Model = Callable[[Any, Any], Any]


def _rational(degree: int) -> Model:
    return lambda b, t: np.polyval(b[degree::-1], t) / (1 + t * np.polyval(b[:degree:-1], t))


def _peaks(b: Any, t: Any) -> Any:
    return b[0] * exp(-b[1] * t) + sum(
        b[i] * exp(-(((t - b[i + 1]) / b[i + 2]) ** 2)) for i in (2, 5)
    )


def _cycles(b: Any, t: Any) -> Any:
    waves = ((12, b[1], b[2]), b[3:6], b[6:9])
    return b[0] + sum(c * cos(2 * pi * t / p) + s * sin(2 * pi * t / p) for p, c, s in waves)


MODELS: dict[str, Model] = {
    "Bennett5": lambda b, t: b[0] * (b[1] + t) ** (-1 / b[2]),
    "BoxBOD Misra1a": lambda b, t: b[0] * (1 - exp(-b[1] * t)),
    "Chwirut1 Chwirut2": lambda b, t: exp(-b[0] * t) / (b[1] + b[2] * t),
    "DanWood": lambda b, t: b[0] * t ** b[1],
    "ENSO": _cycles,
    "Eckerle4": lambda b, t: b[0] / b[1] * exp(-(((t - b[2]) / b[1]) ** 2) / 2),
    "Gauss1 Gauss2 Gauss3": _peaks,
    "Hahn1 Thurber": _rational(3),
    "Kirby2": _rational(2),
    "Lanczos1 Lanczos2 Lanczos3": lambda b, t: sum(b[i] * exp(-b[i + 1] * t) for i in (0, 2, 4)),
    "MGH09": lambda b, t: b[0] * t * (t + b[1]) / (t * (t + b[2]) + b[3]),
    "MGH10": lambda b, t: b[0] * exp(b[1] / (t + b[2])),
    "MGH17": lambda b, t: b[0] + b[1] * exp(-t * b[3]) + b[2] * exp(-t * b[4]),
    "Misra1b": lambda b, t: b[0] * (1 - (1 + b[1] * t / 2) ** -2),
    "Misra1c": lambda b, t: b[0] * (1 - (1 + 2 * b[1] * t) ** -0.5),
    "Misra1d": lambda b, t: b[0] * b[1] * t / (1 + b[1] * t),
    "Nelson": lambda b, t: b[0] - b[1] * t[:, 0] * exp(-b[2] * t[:, 1]),
    "Rat42": lambda b, t: b[0] / (1 + exp(b[1] - b[2] * t)),
    "Rat43": lambda b, t: b[0] / (1 + exp(b[1] - b[2] * t)) ** (1 / b[3]),
    "Roszman1": lambda b, t: b[0] - b[1] * t - arctan(b[2] / (t - b[3])) / pi,
}


class Regression(NamedTuple):
    """One file: its model, its predictors and response, its starts and its certified answer."""

    name: str
    model: Model
    rows: tuple[Any, Any]
    starts: Any
    certified: Any

    def loss(self, b: Any, rows: Any) -> Any:
        """Return each row's squared residual."""
        return (self.model(b, rows[0]) - rows[1]) ** 2

    def gradient(self, b: Any, rows: Any) -> Any:
        """Return each row's gradient, exact to rounding, by complex steps."""
        steps = np.diag(1e-30 * np.where(b == 0, 1.0, np.abs(b)))
        slopes = [self.model(b + 1j * step, rows[0]).imag / step.sum() for step in steps]
        return (2 * (self.model(b, rows[0]) - rows[1]) * np.array(slopes)).T

    def is_right(self, b: Any) -> bool:
        """Return whether `b` is the certified answer, or as good."""
        best = self.loss(self.certified, self.rows).sum()
        close = np.allclose(b, self.certified, rtol=1e-4, atol=0)
        return bool(close or self.loss(b, self.rows).sum() <= best * (1 + 1e-6))


def regressions(folder: Path) -> Iterator[Regression]:
    """Read every file in `folder` whose model is known."""
    for names, model in MODELS.items():
        for name in names.split():
            if (path := folder / f"{name}.dat").exists():
                lines = path.read_text().splitlines()
                found = [re.match(r"\s*b\d+ *=(.*)", line) for line in lines[:60]]
                table = np.array([match[1].split() for match in found if match], dtype=float)
                data = np.loadtxt(lines[60:])
                response = np.log(data[:, 0]) if name == "Nelson" else data[:, 0]
                rows = (data[:, 1:].squeeze(), response)
                yield Regression(name, model, rows, table.T[:2], table[:, 2])


def ours(case: Regression, x0: Any, exact: bool, seed: int) -> Any:
    """Run the default method."""
    jac = case.gradient if exact else None
    return vf.minimize(vf.Expectation(case.loss, case.rows, jac), x0, seed=seed)


def peer(case: Regression, x0: Any, exact: bool, seed: int) -> Any:
    """Run SciPy's BFGS on the mean."""
    jac = (lambda b: case.gradient(b, case.rows).mean(axis=0)) if exact else None
    return scipy.optimize.minimize(lambda b: case.loss(b, case.rows).mean(), x0, jac=jac)


def main() -> None:
    """Print one line for each solver and kind of gradient."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--each", action="store_true", help="list what is no true success")
    options = parser.parse_args()
    runs = [(case, k) for case in regressions(options.folder) for k in (0, 1)]
    if not runs:
        parser.error(f"{options.folder} holds none of NIST's files.")
    kinds = ("failed", "failed at the answer", "false success", "true success")
    for label, solve, seeds in (("vssframe", ours, options.seeds), ("SciPy BFGS", peer, 1)):
        for exact in (True, False):
            counts: Counter[str] = Counter()
            for (case, k), seed in ((run, seed) for run in runs for seed in range(seeds)):
                result = solve(case, case.starts[k], exact, seed)
                kind = kinds[2 * result.success + case.is_right(result.x)]
                counts[kind] += 1
                if options.each and solve is ours and kind != kinds[-1]:
                    print(f"  {case.name}, start {k + 1}, seed {seed}: {kind}. {result.message}")
            tally = ", ".join(f"{kind} {counts[kind]}" for kind in reversed(kinds))
            print(f"{label}, {'exact' if exact else 'no'} jac, {counts.total()} runs: {tally}")


if __name__ == "__main__":
    with np.errstate(all="ignore"):
        main()
