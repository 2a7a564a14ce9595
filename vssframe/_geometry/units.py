"""The units of a problem: a typical value of one draw, and a typical move of each variable.

Each variable is moved away from zero, where many functions are undefined, until a few draws change
by about that value. Nothing here depends on the units of `fun` or of a variable. One that no draw
has depended on yet, such as the dummy of a rare category, is measured once the sample holds one.
"""

import math
from statistics import median

import numpy as np

from vssframe._kernel.arrays import Array, BoolArray
from vssframe._kernel.geometry import Scales
from vssframe._kernel.point import Point, Run, read_at

_FEW_DRAWS, _MOST_DRAWS = 4, 32
_MANY, _MOST_VARIABLES = 16, 1000
_LATE_PASSES = 3
_ESCALATION = 8
_TRIAL_SHARE = 0.03
_GROWTH = 100
_TRIALS = 16
_NEAR_ZERO = 0.01
_ALIKE = 2.5
_PERFECT = 1e-20
_LOOSE_BOUNDS = 500  # In sizes: bounds further apart stand for none.
_BLOCKED = 1e-4  # Of a move: constraints that let so little of it happen hide its effect.


class Gauge:
    """Measures the scales. No draw among the first `draws` depends on the `unseen` variables."""

    def __init__(self, point: Point) -> None:
        run, probe = point.run, _probe(point)
        given = run.problem.x_scale if run.frame is None else None
        guess = np.where(point.x == 0, 1.0, np.abs(point.x))
        if fixed := given is not None or guess.size > _MOST_VARIABLES:
            guess = np.ones(guess.size) * (1.0 if given is None else given)
        is_stated = given is not None and run.has_tol  # A tol states the units of fun.
        self.change = 1.0 if is_stated else _change(probe, None if fixed else guess)
        self.lengths, self.metric, self.scale = guess.copy(), guess.copy(), guess.copy()
        self.unseen, self.draws, self.spent = np.full(guess.size, not fixed), probe.size, 0
        self.is_measured = not fixed and math.isfinite(probe.value)
        if self.is_measured:
            self.measure(probe, guess, self.unseen)
            if run.objective.difference_steps is not None and not run.has_tol:
                self.seek(point)
        self.first = self._present = self._copy()

    def scales(self, point: Point, anew: bool) -> Scales:
        """Return them with what `point` adds: all of them again if `anew`."""
        if anew:
            self.refit(_probe(point))
        if self.catch_up(point) or anew:
            self._present = self._copy()
        return self._present

    def _copy(self) -> Scales:
        arrays = np.array([self.lengths, self.metric, self.scale])
        arrays.setflags(write=False)
        return Scales(self.change, *arrays)

    def measure(self, probe: Point, guesses: Array, which: BoolArray) -> None:
        """Find the lengths of some variables, from these `guesses`."""
        target = self.change * _share(probe)
        for i in np.flatnonzero(which & ~_idle(probe, guesses, which)).tolist():
            if length := _length(probe, i, _TRIAL_SHARE * float(guesses[i]), target):
                self._set(probe, i, length)
        usual = median(self.metric.tolist())  # A small difference from it is the few draws' noise.
        self.metric[np.abs(np.log(self.metric / usual)) < math.log(_ALIKE)] = usual

    def refit(self, probe: Point) -> None:
        """Measure again. At a perfect fit all would shrink to nothing, so the first scales hold."""
        found = abs(probe.value) + _spread(probe)
        if not self.is_measured:
            self.change = _change(probe, None) if found else self.change
        elif found > _PERFECT * self.first.change:
            change = max(_change(probe, None), min(self.first.change, abs(probe.value)))
            sizes = np.maximum(np.abs(probe.x), self.scale)
            has_shrunk = np.abs(probe.x) < 1e-4 * self.scale
            which = ~self.unseen
            if abs(math.log10(change / self.change)) < 1:
                if not has_shrunk.any():
                    return
                which, change = which & has_shrunk, self.change
            guesses, shrinks = np.minimum(self.lengths, sizes), min(change / self.change, 1.0)
            for moves in (self.lengths, self.metric):  # In case no length is found this time.
                moves[which] *= shrinks
            self.change = change
            self.measure(probe, guesses, which)
            self.scale = np.minimum(self.scale, sizes)  # On a plateau, any length would be found.
        else:
            self.scale = np.maximum(self.scale, self.first.scale)

    def seek(self, point: Point) -> None:
        """Measure the unseen on ever more draws: differences need a step before they show any."""
        most = point.run.n_max if point.run.problem.fixed_data else point.size
        while self.unseen.any() and self.draws < most:
            self.draws = min(_ESCALATION * self.draws, most)
            if math.isfinite((probe := point.on(self.draws)).value):
                self.measure(probe, self.lengths, self.unseen)

    def catch_up(self, point: Point) -> bool:
        """Measure the variables that first show in this gradient. Return False if it is old."""
        if point.size <= self.draws or (gradient := point.known("gradient")) is None:
            return False
        self.draws = point.size
        if not self.unseen.any():
            return False
        new = self.unseen & (gradient != 0) & np.isfinite(gradient)
        guesses = _share(point) * self.change / np.abs(gradient)
        for i in np.flatnonzero(new).tolist():
            self._set(point, i, guesses[i])
        cost = 4 * point.size * int(new.sum())
        if self.spent + cost <= _LATE_PASSES * max(point.run.n_max, 1000):
            self.spent += cost
            self.measure(point, guesses, new)
        return True

    def _set(self, probe: Point, i: int, length: float) -> None:
        x, box, self.unseen[i] = probe.x[i], probe.run.box, False
        # The length was found on one side. A bound on the other limits a typical move too.
        room = math.inf if box is None else min(x - box.lower[i], box.upper[i] - x)
        self.lengths[i], self.scale[i] = length, _capped(length, abs(x))
        self.metric[i] = _capped(length, room) / math.sqrt(_share(probe))


