"""Stored data, for a plugin's problem that does not take its rows as draws."""

from typing import Any

from vssframe._kernel.arrays import IntArray
from vssframe._problems.draws.table import Table


class Records:
    """An array with `size` rows, or a tuple, named tuple or dict of such. Errors call it `name`."""

    def __init__(self, data: Any, name: str) -> None:
        self._table = Table(data, name).computed()
        self.size = self._table.size

    def take(self, index: IntArray) -> Any:
        """Return a copy of these rows, in the form in which the data was given."""
        return self._table.rows(index)

    def digest(self) -> str | None:
        """Return a fingerprint for `Problem.checkpoint_facts`; None for arrays of objects."""
        return self._table.digest()
