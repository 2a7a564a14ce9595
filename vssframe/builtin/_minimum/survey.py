"""Looking along every direction in which the gradient shows nothing, and saying what is there."""

import numpy as np

from vssframe import Status
from vssframe.builtin._minimum.looks import Line, Shape
from vssframe.builtin._minimum.yardstick import Yardstick
from vssframe.builtin._stopping import norm_name
from vssframe.plugin import Array, Point, Verdict

_MOST_NAMED = 8


def surveyed(point: Point, stick: Yardstick, passed: bool) -> Point | Verdict | None:
    """Return a point to go on from, or a verdict. That is success only if the gradient `passed`."""
    weights = {shape: np.zeros(point.x.size) for shape in Shape}
    down = [direction for direction in stick.down if not _line(point, stick, direction).bends_up()]
    for direction in (*down, *stick.flat, *_outwards(point, stick)):
        if isinstance(found := _line(point, stick, direction).look(), Point):
            return found
        weights[found] = np.maximum(weights[found], np.abs(direction))
    if weights[Shape.PLATEAU].any():
        return Verdict(
            Status.DIVERGED,
            "No minimum was found: the objective levels off, or improves for ever, along "
            f"{_named(weights[Shape.PLATEAU])}. In a likelihood, the data may be separated. "
            "Drop or bound those variables, or start elsewhere.",
        )
    if weights[Shape.LEVEL].all() and not (stick.noise.any() or stick.bends.any()):
        return Verdict(
            Status.STALLED,
            f"The objective is constant on all {point.size:,} draws wherever it was tried, up "
            "to three times a variable's size from x. Start elsewhere, or give x_scale.",
        )
    return _success(point, weights[Shape.VALLEY] + weights[Shape.LEVEL]) if passed else None


def _line(point: Point, stick: Yardstick, direction: Array) -> Line:
    return Line(point, direction * stick.sizes, stick.stiffness(direction))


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
