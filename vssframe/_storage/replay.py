"""Recording what a problem answers, and answering from the record when the run is made again.

A run is decided by its seed and by the problem's answers. Replaying those brings every component
to the state that it had, whatever that state is made of, without evaluating anything. Only an
evaluation that is asked something new first works out its earlier answers again, uncounted. What
the problem kept in its memo, such as replications, is not repeated even for that.
"""

import hashlib
import math
import weakref
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np

from vssframe._kernel.arrays import Array, IntArray
from vssframe._kernel.context import Meter, uncharged
from vssframe._kernel.problem import Evaluation, Objective, Uncertainty
from vssframe._storage.checkpoint_file import Record


class ReplayMismatch(Exception):  # noqa: N818 - a signal, never seen by a caller
    """The run does not take the recorded path to the last recorded iterate."""


def record_key(*things: Any) -> str:
    """Return a short name for some numbers and arrays."""
    digest = hashlib.blake2b(digest_size=12)
    for thing in things:
        is_array = isinstance(thing, np.ndarray)
        digest.update(thing.astype("<f8").tobytes() if is_array else f"|{thing}|".encode())
    return digest.hexdigest()


@attrs.define(eq=False)
class _Backlog:
    """The questions at one x that the record answered, each with the counts before it."""

    x: Array
    questions: list[tuple[Callable[[], Any], tuple[int, int]]] = attrs.Factory(list)


class Replay(Objective):
    """Plays the recorded `entries`, answers and iterates in order, and then records new ones."""

    def __init__(
        self,
        objective: Objective,
        meter: Meter,
        entries: Iterable[Record],
        write: Callable[[Record], None],
    ) -> None:
        self._objective, self._meter, self._write = objective, meter, write
        self._entries = deque(entries)
        self.played, self._worst = 0, -math.inf
        self._backlogs: weakref.WeakValueDictionary[Any, _Backlog] = weakref.WeakValueDictionary()
        self.recording = True

    @property
    def is_live(self) -> bool:
        """Whether everything recorded has been played."""
        return not self._entries

    def at(self, x: Array, stream: int, smoothing: float) -> Evaluation:
        """Return the problem's evaluation behind the record."""
        # A problem may share work among the smoothings of one x, so they catch up together.
        backlog = self._backlogs.setdefault((id(x), stream), _Backlog(x))
        evaluation = self._objective.at(x, stream, smoothing)
        return _Replayed(self, evaluation, (x, stream, float(smoothing)), backlog)

    def expect_values(self, wanted: Sequence[tuple[Evaluation, int]]) -> None:
        """Pass it on, once the record has no more answers."""
        if self.is_live:
            own = [(one.caught_up(), size) for one, size in wanted if isinstance(one, _Replayed)]
            self._objective.expect_values(own)

    def answer(self, key: str, ask: Callable[[], Any], backlog: _Backlog, at: Record | None) -> Any:
        """Return the recorded answer that is due, or else ask and record. A value has an `at`."""
        meter = self._meter
        before, failures = (meter.nfev, meter.njev), (meter.failures, meter.last_failure)
        if self.recording and (entry := self.next(key)):
            meter.charge(entry["nfev"] - meter.nfev, entry["njev"] - meter.njev)
            meter.failures, meter.last_failure = entry.get("failures", failures)
            self.advance()
            backlog.questions.append((ask, before))
            self._is_worst(entry["answer"], at)
            return entry["answer"]
        self.catch_up(backlog)
        answer = stored = ask()
        if isinstance(answer, Uncertainty):
            stored = {"variance": answer.variance, "bias": answer.bias}
        if self.recording:
            counts: Record = {"nfev": int(meter.nfev), "njev": int(meter.njev)}
            if meter.failures > failures[0]:
                counts["failures"] = meter.failures, meter.last_failure
            place = {"at": at} if self._is_worst(answer, at) else {}
            self._write({"kind": "answer", "key": key, "answer": stored, **counts, **place})
        return answer

    def _is_worst(self, value: float, at: Record | None) -> bool:
        if at is None or value < self._worst or self._objective.revision() is not None:
            return False
        self._worst = math.inf if math.isnan(value) else value
        return True

    def catch_up(self, backlog: _Backlog) -> None:
        """Have the problem work out the answers that were replayed for it."""
        while backlog.questions:
            ask, counts = backlog.questions.pop(0)
            with uncharged(self._meter):
                self._meter.nfev, self._meter.njev = counts
                ask()

    def next(self, key: str) -> Record | None:
        """Return the entry that is due, if it has this key. None means that the run is live."""
        if not self._entries:
            return None
        if self._entries[0]["key"] == key:
            return self._entries[0]
        if any(entry["kind"] == "iterate" for entry in self._entries):
            raise ReplayMismatch
        self._entries.clear()
        self._write({"kind": "rewind", "keep": self.played})
        return None

    def advance(self) -> None:
        """Count the entry that was due as played."""
        self._entries.popleft()
        self.played += 1


