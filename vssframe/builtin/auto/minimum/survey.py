"""Looking along every direction in which the gradient shows nothing, and saying what is there."""

import itertools
from collections.abc import Iterator

import numpy as np

from vssframe import Status
from vssframe.builtin.auto.minimum.looks import Line, Shape, negligible
from vssframe.builtin.auto.minimum.yardstick import Yardstick
from vssframe.builtin.textbook.stopping import constant_within, norm_name
from vssframe.plugin import Array, Point, Verdict

_MOST_NAMED = 8
_MOST_VALLEYS = 2
_FEW_DRAWS = 32
_ALONG = (3.0, -3.0)  # In sizes: far enough to change a variable's sign.
_STILL_LEVEL = 1e4


def surveyed(point: Point, stick: Yardstick, passed: bool) -> Point | Verdict | None:
    """Return a point to go on from, or a verdict. That is success only if the gradient `passed`."""
    weights = {shape: np.zeros(point.x.size) for shape in Shape}
    valleys = []
    for direction, line in _lines(point, stick):
        if isinstance(found := line.look(), Point):
            return found
        weights[found] = np.maximum(weights[found], np.abs(direction))
        valleys += [direction] if found in (Shape.VALLEY, Shape.LEVEL) else []
    if weights[Shape.PLATEAU].any():
        return Verdict(
            Status.DIVERGED,
            "No minimum was found: the objective levels off, or improves for ever, along "
            f"{_named(weights[Shape.PLATEAU])}. In a likelihood, the data may be separated. "
            "Drop or bound those variables, or start elsewhere.",
        )
    if weights[Shape.LEVEL].all() and not (stick.noise.any() or stick.bends.any()):
        return constant_within("three", point)
    if not passed:
        return None
    valley = weights[Shape.VALLEY] + weights[Shape.LEVEL]
    return _way_out(point, stick, valleys[:_MOST_VALLEYS]) or _success(point, valley)


def _lines(point: Point, stick: Yardstick) -> Iterator[tuple[Array, Line]]:
    """Yield the directions that may lead down, each with its line."""
    for k, direction in enumerate((*stick.down, *stick.flat, *_outwards(point, stick))):
        line = Line(point, direction * stick.sizes, stick.stiffness(direction))
        if k >= len(stick.down) or not line.bends_up():
            yield direction, line


def _way_out(point: Point, stick: Yardstick, valleys: list[Array]) -> Point | None:
    """Return a lower point beside another part of a valley, as where two terms have merged.

    Along a valley of collinear columns each draw keeps its gradient, so every part is alike.
    """
    few, level = point.on(min(max(point.size // 2, 1), _FEW_DRAWS)), negligible(point)
    for valley, distance in itertools.product(map(stick.sharpened, valleys), _ALONG):
        end = point.moved(point.x + distance * valley * stick.sizes)
        is_level = end.value <= point.value + _STILL_LEVEL * level
        if is_level and not np.allclose(end.on(few.size).gradient, few.gradient, 1e-3, 0):
            for _, line in _lines(end, Yardstick.at(end)):
                if isinstance(found := line.look(), Point) and found.value < point.value - level:
                    return found
    return None


def _outwards(point: Point, stick: Yardstick) -> list[Array]:
    """Return the flat part of x itself. Variables that run off together do so along that."""
    if len(stick.flat) < 2:
        return []
    part = np.linalg.lstsq(stick.flat.T, point.x / stick.sizes, rcond=None)[0] @ stick.flat
    return [part / np.abs(part).max()] if part.any() else []


def _success(point: Point, valley: Array) -> Verdict:
    message = (
        f"x is a minimum on all {point.size:,} draws: the remaining step is negligible. "
        f"The {norm_name(point)} is {point.gradient_norm:.2g}"
    )
    message += "." if point.gradient_norm <= point.run.tol else ", held up by kinks or rounding."
    if valley.any():
        message += f" The minimum is not unique: a valley runs along {_named(valley)}."
    return Verdict(Status.CONVERGED, message)


def _named(weights: Array) -> str:
    names = [f"x[{i}]" for i in np.flatnonzero(weights > 1e-3)]
    if len(names) > _MOST_NAMED:
        names[_MOST_NAMED - 1 :] = [f"{len(names) - _MOST_NAMED + 1} more"]
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))
