"""The fused kernel: each person's simulated likelihood and its derivatives, in one pass.

A block of draws goes through all of a person's situations together. A draw's likelihood is held as
``product * exp(logarithm)``. Whatever could overflow or underflow goes to the logarithm.

In a linear model, the score of a fixed coefficient follows from each row's weighted probability,
summed over the draws, so it costs nothing per draw.
"""

import math
from typing import Any

from vssframe_mixedlogit._kernels._compile import Compiled, Form
from vssframe_mixedlogit._kernels._hessian import add_hessian, find_curvature
from vssframe_mixedlogit._kernels._lanes import (
    exp,
    head,
    in_any_lane,
    largest,
    log,
    maximum,
    minimum,
    total,
)
from vssframe_mixedlogit._kernels._layout import Model, Table, entries_of
from vssframe_mixedlogit._kernels._moving import (
    add_moving_curvature,
    add_moving_hessian,
    add_moving_scores,
)
from vssframe_mixedlogit._kernels._situations import Nests, logit
from vssframe_mixedlogit._kernels._tastes import Tastes
from vssframe_mixedlogit._kernels._tracing import REAL, Scratch, lanes, span, variable, when, where
from vssframe_mixedlogit._specification._distributions import LINEAR

# Columns of the output. With L the likelihood of a draw, times its importance weight if it has one,
# and w = L / exp(SCALE), they hold the sums over the draws of w, of w squared, and of w times the
# gradient of log L.
SCALE, WEIGHT, SQUARE, SCORES = 0, 1, 2, 3
# What follows the scores: nothing; in a linear model, the lower triangle of L's Hessian over
# exp(SCALE); w times each random taste, then times its square; or w times each of a placed draw's
# offsets, then times the products of two vectors. The second is the offsets and the scores by the
# latent values, and the first leaves out those of fixed coefficients.
GRADIENT, HESSIAN, MOMENTS, SHAPE = range(4)

_SMALL_PRODUCT = 1e-100


def output_width(task: int, model: Model) -> int:
    """Return the number of columns that `simulate` writes."""
    slots, random = model.owner.size, model.variates.size
    shape = random + 2 * random * (random + model.shapes.size)
    return int(SCORES + slots + (0, math.comb(slots + 1, 2), 2 * random, shape)[task])


def scratch_lanes(task: int, most_rows: int, model: Model) -> int:
    """Return a size of `workspace` that is enough for any kernel."""
    columns, random, slots = model.shapes.size, model.variates.size, model.owner.size
    matrices = (random + 2) * (columns + random + most_rows) + columns**2 * (task == HESSIAN)
    vectors = 5 * (columns + random + model.lambdas.size + 1) + 2 * most_rows + slots
    return int(matrices + vectors + output_width(task, model))


@Compiled
def simulate(
    form: Form, table: Table, model: Model, spans: Any, values: Any, block: Any,
    task: Any, scratch: Any, out: Any,
) -> None:  # fmt: skip
    """Fill a row of `out` for each person, whose situations are a row of `spans`.

    The slots' `values` have a row for each person, or one for all. The draws are a `Block`.
    """
    people = spans.size // 2
    width, room = out.size // people, Scratch(scratch)
    tastes = Tastes(form, table, model, room)
    for person in span(0, people, model.classes if form.abreast > 1 else 1):
        tastes.meet(values, person)
        own = _Person(tastes, spans + 2 * person, block, person, task, width, Scratch(room.take(0)))
        for begin in span(0, block.counts[person], form.width) if form.drawn else [0]:
            own.add_draws(begin, block.counts[person] - begin)
        (own.write if form.drawn else own.write_lanes)(out + person * width)


