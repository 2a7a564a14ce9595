"""The Hessian in a basis of steps in which it is well conditioned, and the moves that it ignores.

With a gradient, one short difference for each variable gives it, and one line through all of them
shows whether that can be trusted. What cannot, and everything without a gradient, gets a step whose
length is searched for.

Differences along the variables lose what nearly collinear ones have to tell apart. So a step that
adds little to the others is made orthogonal to them, lengthened, and differenced again. Elimination
does that, since unlike eigenvectors it leaves a rare category a step of its own.
"""

import math
from collections.abc import Iterator

import numpy as np

from vssframe._geometry.elimination import Basis
from vssframe._geometry.lines import Line, Lines
from vssframe._geometry.step_lengths import NARROW, Step, Steps
from vssframe._kernel.arrays import Array, BoolArray, IntArray
from vssframe._memory import has_memory, matrix_bytes

_ROUNDS = 8
_FIRST_SHORT, FIRST_NARROW, _FIRST_WIDE = 1e-7, 1e-3, 0.05  # Of each variable's size.
_SHORT = 1e-6  # The curvature of a short step, over that of a narrow one.
_WINDOWS = (1e-9, 30.0), (1e-2, 30.0)  # How far from that it may be, at first and then.
_MOST_GROWTH = 1e4
_SEPARATE, _SEPARATE_IF_EXACT = 0.2, 1e-4  # The share of a step's curvature that must be its own.
_PRECISE = 1e-3
_AGREED = 1e-2
_SHARES = (1.0, 1 / 32, 1 / 1024)  # Of a difference that may have crossed a kink.


class KinksError(Exception):
    """The draws' values are not smooth."""


class ConcaveError(Exception):
    """The objective bends downwards along a move of the variables that are `involved`."""

    def __init__(self, involved: BoolArray) -> None:
        self.involved = involved


