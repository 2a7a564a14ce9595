"""A checkpoint for a plugin's work that is more than one run of `minimize`."""

import os
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from vssframe._storage.files import as_path

_Answer = TypeVar("_Answer")


class Journal:
    """A checkpoint file of answers by their questions. Work that is repeated reads them from it.

    Parameters
    ----------
    path
        The file, which is locked until `close`.
    kind
        What the work is called, such as ``"fit"``.
    facts, defaults
        Numbers or text by name. A file with other `facts` is refused, and one with other `defaults`
        keeps its own. The attribute `facts` has both, as the file does.

    Examples
    --------
    >>> import contextlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for answer in (1.5, 2.5):
    ...         with contextlib.closing(Journal(f"{folder}/work", "fit", {"rows": 9})) as journal:
    ...             journal.answer(("mean", 0), lambda: answer)
    1.5
    1.5
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        kind: str,
        facts: Mapping[str, Any],
        defaults: Mapping[str, Any] | None = None,
    ) -> None:
        # Imported here, because they slow the start of every command.
        from vssframe._storage.checkpoint_file import CheckpointFile, refusal
        from vssframe._storage.replay import record_key

        path, self._key = as_path(path, "checkpoint"), record_key
        self._file = CheckpointFile(path, {"kind": kind, "facts": {**(defaults or {}), **facts}})
        header, *records = self._file.records
        self.facts: dict[str, Any] = header.get("facts", {})
        other = [name for name, value in facts.items() if self.facts.get(name) != value]
        if header["kind"] != kind or other:
            self.close()
            if header["kind"] != kind:
                raise refusal(path, f"is of a {header['kind']}, and not of a {kind}")
            raise refusal(path, f"is of another {kind}, which differs in its {other[0]}")
        self._answers = {record["key"]: record["answer"] for record in records}

    def answer(self, question: tuple[Any, ...], compute: Callable[[], _Answer]) -> _Answer:
        """Return the recorded answer, or else record that of `compute`.

        The `question` is numbers, text and arrays that decide it. An answer is a number, a float
        array, or a list of them.
        """
        if (key := self._key(*question)) in self._answers:
            answer: _Answer = self._answers[key]
            return answer
        answer = compute()
        self._file.append({"kind": "answer", "key": key, "answer": answer})
        return answer

    def close(self) -> None:
        """Flush the file and release it."""
        self._file.close()