class _Person:
    """The sums over one person's draws."""

    def __init__(
        self, tastes: Tastes, situations: Any, block: Any, person: Any,
        task: Any, width: Any, room: Scratch,
    ) -> None:  # fmt: skip
        self.tastes, self.form, self.table, self.task = tastes, tastes.form, tastes.table, task
        columns, random, starts = tastes.columns, tastes.random, tastes.table.situation_starts
        self.situations = situations[0], situations[1]
        self.rows = first, last = starts[situations[0]], starts[situations[1]]
        before = block.edges[person] - block.edges[0]
        self.stride = block.edges[person + 1] - block.edges[person]
        self.draws, self.offsets = block.draws + before * random, block.offsets + before * random
        self.importance, self.is_placed = block.logs + before, block.logs.size > 0
        self.response = block.responses + person * (random + 1) * columns

        # Whether the fixed coefficients' scores come from `row_sums`, which continue `sums`.
        self.can_defer = self.form.drawn and self.form.is_linear
        self.defers = (task != HESSIAN) & (task != SHAPE)
        self.count = width - SCORES
        self.sums, self.row_sums = room.take(width) + SCORES, room.take(last - first) + -first
        self.summed = self.count + (where(self.defers, last - first, 0) if self.can_defer else 0)
        self.slopes, self.inner = (room.take(last - first) + -first for _ in range(2))
        self.constants = room.take(last - first)
        self.constants = (self.constants.of(REAL) if self.form.drawn else self.constants) + -first
        self.scores, self.nests = room.take(columns), Nests(tastes, room)
        self.spare, self.pairs = room.take((random + 1) * (columns + random)), room.take(0)

        for row in span(*self.rows):
            self.constants[row] = tastes.constant(row)
        for k in span(self.summed):
            self.sums[k] = 0.0
        self.scale = variable(-math.inf)
        self.weights, self.squares = variable(lanes(0.0)), variable(lanes(0.0))

    def add_draws(self, begin: Any, used: Any) -> None:
        """Take in the block from draw `begin` on, of which `used` lanes count."""
        tastes, scores, model = self.tastes, self.scores, self.tastes.model
        tastes.draw(self.draws + begin, self.stride, used)
        self.product, self.logarithm = variable(lanes(1.0)), variable(lanes(0.0))
        self.of_price = variable(lanes(0.0))
        # The first column whose score is found for each draw.
        scored = where(self.defers, tastes.fixed, 0) if self.can_defer else 0
        for k in span(tastes.fixed):
            scores[k] = 0.0
        if self.form.drawn:
            with when(self.is_placed):
                self.logarithm.set(head(self.importance.lanes(begin)[0], used))
        for situation in span(*self.situations):
            self._add_choice(situation)
        weight = self._weigh(begin, used) if self.form.drawn else self.product
        self._find_scores(weight)
        if self.form.is_linear:
            with when(self.task == HESSIAN):
                find_curvature(tastes, self.situations, self.slopes, scores, self.spare, self.pairs)
        if self.form.drawn:
            with when(self.is_placed):
                add_moving_scores(tastes, self.response, self.spare, scores)
            scored = where(self.is_placed, 0, scored)
            self._add_moments(weight, begin)
        if self.form.is_linear:
            with when(self.task == HESSIAN):
                self._add_hessian(weight)
        for p in span(scored, tastes.slots):
            self.sums[p] += weight * scores[model.owner[p]] * tastes.z[model.factor[p]]

    def _add_choice(self, situation: Any) -> None:
        """Multiply the likelihood by a choice's, and leave minus its log's `slopes` by utility."""
        form, table, slopes = self.form, self.table, self.slopes
        rows = table.situation_starts[situation], table.situation_starts[situation + 1]
        count, top = table.counts[situation] if form.counted else 1.0, variable(lanes(0.0))
        price, scale = self.tastes.factors(situation) if form.multiplied else (1.0, 1.0)
        for row in span(*rows):
            utility = self.tastes.utility(row, self.constants[row])
            if form.multiplied:
                self.inner[row], utility = utility, utility * (price * scale)
            slopes[row] = utility
            top.set(maximum(top, utility))
        if form.nested:
            self.logarithm += count * self.nests.choose(rows, slopes, table.chosen_nests[situation])
            self.nests.add_scores(table.chosen_nests[situation], count, self.scores)
        else:
            shift = self.logarithm
            self.product *= logit(rows, slopes, top, lambda top: shift.set(shift - count * top))
            with when(in_any_lane(self.product < (math.inf if form.counted else _SMALL_PRODUCT))):
                self.logarithm += count * log(self.product) + 0.0 * self.product  # For a NaN.
                self.product.set(1.0)
        if form.multiplied or form.counted:
            of_factor = variable(lanes(0.0))
            for row in span(*rows):
                if form.multiplied:
                    of_factor -= count * slopes[row] * self.inner[row]
                slopes[row] *= count * price * scale
        if form.multiplied:
            self.of_price += of_factor * scale
            with when(table.scales[situation] >= 0):
                self.scores[table.scales[situation]] += of_factor * price

    def _weigh(self, begin: Any, used: Any) -> Any:
        """Return the draws' likelihoods over ``exp(scale)``, which rises to the largest so far."""
        highest, weight = largest(self.logarithm), variable(self.product)
        with when(highest > self.scale):
            with when(begin > 0):
                shrink = exp(self.scale - highest)
                self.weights *= shrink
                self.squares *= shrink * shrink
                for k in span(self.summed):
                    self.sums[k] *= shrink
            self.scale.set(highest)
        with when(in_any_lane(~(self.logarithm == self.scale))):
            weight *= exp(self.logarithm - self.scale)
        weight = head(lanes(weight), used, 0.0)
        self.weights += weight
        self.squares += weight * weight
        return weight

    def _find_scores(self, weight: Any) -> None:
        """Complete the `scores` by the latent values."""
        tastes, scores, slopes = self.tastes, self.scores, self.slopes

        def of_fixed() -> None:
            for row in span(*self.rows):
                slope = slopes[row]
                for k, x in entries_of(self.table, row, tastes.random):
                    scores[k] -= x * slope

        if self.can_defer:
            with when(self.defers):
                for row in span(*self.rows):
                    self.row_sums[row] += weight * slopes[row]
            with when(~self.defers):
                of_fixed()
        else:
            of_fixed()
        for k in span(tastes.fixed, tastes.columns):
            score = variable(lanes(0.0))
            for row in span(*self.rows):
                score -= tastes.random_entries(row)[k] * slopes[row]
            scores[k] = score
        if self.form.multiplied:
            with when(tastes.model.price >= 0):
                scores[tastes.model.price] = self.of_price
        for k in span(tastes.fixed, tastes.columns):
            with when(tastes.model.shapes[k] != LINEAR):
                scores[k] *= tastes.slopes[k]

    def _add_hessian(self, weight: Any) -> None:
        tastes, triangle = self.tastes, self.sums + self.tastes.slots
        if self.form.drawn:
            with when(self.is_placed):
                add_moving_curvature(tastes, self.response, self.spare, self.pairs)
                add_moving_hessian(tastes, self.response, self.scores, weight, triangle)
        add_hessian(tastes, self.pairs, self.scores, weight, triangle)

    def _add_moments(self, weight: Any, begin: Any) -> None:
        tastes, vector = self.tastes, self.spare
        random, extra = tastes.random, self.sums + tastes.slots
        with when(self.task == MOMENTS):
            for k in span(random):
                taste = tastes.tastes[tastes.fixed + k]
                extra[k] += weight * taste
                extra[random + k] += weight * taste * taste
        with when(self.task == SHAPE):
            length = random + tastes.columns
            for k in span(random):
                vector[k] = self.offsets.lanes(k * self.stride + begin)[0]
                extra[k] += weight * vector[k]
            for k in span(tastes.columns):
                vector[random + k] = self.scores[k]
            for k in span(2 * random):
                weighted = weight * vector[where(k < random, k, k + tastes.fixed)]
                for j in span(length):
                    extra[random + k * length + j] += weighted * vector[j]

    def write_lanes(self, out: Any) -> None:
        """Give each class that is abreast its own row."""
        rows, width = self.sums + -SCORES, self.count + SCORES
        rows[SCALE], rows[WEIGHT], rows[SQUARE] = (
            self.logarithm,
            self.product,
            self.product * self.product,
        )
        for lane in span(minimum(self.tastes.model.classes, self.form.abreast)):
            for k in span(width):
                out[lane * width + k] = rows.of(REAL)[k * self.form.abreast + lane]

    def write(self, out: Any) -> None:
        """Sum over the lanes."""
        tastes, model = self.tastes, self.tastes.model
        out[SCALE], out[WEIGHT], out[SQUARE] = self.scale, total(self.weights), total(self.squares)
        for k in span(self.count):
            out[SCORES + k] = total(self.sums[k])
        for p in span(where(self.is_placed, tastes.slots, 0)):
            moved = self.response[model.factor[p] * tastes.columns + model.owner[p]]
            out[SCORES + p] += out[WEIGHT] * moved
        if self.can_defer:
            with when(self.defers & (tastes.fixed > 0)):
                for row in span(*self.rows):
                    share = total(self.row_sums[row])
                    for k, x in entries_of(self.table, row, tastes.random):
                        out[SCORES + k] -= x * share
