"""The draws of a fit, in the layout that the kernel reads.

A sequence's draws are made again in every evaluation, a few people at a time. That is about as
fast as reading them from memory, and takes none.
"""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import attrs
import numpy as np

from vssframe import InputError
from vssframe.plugin import Array, IntArray, require_memory, sobol_points, suggest
from vssframe_mixedlogit._draws._placement import POSTERIOR, Placement, placement_of
from vssframe_mixedlogit._draws._points import halton_points
from vssframe_mixedlogit._kernels._compile import Form
from vssframe_mixedlogit._kernels._lanes import WIDTH, workspace
from vssframe_mixedlogit._kernels._layout import Model
from vssframe_mixedlogit._kernels._placing import place_draws, placing_lanes
from vssframe_mixedlogit._kernels._threads import thread_count
from vssframe_mixedlogit._kernels._variates import SEQUENCES, fill_variates
from vssframe_mixedlogit._specification._distributions import UNIFORM, from_normals
from vssframe_mixedlogit._specification._links import of_people

_BLOCK = 2**16
_MOST_DRAWS = 2**31
_NOTHING, _NO_RESPONSES = np.empty(0), np.empty((1, 1, 1))
_DRAWN = Form(drawn=True)


class Block(NamedTuple):
    """Some people's draws, for the kernels.

    Person p has a run of `draws` for each variate, of length ``edges[p + 1] - edges[p]``, and uses
    ``counts[p]`` of it. A run may be read up to `WIDTH` entries beyond its end. Only placed draws
    have the `logs` of their weights, `offsets` from their centres, and `responses`.
    """

    draws: Array
    edges: IntArray
    counts: IntArray
    logs: Array = _NOTHING
    offsets: Array = _NOTHING
    responses: Array = _NO_RESPONSES


_Blocks = Iterator[tuple[range, Block]]


class Stream(Protocol):
    """One stream of draws for all members of classes."""

    def blocks(self, people: range, start: int, stop: int, values: Array) -> _Blocks:
        """Yield draws ``start:stop`` of `people`, each end stretched as by `Draws.sizes`.

        Placed draws depend on the kernel's `values`. A block is valid until the next is asked for.
        """


