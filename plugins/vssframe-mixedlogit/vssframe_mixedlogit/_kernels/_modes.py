"""Where each person's posterior peaks, and how sharply, by Gauss-Newton steps.

The variables are the coordinates of `_placing`. The result only guides the draws, so three
liberties cost no accuracy: every coordinate's prior counts as standard normal, the corner of a
censored coefficient is rounded, and a nest's curvature is that of a choice within it.
"""

import math
from typing import Any

from vssframe_mixedlogit._kernels._compile import Compiled, Form
from vssframe_mixedlogit._kernels._lanes import log, maximum, minimum, sqrt
from vssframe_mixedlogit._kernels._layout import Model, Table
from vssframe_mixedlogit._kernels._placing import SPREAD, bounded
from vssframe_mixedlogit._kernels._situations import Nests, logit
from vssframe_mixedlogit._kernels._tastes import Tastes, exponential
from vssframe_mixedlogit._kernels._tracing import Scratch, span, variable, when, where
from vssframe_mixedlogit._specification._distributions import CENSORED, LINEAR, NORMAL, TRIANGULAR

_MOST_TRIALS = 60
_DECREMENT = 1e-6  # The square of the last step, in posterior standard deviations.
_SUFFICIENT_RISE = 0.2
_ROUNDING = 0.04  # The square of a corner's width, over the latent value's variance.


