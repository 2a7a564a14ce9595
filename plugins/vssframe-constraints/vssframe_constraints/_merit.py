"""What the solver minimises: the penalised objective at the nearest point of a face.

The solver's variables z may leave the linear constraints. The problem is evaluated at the nearest x
that meets them and lies on those that are `held`, and the squared distance is added. With the right
face, that is smooth at its minimiser, where z is x.
"""

import contextlib
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from typing import Any, cast

import attrs
import numpy as np

from vssframe.plugin import (
    Array,
    BoolArray,
    Box,
    Context,
    DifferenceSteps,
    Evaluation,
    IntArray,
    Objective,
    Point,
    Uncertainty,
    VectorEvaluation,
    Wrapper,
)
from vssframe_constraints._inside import Inside
from vssframe_constraints._penalty import Penalty
from vssframe_constraints._polyhedron import EmptyError, Face, Polyhedron, Rows
from vssframe_constraints._sharing import Share, joined
from vssframe_constraints._sites import Entries, Exact, Limits, Part, Site
from vssframe_constraints._statements import Function, Linear

_LEAST_SIZE = 1e-3  # Of a variable's unit.


@attrs.frozen(eq=False)
class Terms:
    """One revision. `stiffness` weighs the squared distance, in the polyhedron's units."""

    polyhedron: Polyhedron
    held: BoolArray
    stiffness: float = 0.0
    penalty: Penalty | None = None


class Merit(Wrapper):
    """The objective. Each function in `statements` has a source: its mean, or its fun and jac."""

    def __init__(
        self,
        inner: Objective,
        statements: Sequence[Linear | Function],
        sources: Sequence[Objective | tuple[Any, Any]],
        rows: Rows,
        box: Box | None,
    ) -> None:
        super().__init__(inner)
        units = np.ones(rows.normals.shape[1])
        self.terms = Terms(Polyhedron(rows, rows.is_kept, units), rows.none)
        self.statements, self._sources, self._box = statements, sources, box
        self._functions = [one for one in statements if isinstance(one, Function)]
        self._all = [inner, *(s for s in sources if isinstance(s, Objective) and s is not inner)]
        self._differenced = [one for one in self._all if one.difference_steps is not None]
        self.difference_steps = self.difference_steps  # From now on they are one object.

    @property
    def difference_steps(self) -> DifferenceSteps | None:
        """Those that all the differenced functions share."""
        return self._differenced[0].difference_steps if self._differenced else None

    @difference_steps.setter
    def difference_steps(self, steps: DifferenceSteps | None) -> None:
        if steps is not None and not self._differenced:
            self._differenced = [one for one in self._all if one.can_difference]
        for one in self._differenced:
            one.difference_steps = steps
        self._is_differenced = [one in self._differenced for one in (self.inner, *self._sources)]
        self.stays_inside = bool(self._differenced) and self.terms.polyhedron.rows.has_kept

    def revision(self) -> Hashable:
        """Return the terms, with the problem's own revision."""
        return self.terms, self.inner.revision()

    def at(self, x: Array, stream: int, smoothing: float) -> "Penalised":
        """Return the lazy evaluation at `x`."""
        return self.evaluation(x, stream, smoothing, None)

    def evaluation(self, z: Array, stream: int, smoothing: float, old: Site | None) -> "Penalised":
        """Do the same, on the draws of an `old` site if that is where z leads."""
        terms = self.terms
        try:
            x, active = terms.polyhedron.nearest(z, terms.held)
        except EmptyError:  # Rounding hides the constraints from so far away.
            x, active = np.full(z.size, np.nan), terms.held
        if old is not None and (old.x == x).all():
            site = attrs.evolve(old, base=old.base.revised())
        else:
            site = self._site(x, stream, smoothing)
        return Penalised(self, terms, z, site, active)

    def limits(self, site: Site, size: int) -> Limits:
        """Return those of the functions."""
        return Limits.of(self._functions, [part.mean(size).size for part in site.parts])

    def change(self, **terms: Any) -> None:
        """Revise some of the terms."""
        self.terms = attrs.evolve(self.terms, **terms)

    @contextlib.contextmanager
    def trying(self, **terms: Any) -> Iterator[None]:
        """Revise them for a block."""
        before = self.terms
        self.change(**terms)
        try:
            yield
        finally:
            self.terms = before

    def expect_values(self, wanted: Sequence[tuple[Evaluation, int]]) -> None:
        """Pass it on for the objective."""
        sites = [(one.site, size) for one, size in wanted if isinstance(one, Penalised)]
        sites = [(site, size) for site, size in sites if np.isfinite(site.x).all()]
        self.inner.expect_values([(site.base, size) for site, size in sites])

    def worker_job(self) -> Callable[..., Any] | None:
        """Return the jobs of the objective and of the means, as one."""
        return joined([one.worker_job() for one in self._all])

    def fault(self, x: Array, stream: int, smoothing: float, size: int) -> str:
        """Ask the objective, and then the means."""
        return next(filter(None, (one.fault(x, stream, smoothing, size) for one in self._all)), "")

    def begin_run(self, context: Context) -> None:
        """Give each its share."""
        for number, one in enumerate(self._all):
            one.begin_run(cast(Context, Share(context, number)))

    def end_run(self) -> None:
        """Tell each."""
        for one in self._all:
            one.end_run()

    def _site(self, x: Array, stream: int, smoothing: float) -> Site:
        x.setflags(write=False)
        base, inside = self.inner.at(x, stream, smoothing), None
        parts: list[Part] = []
        for function, source in zip(self._functions, self._sources, strict=True):
            if isinstance(source, tuple):
                parts.append(Exact(function.name, *source, self._box, x))
                continue
            means = base if function.entries else source.at(x, stream, 0.0)
            assert isinstance(means, VectorEvaluation)
            parts.append(Entries(function, means) if function.entries else means)
        if self.stays_inside and (steps := self.difference_steps) is not None:
            near = partial(self._site, stream=stream, smoothing=smoothing)
            inside = Inside(near, x, steps, self.terms.polyhedron.rows)
        return Site(x, stream, smoothing, base, parts, inside, self._is_differenced)


