"""Looking along every direction in which the gradient shows nothing, and saying what is there."""

from collections.abc import Iterator

import numpy as np

from vssframe import Status
from vssframe.builtin.auto import tuning
from vssframe.builtin.auto.minimum.decrement import Decrement
from vssframe.builtin.auto.minimum.lines import Line, Shape
from vssframe.builtin.textbook.stopping import norm_name
from vssframe.plugin import Array, Point, Verdict

_MOST_NAMED = 8
_FAR = 3.0  # In sizes: far enough to change a variable's sign.


def surveyed(point: Point, decrement: Decrement, passed: bool) -> Point | Verdict | None:
    """Return a point to go on from, or a verdict. That is success only if the gradient `passed`."""
    weights = {shape: np.zeros(point.x.size) for shape in Shape}
    for direction, line in _lines(point, decrement):
        if isinstance(found := line.look(), Point):
            return found
        weights[found] = np.maximum(weights[found], _shares(point, direction, decrement.sizes))
    if passed and (lower := _way_out(point, decrement)):
        return lower
    if weights[Shape.PLATEAU].any():
        return Verdict(
            Status.DIVERGED,
            "No minimum was found: the objective levels off, or improves for ever, along "
            f"{_named(weights[Shape.PLATEAU])}. In a likelihood, the data may be separated. "
            "Drop or bound those variables, or start elsewhere.",
        )
    if weights[Shape.LEVEL].all() and not (decrement.noise.any() or decrement.curvatures.any()):
        return Verdict.constant(point, "three")
    return _success(point, weights[Shape.VALLEY] + weights[Shape.LEVEL]) if passed else None


def _lines(point: Point, decrement: Decrement) -> Iterator[tuple[Array, Line]]:
    """Yield the directions that may lead down, each with its line.

    Differences of noisy values show slopes and curvature where there are none. If the values are
    noisy, or those slopes have not vanished, every axis is therefore among them.
    """
    directions = [*decrement.down, *decrement.flat, *_outwards(point, decrement)]
    geometry, is_differenced = point.run.geometry, point.run.objective.difference_steps is not None
    level = geometry.negligible(point)
    noise = geometry.noise(point, level) if directions or is_differenced else 0.0
    if is_differenced and (noise > tuning.BLURRING * level or not geometry.is_level(point)):
        directions += list(np.eye(point.x.size)[decrement.free])
    level = max(level, tuning.NOISE_SPAN * noise)
    for k, direction in enumerate(directions):
        line = Line(point, direction * decrement.sizes, level)
        if k >= len(decrement.down) or not line.curves_up():
            yield direction, line


def _way_out(point: Point, decrement: Decrement) -> Point | None:
    """Return a lower point beside another part of a valley, as where two terms have merged.

    Along a valley of collinear columns each draw keeps its gradient, so every part is alike.
    """
    few = point.on(min(max(point.size // 2, 1), tuning.FEW_DRAWS))
    level = point.run.geometry.negligible(point)
    for move in _along_valleys(point, decrement):
        end = point.moved(point.x + move)
        if np.allclose(end.on(few.size).gradient, few.gradient, 1e-3, 0):
            continue
        if end.value <= point.value + max(tuning.CLEAR_RISE * level, point.precision / point.size):
            for _, line in _lines(end, Decrement.at(end)):
                if isinstance(found := line.look(), Point) and found.value < point.value - level:
                    return found
    return None


def _along_valleys(point: Point, decrement: Decrement) -> Iterator[Array]:
    """Yield moves to where the terms of a valley share alike, and to where they differ in sign."""
    if len(decrement.flat) and decrement.point is not point:
        decrement = Decrement.at(point)  # Terms may have merged only in the last steps.
    for valley in decrement.valleys()[::-1][: tuning.VALLEYS_FOLLOWED] * decrement.sizes:
        yield -valley * (point.x @ valley) / (valley @ valley)
        yield from (_FAR * valley, -_FAR * valley)


def _outwards(point: Point, decrement: Decrement) -> list[Array]:
    """Return the flat part of x itself. Variables that run off together do so along that."""
    if len(decrement.flat) < 2:
        return []
    part = (
        np.linalg.lstsq(decrement.flat.T, point.x / decrement.sizes, rcond=None)[0] @ decrement.flat
    )
    return [part / np.abs(part).max()] if part.any() else []


def _success(point: Point, valley: Array) -> Verdict:
    message = (
        f"x is a minimum on all {point.size:,} draws: the remaining step is negligible. "
        f"The {norm_name(point)} is {point.gradient_norm:.2g}"
    )
    message += "." if point.run.geometry.is_level(point) else ", held up by kinks or rounding."
    if valley.any():
        message += f" The minimum is not unique: a valley runs along {_named(valley)}."
    return Verdict(Status.CONVERGED, message)


def _shares(point: Point, direction: Array, sizes: Array) -> Array:
    """Return how much each of the problem's own variables takes part in a direction."""
    if (frame := point.run.frame) is None:
        return np.abs(direction)
    moves = np.abs(frame.axes @ (direction * sizes))
    return np.asarray(moves / (np.abs(frame.axes) @ sizes))


def _named(weights: Array) -> str:
    names = [f"x[{i}]" for i in np.flatnonzero(weights > 1e-3)]
    if len(names) > _MOST_NAMED:
        names[_MOST_NAMED - 1 :] = [f"{len(names) - _MOST_NAMED + 1} more"]
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))
