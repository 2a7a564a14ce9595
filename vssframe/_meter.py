"""The count of what a run asks of its problem, and the budget on it."""

import math


class BudgetSpent(Exception):  # noqa: N818 - a signal to the loop, never seen by a caller
    """The next evaluation would cost more than is left."""


class Meter:
    """Counts draws evaluated. A problem charges it *before* it evaluates them."""

    def __init__(self, dimension: int) -> None:
        self.nfev = 0
        self.njev = 0
        self.limit: float = math.inf
        self._dimension = dimension

    @property
    def cost(self) -> int:
        """``nfev + n * njev``: a gradient counts as one value per variable."""
        return self.nfev + self._dimension * self.njev

    def charge(self, values: int = 0, gradients: int = 0) -> None:
        """Count draws about to be evaluated, or end the run if the budget does not cover them."""
        if self.cost + values + self._dimension * gradients > self.limit:
            raise BudgetSpent
        self.nfev += values
        self.njev += gradients