@attrs.frozen(eq=False)
class Penalised(Evaluation):
    """The merit at `z`. The `active` inequalities keep the site's x where it is."""

    merit: Merit
    terms: Terms
    z: Array
    site: Site
    active: BoolArray

    @property
    def face(self) -> Face:
        """The face on which x follows z."""
        return self.terms.polyhedron.face(self.active)

    def magnitudes(self, gradients: Array) -> Array:
        """Return about how large the summands are of functions with these gradients."""
        sizes = np.maximum(np.abs(self.site.x), _LEAST_SIZE * self.terms.polyhedron.units)
        return np.asarray(np.nan_to_num(np.abs(gradients) @ sizes))

    def slopes(self, size: int) -> Array:
        """Return the penalty's derivatives in the functions' values."""
        penalty = self.terms.penalty
        return np.empty(0) if penalty is None else penalty.slopes(self.site, size)

    def gradient_at_x(self, size: int) -> Array:
        """Return that of the objective and the penalty, across the face too."""
        gradient, slopes = self.site.gradient(size), self.slopes(size)
        if not slopes.any():
            return gradient
        return np.asarray(gradient + slopes @ self.site.jacobian(size, slopes != 0))

    def value(self, size: int) -> float:
        """Return the objective, plus the squared distance to x and the penalty."""
        gaps, penalty = (self.z - self.site.x) / self.terms.polyhedron.units, self.terms.penalty
        if not np.isfinite(gaps).all():
            return math.inf
        value = self.site.base.value(size) + self.terms.stiffness * float(gaps @ gaps) / 2
        return value + penalty.value(self.site, size) if penalty else value

    def gradient(self, size: int) -> Array:
        """Return its gradient in z."""
        back = self.terms.stiffness * (self.z - self.site.x) / self.terms.polyhedron.units**2
        return back + self.face.along(self.gradient_at_x(size)) if np.isfinite(back).all() else back

    def curvature(self, size: int) -> Array:
        """Add the penalty's and the distance's to the problem's own."""
        terms, slopes, rows = self.terms, self.slopes(size), self.site.base.curvature(size)
        if terms.penalty is not None:
            roots = np.sqrt(terms.penalty.weights) * (slopes != 0)
            rows = np.vstack([rows, roots[:, None] * self.site.jacobian(size, slopes != 0)])
        axes = np.diag(math.sqrt(terms.stiffness) / terms.polyhedron.units)
        return np.vstack([self.face.along(rows), axes - self.face.along(axes)])

    def uncertainty(self, sizes: IntArray) -> Uncertainty:
        """Add the means' share. The variance leaves out how they vary with the objective."""
        site, last = self.site, int(sizes[-1])
        if not np.isfinite(site.x).all():
            return Uncertainty(
                sizes, np.full(sizes.size, np.inf), values=lambda: np.full(last, np.inf)
            )
        own, slopes = site.base.uncertainty(sizes), self.slopes(last)
        errors = site.errors(last) if slopes.any() else slopes
        is_noisy = (slopes != 0) & (errors > 0)

        def values() -> Array | None:
            if (draws := own.values()) is None:
                return None
            if is_noisy.any():
                rows = site.rows(last, is_noisy)
                draws = draws + (rows - rows.mean(axis=0)) @ slopes[is_noisy]
            added = self.value(last) - site.base.value(last)
            return draws if math.isnan(added) else draws + added

        added = np.square(slopes * errors)[is_noisy].sum() * last / sizes
        return attrs.evolve(own, variance=own.variance + added, values=values)

    def gradient_uncertainty(self, size: int) -> Uncertainty:
        """Return the objective's."""
        if self.merit.stays_inside:
            return super().gradient_uncertainty(size)
        return self.site.base.gradient_uncertainty(size)

    def gradient_covariance(self, size: int) -> Array | None:
        """Return the objective's along the face, unless a mean adds to it."""
        if (slopes := self.slopes(size)).any() and (slopes * self.site.errors(size)).any():
            return None
        found = None if self.merit.stays_inside else self.site.base.gradient_covariance(size)
        return None if found is None else self.face.along(self.face.along(found).T)

    def unrevised(self, size: int) -> dict[str, tuple[Any, Any]]:
        """Return the objective and the constraints at x."""
        site, statements = self.site, self.merit.statements
        if not np.isfinite(site.x).all():
            return {}
        error = np.sqrt(site.base.uncertainty(np.array([size])).variance)
        own = site.base.unrevised(size) or {"objective": (site.base.value(size), error)}
        values = site.of_statements(statements, size)
        is_function = [isinstance(one, Function) for one in statements]
        errors = np.zeros(sum(counts := [one.size for one in values]))
        errors[np.repeat(is_function, counts) > 0] = site.errors(size)
        return own | {"constraints": (np.concatenate([np.empty(0), *values]), errors)}

    def revised(self) -> Evaluation:
        """Return z under the present terms."""
        return self.merit.evaluation(self.z, self.site.stream, self.site.smoothing, self.site)

    def stated(self) -> tuple[Array, Evaluation]:
        """Return x, and the objective there."""
        return self.site.x, _Stated(self.merit, self.site)


@attrs.frozen(eq=False)
class _Stated(Evaluation):
    _merit: Merit
    _site: Site

    def value(self, size: int) -> float:
        return self._site.base.value(size) if np.isfinite(self._site.x).all() else math.inf

    def gradient(self, size: int) -> Array:
        return self._site.gradient(size)

    def uncertainty(self, sizes: IntArray) -> Uncertainty:
        return self._site.base.uncertainty(sizes)

    def revised(self) -> Evaluation:
        site = self._site
        return self._merit.evaluation(site.x, site.stream, site.smoothing, site)

    def unwrapped(self) -> Evaluation:
        return self._site.base.unwrapped()


def penalised(point: Point) -> Penalised:
    """Return the evaluation behind a point of the run."""
    found = point.evaluation
    assert isinstance(found, Penalised)
    return found


def has_slopes(point: Point) -> bool:
    """Return whether the run pays for the problem's own gradient, which also points off a face."""
    return point.gradient_in_use and not point.run.has_own_gradient


def has_jumps(point: Point) -> bool:
    """Return whether only moves of some length can be trusted, as for a black box."""
    return point.run.geometry.has_jumps or point.run.has_own_gradient or not point.gradient_in_use