def typical_moves(run: Run, sizes: Array) -> Array:
    """Return half of each size, or a quarter of the room where the bounds seem to be meant."""
    room = np.inf if run.box is None else run.box.upper - run.box.lower
    is_meant = room < (_LOOSE_BOUNDS if run.problem.x_scale is None else 2) * sizes
    return np.where(is_meant, room / 4, sizes / 2)


def _capped(length: float, limit: float) -> float:
    """Return the lesser, unless `limit` is too near zero to say anything."""
    return min(limit, length) if limit >= _NEAR_ZERO * length else length


def _spread(point: Point) -> float:
    """Return about the standard deviation of one draw's value; 0 if that is not known."""
    found = point.precision * math.sqrt(point.size) / 2
    return found if math.isfinite(found) else 0.0


def _probe(point: Point) -> Point:
    run = point.run
    draws = min(
        max(run.n_max // (8 * run.dimension * run.problem.terms_per_draw), _FEW_DRAWS), _MOST_DRAWS
    )
    return point.on(
        min(point.size, draws if run.objective.difference_steps is None else _FEW_DRAWS)
    )


def _share(probe: Point) -> float:
    """Return the share of the sample that a few draws are."""
    return min(1.0, _FEW_DRAWS / probe.size)


def _change(probe: Point, guess: Array | None) -> float:
    size, noise = abs(probe.value), _spread(probe)
    if 0 < size + noise < math.inf:
        return max(min(size + noise, 1e3 * noise or math.inf), 1e-9 * size)
    gains, curvatures = [], []  # Every draw is 0, so ask what the objective could gain.
    for i, trial in enumerate(() if guess is None else _TRIAL_SHARE * guess):
        slope, second = _differences(probe, i, trial)
        curvatures.append(abs(second) or abs(slope))
        gains.append(slope * (slope / abs(second)) if abs(second) > 1e-13 * abs(slope) else 0.0)
    usable = ([one for one in found if 0 < one < math.inf] for found in (gains, curvatures, [1.0]))
    return max(next(filter(None, usable)))


def _idle(probe: Point, guesses: Array, which: BoolArray) -> BoolArray:
    """Return those without a slope, if no move of them all changes the value, as with dummies."""
    run = probe.run
    has_jac = run.objective.difference_steps is None and not run.has_own_gradient
    if which.sum() < _MANY or not (has_jac and probe.gradient_in_use):
        return np.zeros_like(which)
    if (idle := which & (probe.gradient == 0)).any():
        move = idle * guesses * np.where(probe.x < 0, -1, 1) * (2 + np.cos(np.arange(idle.size)))
        shares = _TRIAL_SHARE * float(_GROWTH) ** np.arange(0, 10, 3)
        ends = probe.x + np.outer([*shares, *-shares], move)
        idle &= (read_at(probe, "value", ends) == probe.value).all()
    return np.asarray(idle)


def _length(probe: Point, i: int, trial: float, target: float) -> float:
    """Return the move whose first or second difference is `target`; 0 if none can be found."""
    room = math.inf if (box := probe.run.box) is None else float(box.upper[i] - box.lower[i])
    near, far, effect_near, blanks, guess = 0.0, math.inf, 0.0, 0, trial / _TRIAL_SHARE
    for _ in range(_TRIALS if room else 0):
        trial = min(trial, room / 4)
        slope, second = _differences(probe, i, trial)
        effect = max(abs(slope) / (3 * target), math.sqrt(abs(second) / target))
        is_enough = effect * _GROWTH >= 1
        if not (effect <= 1 and math.isfinite(second)):
            far, trial = trial, trial * max(_GROWTH**-2, _TRIAL_SHARE / effect if effect > 1 else 0)
        elif abs(slope + second) < abs(slope) / 4 and _has_levelled(probe, i, trial, slope):
            far, trial = trial, trial / _GROWTH
        elif is_enough and near and not effect_near:  # From nothing to much: perhaps a jump.
            far, trial = trial, 0.0
        elif is_enough or trial == room / 4:
            return min(trial / effect, far, room) if effect else 0.0
        elif not effect:
            near, trial, blanks = trial, max(trial * _GROWTH**3, _TRIAL_SHARE), blanks + 1
        else:
            near, effect_near = trial, effect
            trial *= min(_TRIAL_SHARE / effect, _GROWTH)
        if far < 4 * near or (blanks > 3 and far == math.inf):
            break
        if not near < trial < far:
            trial = math.sqrt(near * far)
    if not near and far < math.inf:  # No move is short enough, so x is on a cliff.
        return guess
    is_jump = near and not effect_near
    return 0.0 if far == math.inf or (is_jump and probe.x[i]) else far


def _has_levelled(probe: Point, i: int, distance: float, slope: float) -> bool:
    """Return whether a longer move adds little. A parabola may seem so at one distance only."""
    return abs(_differences(probe, i, 2 * distance)[1] + slope) < abs(slope) / 2


def _differences(probe: Point, i: int, distance: float) -> tuple[float, float]:
    """Return a first and a second difference, away from zero unless a bound is in the way."""
    x, box = probe.x, probe.run.box
    move = -distance if x[i] < 0 else distance
    if box is not None and not box.lower[i] <= x[i] + 2 * move <= box.upper[i]:
        move = -move
    ends = np.array([x, x])
    ends[0, i], ends[1, i] = x[i] + move, x[i] + 2 * move
    if probe.stated is probe:
        values = read_at(probe, "value", ends).tolist()
    elif abs((first := probe.moved(ends[0])).stated.x[i] - probe.stated.x[i]) < _BLOCKED * distance:
        return 0.0, 0.0
    else:
        values = [first.value, probe.moved(ends[1]).value]
    near, far = (value - probe.value for value in values)
    rounding, second = 8 * math.ulp(probe.value), far - 2 * near
    return 0.0 if abs(near) <= rounding else near, 0.0 if abs(second) <= rounding else second
