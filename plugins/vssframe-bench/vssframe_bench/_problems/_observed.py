"""The ten problems of the GSLS paper: smooth functions observed with ever new noise."""

from collections.abc import Callable, Iterator, Sequence

import attrs
import numpy as np

from vssframe.plugin import (
    Array,
    Batch,
    Evaluation,
    Feature,
    MeanEvaluation,
    Meter,
    Objective,
    Problem,
)
from vssframe_bench._problems import _least_squares

NOISES = (0.1, 0.01)


@attrs.frozen
class Function:
    """A function with its start, its least value, and its minimiser if there is just one."""

    title: str
    value_and_gradient: Callable[[Array], tuple[float, Array]]
    x0: Sequence[float]
    minimum: float
    minimiser: Sequence[float] | None = None


def _squared(
    residuals: Callable[[Array], _least_squares.Residuals],
) -> Callable[[Array], tuple[float, Array]]:
    def evaluate(x: Array) -> tuple[float, Array]:
        r, jacobian = residuals(x)
        return float(r @ r), 2 * r @ jacobian

    return evaluate


def _convex(weights: Array) -> Callable[[Array], tuple[float, Array]]:
    return lambda x: (float(weights @ (np.exp(x) - x)), weights * np.expm1(x))


_TENTHS = np.arange(1, 11) / 10
FUNCTIONS = {
    "biggs": Function(
        "Biggs EXP6", _squared(_least_squares.biggs), [10, 10, 1, 1, 10, 1], 0, [1, 10, 1, 5, 4, 3]
    ),
    "gaussian": Function("Gaussian", _squared(_least_squares.gaussian), [0] * 3, 1.12793e-8),
    "box": Function("Box 3-D", _squared(_least_squares.box), [0, 10, 20], 0),
    "penalty1": Function("Penalty I", _squared(_least_squares.penalty_1), [1] * 10, 7.08765e-5),
    "penalty2": Function("Penalty II", _squared(_least_squares.penalty_2), [0.5] * 4, 9.37629e-6),
    "trigonometric": Function(
        "Trigonometric", _squared(_least_squares.trigonometric), [1, 0] * 5, 0
    ),
    "beale": Function("Beale", _squared(_least_squares.beale), [1, 1], 0, [3, 0.5]),
    "chebyquad": Function(
        "Chebyquad", _squared(_least_squares.chebyquad), [i / 11 for i in range(1, 11)], 6.50395e-3
    ),
    "convex1": Function("Strictly convex 1", _convex(np.ones(10)), _TENTHS.tolist(), 10, [0] * 10),
    "convex2": Function("Strictly convex 2", _convex(_TENTHS), [1] * 10, 5.5, [0] * 10),
}


class Observed(Problem):
    """Each observation adds new normal noise to the value, or to each entry of the gradient."""

    n_max = 3
    provides = frozenset({Feature.GRADIENT})

    def __init__(self, function: Function, sigma: float) -> None:
        self.function, self.sigma, self.dimension = function, sigma, len(function.x0)
        self.minimum = function.minimum
        self.minimiser = None if function.minimiser is None else np.array(function.minimiser, float)

    def true_objective(self, x: Array) -> float:
        """Return the function without noise."""
        return self.function.value_and_gradient(np.asarray(x, dtype=np.float64))[0]

    def open(self, seed: int, meter: Meter) -> Objective:
        """Prepare a run."""
        return _Opened(self, np.random.default_rng(seed), meter)


@attrs.frozen
class _Opened(Objective):
    problem: Observed
    rng: "np.random.Generator"
    meter: Meter

    def at(self, x: Array, stream: int, smoothing: float) -> Evaluation:
        return _Observations(self, x)


class _Observations(MeanEvaluation):
    def __init__(self, opened: _Opened, x: Array) -> None:
        super().__init__()
        self._opened, self._x = opened, x

    def batches(self, start: int, stop: int, gradient: bool) -> Iterator[Batch]:
        opened, count = self._opened, stop - start
        opened.meter.charge(values=0 if gradient else count, gradients=count if gradient else 0)
        value, slope = opened.problem.function.value_and_gradient(self._x)
        noise = opened.rng.normal(0, opened.problem.sigma, (count, slope.size if gradient else 1))
        yield Batch(count, None, slope + noise) if gradient else Batch(count, value + noise[:, 0])


def build(name: str, sigma: float) -> tuple[Observed, Array]:
    """Return a problem and its start."""
    return Observed(FUNCTIONS[name], sigma), np.array(FUNCTIONS[name].x0, dtype=np.float64)
