"""Stored data, for a plugin's problem that does not take its rows as draws."""

from typing import Any

from vssframe._kernel.arrays import IntArray
from vssframe._problems.draws.frames import read_frames
from vssframe._problems.draws.table import Table, row_labels


class Records:
    """Rows in any form that `Expectation` stores. There are `size`. Errors call them `name`."""

    def __init__(self, data: Any, name: str) -> None:
        read = read_frames(data)[0]
        self._table, self._labels = Table(read, name).computed(), row_labels(read, name)
        self.size = self._table.size
        self._gives_names = read is not data  # Whoever reads a frame also names its columns.

    def take(self, index: IntArray) -> Any:
        """Return a copy of these rows, in the form in which the data was given."""
        rows = self._table.rows(index)
        return self._table.named(rows) if self._gives_names else rows

    def described(self, row: int) -> str:
        """Return a sentence on a row at which a function is not finite, for `Objective.fault`."""
        return self._table.described(row, self._labels)

    def digest(self) -> str | None:
        """Return a fingerprint for `Problem.checkpoint_facts`; None for arrays of objects."""
        return self._table.digest()
