"""Several objectives in one run, each with its own share of the workers and of the memo."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import attrs

from vssframe.plugin import Context, Workers


@attrs.frozen
class Jobs:
    """Their jobs as one, whose tasks begin with the number of the job."""

    _jobs: tuple[Any, ...]

    def __call__(self, number: int, *task: Any) -> Any:
        return self._jobs[number](*task)


def joined(jobs: Sequence[Callable[..., Any] | None]) -> Jobs | None:
    """Return the jobs as one, or None unless every objective has one."""
    return None if None in jobs else Jobs(tuple(jobs))


@attrs.frozen
class _Workers:
    _workers: Workers
    _number: int

    @property
    def executor(self) -> Executor:
        return self._workers.executor

    def slots(self) -> int:
        return self._workers.slots()

    def map(self, tasks: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, Any]]:
        return self._workers.map([(self._number, *task) for task in tasks])


@attrs.frozen
class _Memo:
    _memo: Any
    _number: int

    def recall(self, request: tuple[Any, ...], span: tuple[int, int]) -> Any:
        return self._memo.recall((self._number, *request), span)

    def keep(
        self, request: tuple[Any, ...], span: tuple[int, int], content: Mapping[str, Any]
    ) -> None:
        self._memo.keep((self._number, *request), span, content)


@attrs.frozen
class Share:
    """The run's context as one objective sees it. It follows the changes of the whole."""

    _context: Context
    _number: int

    @property
    def workers(self) -> Workers | None:
        """Those that run this objective's job."""
        workers = self._context.workers
        return workers and _Workers(workers, self._number)

    @property
    def memo(self) -> Any:
        """The store for this objective's pieces."""
        memo = self._context.memo
        return memo and _Memo(memo, self._number)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)
