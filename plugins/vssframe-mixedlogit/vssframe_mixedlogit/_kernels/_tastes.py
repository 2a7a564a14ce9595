"""From a block of draws to the coefficients and the utilities.

A taste is its latent value put through its shape. In willingness-to-pay space, the price has the
coefficient -1, and the taste of its column is a factor on the whole utility.
"""

from collections.abc import Iterator
from typing import Any

from vssframe_mixedlogit._kernels._compile import Form
from vssframe_mixedlogit._kernels._lanes import exp, head, minimum
from vssframe_mixedlogit._kernels._layout import Model, Table, entries_of
from vssframe_mixedlogit._kernels._tracing import REAL, Scratch, lanes, span, variable, when, where
from vssframe_mixedlogit._specification._distributions import CENSORED, EXPONENTIAL, LINEAR


def exponential(latent: Any, shape: Any) -> Any:
    """Return a lognormal taste of either sign, which is also its slope."""
    return exp(minimum(latent, 200.0)) * where(shape == EXPONENTIAL, 1.0, -1.0)


class Tastes:
    """The variates `z` of a block of draws, their `tastes`, and the `slopes` of those not linear.

    A coefficient that is the same in every draw costs nothing per draw: its part of a utility is
    found once for each person.
    """

    def __init__(self, form: Form, table: Table, model: Model, room: Scratch) -> None:
        self.form, self.table, self.model = form, table, model
        self.columns, self.slots = model.shapes.size, model.owner.size
        self.random = model.variates.size if form.drawn else 0
        self.fixed = self.columns - self.random
        self.z = room.take(self.random + 1)
        self.tastes, self.slopes = room.take(self.columns), room.take(self.columns)
        self.z[self.random] = 1.0
        self._gathered = room.take(self.slots)

    def meet(self, values: Any, member: Any) -> None:
        """Take up a member's slots, and those abreast of it. One row may stand for everyone's."""
        self.theta = values + where(values.size > self.slots, member * self.slots, 0)
        if self.form.abreast > 1:
            for lane in span(self.form.abreast):
                row = self.theta + minimum(lane, self.model.classes - 1) * self.slots
                for p in span(self.slots):
                    self._gathered.of(REAL)[p * self.form.abreast + lane] = row[p]
            self.theta = self._gathered

    def like_slot(self, start: float) -> Any:
        """Return a variable that can hold a slot's value."""
        return variable(lanes(start) if self.form.abreast > 1 else start)

    def spreads(self) -> Iterator[tuple[Any, Any, Any]]:
        """Loop over the slots that multiply a variate: their owner, factor and value."""
        for p in span(self.columns, self.slots):
            yield self.model.owner[p], self.model.factor[p], self.theta[p]

    def draw(self, draws: Any, stride: Any, used: Any) -> None:
        """Read `used` draws of each variate, which lie `stride` apart, and find their tastes."""
        if not self.form.drawn:
            return
        tastes, slopes, shapes = self.tastes, self.slopes, self.model.shapes
        for k in span(self.random):
            self.z[k] = head(draws.lanes(k * stride)[0], used)
            tastes[self.fixed + k] = self.theta[self.fixed + k]
        for k, j, spread in self.spreads():
            tastes[k] += spread * self.z[j]
        for k in span(self.fixed, self.columns):
            with when(shapes[k] == CENSORED):
                slopes[k] = where(tastes[k] > 0.0, lanes(1.0), 0.0)
                tastes[k] *= slopes[k]
            with when((shapes[k] != LINEAR) & (shapes[k] != CENSORED)):
                tastes[k] = slopes[k] = exponential(tastes[k], shapes[k])

    def of(self, k: Any) -> Any:
        """Return the taste of any column."""
        return where(k < self.fixed, lanes(self.theta[k]), self.tastes[k])

    def coefficient(self, k: Any, taste: Any) -> Any:
        """Return what multiplies a column that has this taste, before any factor on utility."""
        return where(k == self.model.price, -1.0, taste) if self.form.multiplied else taste

    def constant(self, row: Any) -> Any:
        """Return the part of a row's utility that no draw changes."""
        utility = self.like_slot(0.0)
        for k, x in entries_of(self.table, row, self.random):
            utility += x * self.coefficient(k, self.theta[k])
        return utility

    def random_entries(self, row: Any) -> Any:
        """Return a row's entries by column, of which only the random ones may be read."""
        return self.table.entries + (self.table.row_starts[row + 1] - self.columns)

    def utility(self, row: Any, constant: Any) -> Any:
        """Return a row's utility before any factor on it."""
        utility = variable(lanes(constant))
        if self.form.drawn:
            x = self.random_entries(row)
            for k in span(self.fixed, self.columns):
                utility += x[k] * self.coefficient(k, self.tastes[k])
        return utility

    def factors(self, situation: Any) -> tuple[Any, Any]:
        """Return the factors on utility: the price's taste, and the situation's scale."""
        price, scale = variable(lanes(1.0)), self.like_slot(1.0)
        with when(self.model.price >= 0):
            price.set(self.of(self.model.price))
        with when(self.table.scales[situation] >= 0):
            scale.set(self.theta[self.table.scales[situation]])
        return price, scale
