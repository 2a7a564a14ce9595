"""A user's functions and draws, opened for one run and evaluated in cache-sized chunks."""

import weakref
from collections.abc import Callable, Iterator
from functools import partial

from vssframe._box import Box
from vssframe._differences import Stencil
from vssframe._draws import Draws
from vssframe._mean import Batch, MeanEvaluation
from vssframe._meter import Meter
from vssframe._problem import Evaluation, Objective
from vssframe._types import Array
from vssframe._user_functions import UserFunctions

_CHUNK_BYTES = 2**19
_SMALLEST_CHUNK = 16
_LARGEST_CHUNK = 8192


class UserObjective(Objective):
    """Keeps the main stream, and any other for as long as an evaluation uses it."""

    def __init__(
        self,
        functions: UserFunctions,
        open_stream: Callable[[int], Draws],
        box: Box | None,
        meter: Meter,
    ) -> None:
        self.functions, self.box, self.meter = functions, box, meter
        self._open_stream = open_stream
        self._main = open_stream(0)
        self._streams = weakref.WeakValueDictionary({0: self._main})
        self.bytes_per_draw = self._main.bytes_per_draw()

    def at(self, x: Array, stream: int, smoothing: float) -> Evaluation:
        """Return the lazy evaluation at `x`."""
        draws = self._streams.get(stream)
        if draws is None:
            draws = self._streams[stream] = self._open_stream(stream)
        return _UserEvaluation(self, draws, x, smoothing)


class _UserEvaluation(MeanEvaluation):
    def __init__(self, objective: UserObjective, draws: Draws, x: Array, smoothing: float) -> None:
        super().__init__()
        self._objective, self._draws, self._x, self._mu = objective, draws, x, smoothing

    def batches(self, start: int, stop: int, gradient: bool) -> Iterator[Batch]:
        functions, meter, count = self._objective.functions, self._objective.meter, stop - start
        x, take = self._x, self._draws.take
        if functions.jac is True:
            meter.charge(values=count, gradients=count)
            for a, b in self._chunks(start, stop):
                yield Batch(b - a, *functions.both(x, take(a, b), b - a, self._mu))
        elif not gradient:
            meter.charge(values=count)
            for a, b in self._chunks(start, stop):
                yield Batch(b - a, values=self._values_at(a, b, x))
        elif functions.jac is None:
            stencil = Stencil.around(x, self._objective.box)
            meter.charge(values=count * stencil.evaluations)
            for a, b in self._chunks(start, stop):
                yield Batch(b - a, None, stencil.gradients(partial(self._values_at, a, b), b - a))
        else:
            meter.charge(gradients=count)
            for a, b in self._chunks(start, stop):
                yield Batch(b - a, None, functions.gradients(x, take(a, b), b - a, self._mu))

    def _values_at(self, start: int, stop: int, x: Array) -> Array:
        xi = self._draws.take(start, stop)
        return self._objective.functions.values(x, xi, stop - start, self._mu)

    def _chunks(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        fitting = _CHUNK_BYTES // (self._objective.bytes_per_draw + self._x.nbytes)
        length = min(max(fitting, _SMALLEST_CHUNK), _LARGEST_CHUNK)
        return ((a, min(a + length, stop)) for a in range(start, stop, length))
