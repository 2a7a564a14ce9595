"""The slopes of the objective along some steps, and their covariance over samples."""

from collections.abc import Callable, Iterator

import attrs
import numpy as np

from vssframe._geometry.lines import Lines
from vssframe._inference.dependence import Dependence
from vssframe._kernel.arrays import Array, BoolArray, IntArray


@attrs.frozen(eq=False)
class Scores:
    """The `slopes` of some terms, and the `covariance` that the whole sample's have.

    The means of a problem's constraints follow the slopes in it, if it was given their draws.
    """

    slopes: Array
    covariance: Array

    @classmethod
    def along(
        cls,
        lines: Lines,
        steps: Array,
        is_central: BoolArray,
        dependence: Dependence,
        means: Array | None = None,
        watch: Callable[[slice, Array], None] = lambda *_: None,
    ) -> "Scores":
        """Go through the terms once. `watch` is shown the slopes of each block of them."""
        terms, count = lines.terms, len(steps)
        centre, steps = lines.fitted(steps)
        means = np.empty((terms.point.size, 0)) if means is None else means - means.mean(axis=0)
        if not terms.per_draw:  # Nothing says how the slopes vary together with the means.
            covariance = np.zeros((count + means.shape[1],) * 2)
            covariance[:count, :count] = steps @ terms.point.gradient_covariance @ steps.T
            covariance[count:, count:] = means.T @ means / len(means) ** 2
            return cls(steps @ terms.point.gradient, covariance)
        draws = slice(None) if terms.draws is None else terms.draws
        rows, means, slopes = dependence.rows()[draws], means[draws], np.zeros(count)
        shares, masses = (np.broadcast_to(a, terms.size) for a in (terms.shares, terms.masses))

        def blocks() -> Iterator[tuple[IntArray, Array]]:
            for some, found in terms.slopes(centre, steps, is_central):
                watch(some, found)
                slopes[:] += shares[some] @ found
                found = np.column_stack([found, means[some], masses[some]])
                found *= np.sqrt(shares[some, None] / terms.point.size)
                yield rows[some], found

        products = dependence.of_sum(blocks(), count)
        # The slopes are known only now, so their multiples of the masses come off only now.
        centring = np.eye(len(products) - 1, len(products))
        centring[:count, -1] = -slopes
        return cls(slopes, centring @ products @ centring.T)