@Compiled
def find_modes(
    form: Form, table: Table, model: Model, spans: Any, values: Any, scratch: Any,
    modes: Any, roots: Any,
) -> None:  # fmt: skip
    """Move each person's row of `modes` to the peak, and write the curvature's Cholesky factor.

    A person whose likelihood is not finite is left as found. It is compiled with a single lane.
    """
    room = Scratch(scratch)
    tastes = Tastes(form._replace(drawn=True), table, model, room)
    random, trial, step = tastes.random, tastes.z, room.take(tastes.random)
    for person in span(spans.size // 2):
        tastes.meet(values, person)
        posterior = _Posterior(tastes, spans + 2 * person, Scratch(room.take(0)))
        mode, root = modes + person * random, roots + person * random * random
        best, length, decrement = variable(-math.inf), variable(0.0), variable(0.0)
        for _ in span(_MOST_TRIALS):
            with when((length == 0.0) | (decrement > _DECREMENT)):
                for k in span(random):
                    trial[k] = where(length > 0.0, mode[k] + length * step[k], mode[k])
                height = posterior.height()
                rises = height > best + _SUFFICIENT_RISE * length * decrement
                longer = where(length > 0.0, minimum(2.0 * length, 1.0), 1.0)
                length.set(where(rises, longer, where(length > 0.0, 0.5 * length, 1.0)))
                with when(rises):
                    best.set(height)
                    for k in span(random):
                        mode[k] = trial[k]
                    decrement.set(posterior.newton_step(root, step))


class _Posterior:
    """One person's log-posterior at the coordinates ``tastes.z``, with its slope and curvature."""

    def __init__(self, tastes: Tastes, situations: Any, room: Scratch) -> None:
        self.tastes, self.situations = tastes, (situations[0], situations[1])
        random, starts = tastes.random, tastes.table.situation_starts
        first, last = starts[situations[0]], starts[situations[1]]
        self.slope, self.mean, self.nests = (
            room.take(random),
            room.take(random),
            Nests(tastes, room),
        )
        self.curvature = room.take(random * random)
        self.constants, self.values = (room.take(last - first) + -first for _ in range(2))
        # The derivatives by the coordinates, in a row for each random column and for each utility.
        self.of_tastes = room.take(random * random) + -tastes.fixed * random
        self.of_rows = room.take((last - first) * random) + -first * random
        for row in span(first, last):
            self.constants[row] = tastes.constant(row)

    def height(self) -> Any:
        """Return the value, and leave the derivatives."""
        random, point, height = self.tastes.random, self.tastes.z, variable(0.0)
        for k in span(random):
            height -= 0.5 * point[k] * point[k]
            self.slope[k] = -point[k]
            for j in span(k + 1):
                self.curvature[k * random + j] = where(j == k, 1.0, 0.0)
        self._find_tastes()
        for situation in span(*self.situations):
            height += self._add_choice(situation)
        return height

    def _find_tastes(self) -> None:
        own, model = self.tastes, self.tastes.model
        random, tastes = own.random, own.tastes
        for k in span(own.fixed, own.columns):
            tastes[k] = own.theta[k]
            for j in span(random):
                self.of_tastes[k * random + j] = 0.0
        for k, j, spread in own.spreads():
            variate, slope, kind = variable(own.z[j]), variable(1.0), model.variates[j]
            with when(kind != NORMAL):
                within, tails = bounded(own.z[j], kind)
                variate.set(within)
                steepness = where(kind == TRIANGULAR, 0.5 * sqrt(tails), tails)
                slope.set(steepness * (1.0 - 0.5 * tails) / SPREAD)
            tastes[k] += spread * variate
            self.of_tastes[k * random + j] = spread * slope
        for k in span(own.fixed, own.columns):
            with when(model.shapes[k] != LINEAR):
                row, square = self.of_tastes + k * random, variable(tastes[k] * tastes[k] + 1e-300)
                for j in span(random):
                    square += _ROUNDING * row[j] * row[j]
                rounded, is_censored = 0.5 * (tastes[k] + sqrt(square)), model.shapes[k] == CENSORED
                tastes[k] = where(is_censored, rounded, exponential(tastes[k], model.shapes[k]))
                for j in span(random):
                    row[j] *= where(is_censored, rounded / sqrt(square), tastes[k])

    def _add_choice(self, situation: Any) -> Any:
        """Add the derivatives of the choice's log-probability, and return that itself."""
        form, table, random = self.tastes.form, self.tastes.table, self.tastes.random
        rows = table.situation_starts[situation], table.situation_starts[situation + 1]
        values, mean, top = self.values, self.mean, self._find_utilities(situation, rows)
        count, logarithm = table.counts[situation] if form.counted else 1.0, variable(0.0)
        if form.nested:
            logarithm += self.nests.choose(rows, values, table.chosen_nests[situation])
        else:
            probability = logit(rows, values, top, lambda top: logarithm.set(-top))
            logarithm += log(probability) + 0.0 * probability
        for k in span(random):
            first = variable(0.0)
            for row in span(*rows):
                first += values[row] * self.of_rows[row * random + k]
            mean[k] = first
            self.slope[k] -= count * first
            for j in span(k + 1):
                second = variable(-mean[k] * mean[j])
                for row in span(*rows):
                    own = self.nests.lambda_of(self.nests.of(row)) if form.nested else 1.0
                    slopes = self.of_rows + row * random
                    second += values[row] / own * slopes[k] * slopes[j]
                self.curvature[k * random + j] += count * second
        return count * logarithm

    def _find_utilities(self, situation: Any, rows: tuple[Any, Any]) -> Any:
        """Write them and their derivatives, and return the largest, or 0."""
        tastes, random, top = self.tastes, self.tastes.random, variable(0.0)
        is_multiplied = tastes.form.multiplied
        price, scale = tastes.factors(situation) if is_multiplied else (1.0, 1.0)
        for row in span(*rows):
            inner, x = tastes.utility(row, self.constants[row]), tastes.random_entries(row)
            self.values[row] = inner * (price * scale)
            top.set(maximum(top, self.values[row]))
            for j in span(random):
                slope = variable(0.0)
                for k in span(tastes.fixed, tastes.columns):
                    by = (
                        where(k == tastes.model.price, inner, price * x[k])
                        if is_multiplied
                        else x[k]
                    )
                    slope += by * self.of_tastes[k * random + j]
                self.of_rows[row * random + j] = scale * slope
        return top

    def newton_step(self, root: Any, step: Any) -> Any:
        """Write the lower factor and the step, and return the step's square in that metric."""
        random, decrement = self.tastes.random, variable(0.0)
        for k in span(random):
            step[k] = self.slope[k]
            for j in span(k + 1):
                entry = variable(self.curvature[k * random + j])
                for i in span(j):
                    entry -= root[k * random + i] * root[j * random + i]
                with when(j < k):
                    root[k * random + j] = entry / root[j * random + j]
                    step[k] -= root[k * random + j] * step[j]
                with when(j == k):  # The prior keeps a pivot at 1 or more, but for rounding.
                    root[k * random + k] = sqrt(maximum(entry, 1.0))
            step[k] /= root[k * random + k]
            decrement += step[k] * step[k]
        for back in span(random):
            k = random - 1 - back
            for j in span(k + 1, random):
                step[k] -= root[j * random + k] * step[j]
            step[k] /= root[k * random + k]
        return decrement