class Survey:
    """Measures the curvature of some `lines` into `basis`. Raises one of the errors above.

    `narrow` is about the curvature over a third of a standard error.
    """

    def __init__(self, lines: Lines, sizes: Array) -> None:
        self.lines, self.steps, self._terms = lines, Steps(lines), lines.terms
        self.basis = Basis(sizes.shape[1])
        self._given: Array | None = None
        left = (FIRST_NARROW if self._terms.replays else _FIRST_WIDE) * sizes
        found: list[Step | None] = []
        self.narrow = self.steps.rough_curvature
        if self._terms.has_jac and self._terms.replays and self.narrow > 0:
            left = self._by_short_steps(_FIRST_SHORT * sizes) / math.sqrt(_SHORT)
            found = self._verified()
        self._short = len(self.basis.vectors)
        for round_ in range(_ROUNDS):
            found += [self._step(vector, wary=not round_) for vector in left]
            left, found = self._by_searched_steps([one for one in found if one]), []
        for vector in left:
            self.basis.add_flat(vector)

    @property
    def is_central(self) -> BoolArray:
        """Whether each step's scores need a central difference."""
        return np.arange(len(self.basis.vectors)) >= self._short

    def length_of(self, i: int) -> float:
        """Return the root of a curvature at which the step `i` of the basis can be measured."""
        if i < self._short:
            return math.sqrt(self.narrow) / 4
        return math.sqrt(self.basis.hessian[i, i]) / float(self.basis.scales[i])

    def _by_short_steps(self, vectors: Array) -> Array:
        """Take in what forward differences of the gradient settle. Return the other steps."""
        if has_memory(matrix_bytes(vectors.shape[1])):
            self._given = self._terms.hessian()
        for least, most in _WINDOWS:
            if not len(vectors):
                break
            wanted = _SHORT * self.narrow
            vectors, changes = self._gradient_changes(vectors, wanted)
            own = np.nan_to_num(np.einsum("ij,ij->i", vectors, changes), nan=np.inf) / wanted
            fits = (least < own) & (own < most) & np.isfinite(changes).all(axis=1)
            self.basis.learn_units(vectors[fits] / np.sqrt(own[fits, None] * _SHORT))
            raw = changes[fits] @ vectors[fits].T
            # A forward step's own error can be alike for two variables that are nearly the same.
            reach = math.sqrt(own[fits].max(initial=0.0) * _SHORT / self._terms.size)
            error = max(_asymmetry(raw), reach * (self._given is None))
            weak, left = self.basis.extend(
                vectors[fits],
                changes[fits] @ self.basis.vectors.T,
                raw,
                max(error / _PRECISE, _SEPARATE_IF_EXACT**1.5),
                whitened=self.narrow,
            )
            shrinks = self._narrowed() if (least, most) == _WINDOWS[0] else 1.0
            growth = np.abs(np.append(left / wanted, own[~fits]) / shrinks) ** -0.5
            growth = np.clip(growth, 1 / _MOST_GROWTH, _MOST_GROWTH)
            vectors = np.vstack([weak, vectors[~fits]]) * growth[:, None]
        return vectors

    def _narrowed(self) -> float:
        """Fit `narrow` to the slopes' noise. Terms without x may spread the values far more."""
        if not (count := len(self.basis.vectors)):
            return 1.0
        noise = self.lines.along(signs(count) @ self.basis.vectors * _SHORT**0.5).noise
        share = float(
            np.clip(np.nan_to_num(NARROW * (noise / self.narrow) ** 2 / _SHORT), _SHORT, 1)
        )
        self.narrow *= share
        self.basis.keep(np.ones(count, bool), share**0.5)
        return share

    def _gradient_changes(self, vectors: Array, wanted: float) -> tuple[Array, Array]:
        """Take them from `hess`, which may be a stand-in, if one difference agrees with it."""
        centre, vectors = self.lines.fitted(vectors)
        if self._given is not None:
            changes = vectors @ self._given
            sizes = np.sqrt(np.abs(np.einsum("ij,ij->i", vectors, changes)))
            shares = signs(len(vectors)) * np.nan_to_num(wanted**0.5 / sizes, posinf=0.0)
            for move, change in self._central_changes(shares @ vectors):
                gaps = vectors @ (change - self._given @ move)
                if (np.abs(gaps) <= _PRECISE * wanted**0.5 * sizes).all():
                    return vectors, changes
            self._given = None
        gradients = self._terms.gradients(np.vstack([centre + vectors, centre]))
        return vectors, gradients[:-1] - gradients[-1]

    def _verified(self) -> list[Step | None]:
        """Replace the short steps that the values contradict, and shorten the rest for scores."""
        basis, found = self.basis, []
        sound = np.ones(len(basis.vectors), bool)
        for i in self._suspects(np.arange(sound.size)) if sound.size else ():
            sound[i] = False
            found.append(self._step(basis.vectors[i], wary=True))
        basis.keep(sound, _SHORT**0.5)
        return found

    def _suspects(self, among: IntArray) -> Iterator[int]:
        """Give all the steps a second line, since one may meet a few slight kinks by chance."""
        for seed in range(2 if 1 < among.size == len(self.basis.vectors) else 1):
            vector = signs(among.size, seed) @ self.basis.vectors[among]
            if (step := self.steps.settled(self.lines.along(vector))) is not None:
                expected = self.narrow * (np.abs(step.vector).max() / np.abs(vector).max()) ** 2
                if abs(step.curvature / expected - 1) < max(_AGREED, 3 * step.error):
                    return
        found, halves = False, np.array_split(among, 2) if among.size > 1 else ()
        for i in (i for half in halves for i in self._suspects(half)):
            found = True
            yield i
        if not found:
            yield from among.tolist()

    def _step(self, vector: Array, wary: bool) -> Step | None:
        """Search for a step's length, `wary` of kinks. Without one, the vector is flat."""
        if not self._terms.replays:
            step = self.steps.above_noise(vector, min(self.basis.longest(vector), _MOST_GROWTH**2))
        elif (line := narrow_line(self.steps, self.basis, vector)) is None:
            return None
        else:
            step = self.steps.settled(line) if wary else self.steps.settled_if_smooth(line)
            if step is None and wary:
                raise KinksError
            if line.curvature < 0 and not (self.lines.walls.normals @ line.vector).any():
                raise ConcaveError(self.basis.involved(line.vector))
        if step is None or not step.curvature > 0:
            self.basis.add_flat(vector)
            return None
        return step

    def _by_searched_steps(self, steps: list[Step]) -> Array:
        """Take in those that add enough to the basis. Return what the others would add."""
        if not steps:
            return np.asarray(self.basis.vectors[:0])
        vectors, error = np.array([one.vector for one in steps]), max(one.error for one in steps)
        scales = np.array([np.abs(one.scores).max() / np.abs(one.vector).max() for one in steps])
        self.basis.learn_units(vectors)
        if self._terms.has_jac:  # Gradients round less than values. What is not symmetric is error.
            changes = np.array([self._change_over(step) for step in steps])
            crossed, raw = changes @ self.basis.vectors.T, changes @ vectors.T
            error = max(error / 8, _asymmetry(raw))
        else:
            crossed, raw = self._of_values(vectors, np.array([one.curvature for one in steps]))
        least = min(max(_SEPARATE_IF_EXACT, error / _PRECISE), _SEPARATE)
        return self.basis.extend(vectors, crossed, raw, least, scales=scales)[0]

    def _change_over(self, step: Step) -> Array:
        """Return the gradient's. A kink near a step's end hardly shows in values, but does here."""
        found = []
        for move, change in self._central_changes(step.vector):
            found.append((abs(move @ change / step.curvature - 1), change))
            if found[-1][0] < max(_PRECISE, 3 * step.error):
                break
        return min(found, key=lambda one: one[0])[1]

    def _central_changes(self, vector: Array) -> Iterator[tuple[Array, Array]]:
        """Yield a move and the gradient's change, from shorter differences until two agree."""
        before = math.nan
        for share in _SHARES:
            centre, (move,) = self.lines.fitted(share * vector[None])
            ahead, behind = self._terms.gradients(np.array([centre + move, centre - move]))
            move, change = move / share, (ahead - behind) / 2 / share
            yield move, change
            if math.isclose(curvature := float(move @ change), before, rel_tol=_PRECISE):
                return
            before = curvature

    def _of_values(self, vectors: Array, curvatures: Array) -> tuple[Array, Array]:
        basis, known = self.basis, len(self.basis.vectors)
        vectors = np.vstack([basis.vectors / basis.scales[:, None], vectors])
        curvatures = np.append(np.diag(basis.hessian) / basis.scales**2, curvatures)
        hessian = np.diag(curvatures)
        for i in range(known, len(vectors)):
            for j in range(i):
                mixed = self._mixed(vectors[i], vectors[j], curvatures[i] + curvatures[j])
                hessian[i, j] = hessian[j, i] = mixed
        return hessian[known:, :known] * basis.scales, hessian[known:, known:]

    def _mixed(self, a: Array, b: Array, curvatures: float) -> float:
        wanted = np.array([a + b, a - b])
        centre, moves = self.lines.fitted(wanted)
        is_plain = (centre == self.lines.x).all() and not any(map(self.lines.is_cut, wanted))
        moves = moves[:1] if is_plain else moves
        rises = self.lines.rises(centre, np.vstack([centre + moves, centre - moves]))
        bends = ((rises[: len(moves)] + rises[len(moves) :]) * self._terms.shares).sum(axis=1)
        if is_plain:
            return float(bends[0] - curvatures) / 2
        bends *= np.nan_to_num(np.abs(wanted).max(axis=1) / np.abs(moves).max(axis=1)) ** 2
        return float(bends[0] - bends[1]) / 4


def narrow_line(steps: Steps, basis: Basis, vector: Array) -> Line | None:
    """Return the narrow line along `vector`, or else note in `basis` that this is flat."""
    if (line := steps.narrow(vector, basis.longest(vector))) is None:
        basis.add_flat(vector)
    elif (move := steps.level_side(line)) is not None:
        basis.add_flat(move, is_straight=False)
    else:
        return line
    return None


def signs(count: int, seed: int = 0) -> Array:
    """Return a unit vector with entries of one size, whose signs follow no pattern."""
    return np.asarray(np.random.default_rng(seed).choice([-1.0, 1.0], count) / math.sqrt(count))


def _asymmetry(raw: Array) -> float:
    units = np.sqrt(np.abs(np.diag(raw)))
    return float(np.nan_to_num(np.abs(raw - raw.T) / 2 / units / units[:, None]).max(initial=0.0))