@attrs.frozen(eq=False)
class _Replayed(Evaluation):
    _replay: Replay
    _evaluation: Evaluation
    _place: tuple[Array, int, float]
    _backlog: _Backlog

    def value(self, size: int) -> float:
        value: float = self._ask("value", size)
        return value

    def gradient(self, size: int) -> Array:
        return np.asarray(self._ask("gradient", size))

    def uncertainty(self, sizes: IntArray) -> Uncertainty:
        evaluation, answer = self._evaluation, self._ask("uncertainty", sizes)
        values = partial(self._ask, "values", sizes, lambda s: evaluation.uncertainty(s).values())
        return attrs.evolve(_as_uncertainty(answer, sizes), values=values)

    def gradient_uncertainty(self, size: int) -> Uncertainty:
        return _as_uncertainty(self._ask("gradient_uncertainty", size), np.array([size]))

    def gradient_covariance(self, size: int) -> Array | None:
        covariance: Array | None = self._ask("gradient_covariance", size)
        return covariance

    def gradient_variances(self, size: int) -> Array | None:
        variances: Array | None = self._ask("gradient_variances", size)
        return variances

    def hessian(self, size: int) -> Array:
        return np.asarray(self._ask("hessian", size))

    def curvature(self, size: int) -> Array:
        return np.asarray(self._ask("curvature", size))

    def revised(self) -> Evaluation:
        return attrs.evolve(self, evaluation=self._evaluation.revised())

    def stated(self) -> tuple[Array, Evaluation] | None:
        found = self._evaluation.stated()
        return found and (found[0], attrs.evolve(self, evaluation=found[1]))

    def unwrapped(self) -> Evaluation:
        return self.caught_up().unwrapped()

    def caught_up(self) -> Evaluation:
        self._replay.catch_up(self._backlog)
        return self._evaluation

    def _ask(self, question: str, size: Any, method: Callable[[Any], Any] | None = None) -> Any:
        ask = partial(method or getattr(self._evaluation, question), size)
        (x, stream, smoothing), at = self._place, None
        if question == "value":
            at = {"x": x, "stream": int(stream), "smoothing": smoothing, "sample_size": int(size)}
        return self._replay.answer(record_key(*self._place, question, size), ask, self._backlog, at)


def _as_uncertainty(answer: Uncertainty | Record, sizes: IntArray) -> Uncertainty:
    return answer if isinstance(answer, Uncertainty) else Uncertainty(sizes, **answer)


class RecordedMemo:
    """The kernel's `Memo`, on the ``part`` records of a checkpoint."""

    def __init__(self, records: Iterable[Record], write: Callable[[Record], None]) -> None:
        self._known = {(record["key"], *record["span"]): record for record in records}
        self._write = write

    def recall(self, request: tuple[Any, ...], span: tuple[int, int]) -> Mapping[str, Any] | None:
        """Return what an earlier run kept, or None."""
        return self._known.get((record_key(*request), *span)) if self._known else None

    def keep(
        self, request: tuple[Any, ...], span: tuple[int, int], content: Mapping[str, Any]
    ) -> None:
        """Record a new piece."""
        own = {"kind": "part", "key": record_key(*request), "span": [int(end) for end in span]}
        self._write({**content, **own})
