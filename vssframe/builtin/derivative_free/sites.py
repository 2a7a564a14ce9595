"""The points that have been paid for on the present sample, and what a fit to them shows."""

import math

import attrs
import numpy as np

from vssframe.builtin.derivative_free.design import first_design, most_telling, new_moves
from vssframe.builtin.derivative_free.model import USUAL_ERRORS, Errors, Model, fitted
from vssframe.builtin.derivative_free.region import Region
from vssframe.plugin import Array, Feature, Point, values_of

_MOST_SITES = 150
_HUGE, _MOST_LEVEL = 1e8, 1e100
_FARTHEST = 30.0  # In radii, as are the next two.
_INNER, _OUTER = 0.25, 2.5


@attrs.define(eq=False)
class Site:
    """A point with its draws' values. It `was_centre` if the run has been there."""

    point: Point
    draws: Array
    was_centre: bool = False


@attrs.frozen(eq=False)
class Outlook:
    """A model around the centre, and its best move.

    `promised` is the decrease that each draw's own model foresees for that move, and `error` is
    that of their mean. At the region's edge,
    values differ from the centre's by about `variation`, with a sampling error of `noise`.
    `lower` is a site that is clearly below the centre.
    """

    model: Model
    move: Array
    length: float
    promised: Array
    error: float
    variation: float
    noise: float
    lower: Site | None

    @property
    def promise(self) -> float:
        """The decrease that the model foresees."""
        return float(self.promised.mean())

    @property
    def slack(self) -> float:
        """How far noise may put a value above the model."""
        return min(self.model.roughness, self.noise)


class Sites:
    """The finite sites around a `centre`, their `region`, and the Hessian of earlier ones."""

    def __init__(self, point: Point, rng: "np.random.Generator") -> None:
        widths, ends = first_design(point)
        self._geometry = point.run.geometry
        self.region, self.centre = (
            Region.around(point, widths),
            Site(point, self._geometry.draws(point), True),
        )
        self._sites, self._rng = [self.centre], rng
        self._hessian = self._prior = np.zeros((point.x.size, point.x.size))
        self._errors: Errors = USUAL_ERRORS
        effects = np.abs(values_of(ends) - point.value)
        self._level = max(float(effects[effects > 0].min(initial=_MOST_LEVEL)), abs(point.value))
        self.add(ends)

    def add(self, points: list[Point]) -> bool:
        """Evaluate them together. Return whether a model can use them all."""
        values_of(points)
        usable = [site for p in points if self._is_usable(site := Site(p, self._geometry.draws(p)))]
        self._sites += usable
        return len(usable) == len(points)

    def move_to(self, point: Point) -> bool:
        """Make `point` the centre. Return True if it is on another sample, or was not proposed."""
        old = self.centre.point
        if is_new := not any((site.point.x == point.x).all() for site in reversed(self._sites)):
            distance = float(np.linalg.norm(self.region.inverse() @ (point.x - old.x)))
            self.region.scale(max(distance / 2, 1.0), point)
        if old.version != point.version:
            self._sites, self._prior, is_new = self._carried_to(point), self._hessian, True
        found = next((site for site in self._sites if site.point is point), None)
        if found is None:
            self._sites.append(found := Site(point, self._geometry.draws(point)))
        self.centre, found.was_centre = found, True
        return is_new

    def resize(self, factor: float) -> None:
        """Multiply the radius. Sites drop out fast if that falls far, so their Hessian is kept."""
        self.region.scale(factor, self.centre.point)
        if factor < 0.3:
            self._prior = self._hessian

    def fill(self, more: int = 0) -> bool:
        """Add `more` sites, and those that a fit needs. Return whether there were any."""
        point, n = self.centre.point, self.region.dimension
        offsets = self._near(point)[1]
        lacking = n + 1 + max(2, n // 2) - len(offsets)
        moves = new_moves(point, self.region, offsets, max(more, lacking), self._rng)
        if not self.add([point.moved(point.x + move) for move in moves]):
            self.resize(0.5)
        return len(moves) > 0

    def outlook(self, negligible: float) -> Outlook | None:
        """Fit a model, unless the sites are too few or too flat for one."""
        point, region, n = self.centre.point, self.region, self.region.dimension
        sites, offsets = self._near(point)
        if len(sites) < n + 2 or np.linalg.svd(offsets, compute_uv=False)[-1] < 1e-3:
            return None
        rises = np.array([site.draws for site in sites]) - self.centre.draws
        rises = rises.clip(-_MOST_LEVEL, _MOST_LEVEL)  # Their squares must not overflow.
        values, errors, inverse = (
            rises.mean(axis=1),
            self._geometry.standard_error(rises),
            region.inverse(),
        )
        model = fitted(offsets, values, region.axes.T @ self._prior @ region.axes, self._errors)
        self._hessian, self._errors = inverse.T @ model.hessian @ inverse, model.errors
        move = region.best_move(model, point)
        step = inverse @ move
        promised = model.influence(step) @ (rises - values[:, None]) + model.decrease(step)
        from_edge = np.abs(np.log(np.linalg.norm(offsets[1:], axis=1)))
        edge = 1 + np.argsort(from_edge, kind="stable")[: max(2 * n, 4)]
        noise = float(np.hypot.reduce(errors[edge])) / math.sqrt(edge.size)
        at_most = values + errors + min(model.roughness, noise) / 2 + negligible
        lowest = sites[int(at_most.argmin())]
        return Outlook(
            model,
            move,
            length=float(np.linalg.norm(step)),
            promised=promised,
            error=float(self._geometry.standard_error(promised)),
            variation=float(np.abs(values[edge]).mean()),
            noise=noise,
            lower=lowest if at_most.min() < 0 and not lowest.was_centre else None,
        )

    def _near(self, point: Point) -> tuple[list[Site], Array]:
        """Return the sites that a model uses, from the nearest on, and their coordinates."""
        moves = np.array([site.point.x for site in self._sites]) - point.x
        offsets = moves @ self.region.inverse().T
        distances = np.linalg.norm(offsets, axis=1)
        order = np.argsort(distances, kind="stable")[: max(_MOST_SITES, 3 * offsets.shape[1])]
        order = order[distances[order] < _FARTHEST]
        return [self._sites[i] for i in order], offsets[order]

    def _carried_to(self, point: Point) -> list[Site]:
        """Return the best-placed sites on the sample of `point`. Only new draws are paid for."""
        (sites, offsets), old = self._near(point), self.centre.point
        distances, count = np.linalg.norm(offsets, axis=1), 2 * self.region.dimension + 1
        around = np.flatnonzero((distances > _INNER) & (distances < _OUTER))
        best = most_telling(0 * offsets[:1], offsets[around], count, count)
        kept = [sites[around[i]] for i in best]
        ends = [site.point.like(point) for site in kept]
        is_pooled = Feature.REPLAY not in point.run.problem.provides and point.values is not None
        is_same = (point.smoothing, point.revision) == (old.smoothing, old.revision)
        if is_pooled and point.size > old.size and is_same:
            values_of(more := [end.on(point.size - old.size) for end in ends])
            draws = [
                np.append(a.draws, self._geometry.draws(b)) for a, b in zip(kept, more, strict=True)
            ]
        else:
            values_of(ends)
            draws = list(map(self._geometry.draws, ends))
        self._level = max(self._level, abs(point.value))
        return list(filter(self._is_usable, map(Site, ends, draws)))

    def _is_usable(self, site: Site) -> bool:
        """Return False where the objective is not finite, or a huge number stands for that."""
        level = max(self._level, abs(self.centre.point.value))
        return bool(-math.inf < site.draws.mean() < _HUGE * level)