def _padded(count: Any) -> Any:
    return -(-count // WIDTH) * WIDTH


@attrs.frozen(eq=False)
class _Given:
    flat: Array
    random: int
    stride: int

    def blocks(self, people: range, start: int, stop: int, values: Array) -> _Blocks:
        draws = self.flat[people.start * self.random * self.stride + start :]
        edges = np.arange(len(people) + 1) * self.stride
        yield people, Block(draws, edges, np.full(len(people), stop - start))


class _Generated:
    def __init__(self, draws: "Draws", variates: IntArray, source: np.random.BitGenerator) -> None:
        self._variates, random = variates, variates.size
        self._layout = functools.lru_cache(2)(functools.partial(_layout, draws))
        self._sequence = SEQUENCES.index(draws.name)
        self._points = np.empty((random, 0), dtype=np.uint32)
        if draws.name != "pseudo":
            make = sobol_points if draws.name == "sobol" else halton_points
            self._points = np.ascontiguousarray(make(random, draws.most + WIDTH, source))
        self._keys = source.random_raw((draws.appearance.size, random))[draws.whose]

    def blocks(self, people: range, start: int, stop: int, values: Array) -> _Blocks:
        starts, counts, edges, room = self._layout(start, stop)
        first, end = people.start, people.stop
        buffer = np.empty(min(room, edges[end] - edges[first]) * self._variates.size)
        while first < end:
            last = min(int(edges.searchsorted(edges[first] + room, "right")) - 1, end)
            own = edges[first : last + 1]
            fill_variates(
                _DRAWN, self._sequence, self._points, self._keys[first:last], self._variates,
                starts[first:last], own, buffer,
            )  # fmt: skip
            yield range(first, last), Block(buffer, own, counts[first:last])
            first = last


def _layout(draws: "Draws", start: int, stop: int) -> tuple[IntArray, IntArray, IntArray, int]:
    """Return everyone's first draw, count and edges, and the draws that a block has room for."""
    starts = draws.sizes(start)
    counts = draws.sizes(stop) - starts
    room = max(_BLOCK // draws.variates.size, _padded(int(counts.max())))
    return starts, counts, np.concatenate(([0], np.cumsum(_padded(counts)))), room


@attrs.frozen(eq=False)
class _Placed:
    uniforms: Stream
    model: Model
    placement: Placement

    def blocks(self, people: range, start: int, stop: int, values: Array) -> _Blocks:
        random, placement = self.model.variates.size, self.placement
        scratch, buffer = workspace(placing_lanes(random)), _NOTHING
        for some, uniforms in self.uniforms.blocks(people, start, stop, values):
            buffer = buffer if buffer.size else np.empty((2, uniforms.draws.size))
            size, own = uniforms.edges[-1] - uniforms.edges[0], slice(some.start, some.stop)
            logs, offsets = buffer[0, :size], buffer[1, : size * random]
            block = Block(*uniforms[:3], logs, offsets, placement.moves[own].copy())
            changes = of_people(values, some) - of_people(placement.values, some)
            centres, roots = placement.centres[own], placement.roots[own]
            place_draws(_DRAWN, self.model, changes, centres, roots, scratch, block)
            yield some, block


@attrs.frozen(eq=False)
class Draws:
    """Where a fit's draws come from: a named sequence, or the user's standard normals.

    Attributes
    ----------
    appearance
        Each person's row in a given array.
    count, counts
        Everyone has `count` draws, unless `counts` gives some of them more.
    variates
        One for each random coefficient.
    follows_posteriors
        None until a trial has decided. Draws that do are the population's until they are given a
        `placement`.
    whose
        The person behind each of the members that the kernels take, who has the same draws in
        every class and every sample of people.
    """

    appearance: IntArray
    count: int
    variates: IntArray
    source: str | Array
    follows_posteriors: bool | None = False
    placement: Placement | None = None
    counts: IntArray | None = None
    whose: IntArray = attrs.Factory(lambda self: np.arange(self.appearance.size), takes_self=True)

    @property
    def most(self) -> int:
        """The largest number that anyone has."""
        return self.count if self.counts is None else int(self.counts.max())

    @property
    def name(self) -> str:
        """The sequence, or ``"given"``."""
        return self.source if isinstance(self.source, str) else "given"

    @classmethod
    def requested(
        cls, draws: object, sequence: str, appearance: IntArray, variates: IntArray
    ) -> "Draws":
        """Check the `draws` and `sequence` arguments."""
        people, random = int(appearance.max()) + 1, variates.size
        if sequence not in SEQUENCES:
            raise InputError(f"Unknown sequence {sequence!r}. {suggest(sequence, SEQUENCES)}")
        if isinstance(draws, int | np.integer) and not isinstance(draws, bool) and draws >= 1:
            return _within_limits(cls(appearance, int(draws) if random else 1, variates, sequence))
        try:
            given = np.asarray(draws)
        except ValueError:
            raise InputError("draws must be an array whose rows have equal lengths.") from None
        if given.ndim == 0 or given.dtype.kind not in "fiu":
            raise InputError(
                f"draws must be a count of 1 or more, or an array, not {draws!r}. The value 'auto' "
                "is only for fitting."
            )
        if given.ndim != 3 or given.shape[::2] != (people, random) or given.shape[1] == 0:
            raise InputError(
                f"draws must have shape ({people}, R, {random}): people, draws, random "
                f"coefficients. It has shape {given.shape}."
            )
        checked = _within_limits(cls(appearance, given.shape[1] if random else 1, variates, given))
        if not np.isfinite(given).all():
            raise InputError("draws must be finite, but holds NaN or infinity.")
        return checked

    def with_placement(self, wanted: object, is_placed: bool | None = None) -> "Draws":
        """Check the `placement` argument. If that leaves a choice, an earlier fit's decides."""
        placement = placement_of(wanted, self.count, self.name)
        follows = is_placed if placement is None else placement == POSTERIOR
        return attrs.evolve(self, follows_posteriors=self.variates.size > 0 and follows)

    def among(self, members: IntArray) -> "Draws":
        """Return the draws of some members."""
        placement = self.placement and self.placement.among(members)
        counts = None if self.counts is None else self.counts[members]
        return attrs.evolve(self, placement=placement, counts=counts)

    def sizes(self, size: int) -> IntArray:
        """Return each person's number of draws when `size` takes the place of `count`."""
        if self.counts is None:
            return np.full(self.whose.size, size, np.int64)
        return -(-self.counts * size // self.count)

    def stream(self, model: Model, seed: int, stream: int) -> Stream:
        """Open a stream: an independent scrambling, or a reordering of a given array's draws."""
        if not self.variates.size:
            return _Given(_NOTHING, 0, 0)
        source = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(stream,)))
        if self.placement is not None:
            uniforms = _Generated(self, np.full_like(self.variates, UNIFORM), source)
            return _Placed(uniforms, model, self.placement)
        if isinstance(self.source, str):
            return _Generated(self, self.variates, source)
        random, stride = self.variates.size, _padded(self.count)
        flat = np.zeros(self.whose.size * random * stride + WIDTH)
        laid_out = flat[:-WIDTH].reshape(-1, random, stride)
        order = np.random.Generator(source).permutation(self.count) if stream else slice(None)
        for k, variate in enumerate(self.variates):
            normals = self.source[self.appearance[self.whose], :, k][:, order].astype(
                float, copy=False
            )
            laid_out[:, k, : self.count] = from_normals(variate, normals)
        return _Given(flat, random, stride)


def _within_limits(draws: Draws) -> Draws:
    each = 8 * _padded(draws.count) * draws.variates.size
    # Generated draws take three people's worth for each thread, and a few for the point sets.
    size = each * (3 * thread_count() + 3 if isinstance(draws.source, str) else draws.whose.size)
    what = f"{draws.count:,} draws of {draws.variates.size} random coefficients"
    require_memory(size, what, "Ask for fewer draws.")
    if draws.count > _MOST_DRAWS:
        raise InputError(f"{what} are more than the limit of {_MOST_DRAWS:,}.")
    return draws
