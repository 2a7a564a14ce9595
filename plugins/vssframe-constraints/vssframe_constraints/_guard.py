"""The guard that keeps the merit up to date in any method's run, and has the last word on it."""

from collections import Counter
from collections.abc import Hashable, Sequence

import attrs
import numpy as np

from vssframe import InputError, Status
from vssframe.plugin import Appraisal, Guard, Inquiry, Point, Run, Sample, Verdict
from vssframe_constraints._appraisal import appraisal
from vssframe_constraints._ending import Ending
from vssframe_constraints._faces import adjusted, up_to_a_limit, way_off
from vssframe_constraints._merit import Terms, has_jumps, has_slopes, penalised
from vssframe_constraints._multipliers import Multipliers
from vssframe_constraints._polyhedron import EmptyError, Polyhedron
from vssframe_constraints._statements import Function, Linear
from vssframe_constraints._steps import Program
from vssframe_constraints._table import conflict
from vssframe_constraints._units import guessed, measured

_MOST_RETURNS = 3  # To one face. Noise or the penalty then outweighs what leaving it promised.


@attrs.define
class _State:
    """`conflict` says why the linear constraints cannot hold.

    The `multipliers` are for one `revision` of the problem itself. `left` counts how often the run
    has left each face. `program` is that of the last step, if the direction asks for such.
    """

    conflict: str = ""
    multipliers: Multipliers | None = None
    revision: Hashable = None
    last: Point | None = None
    sample: Sample | None = None
    left: Counter[Hashable] = attrs.Factory(Counter)
    program: Program | None = None

    @property
    def is_infeasible(self) -> bool:
        return bool(self.conflict or (self.multipliers and self.multipliers.is_infeasible))


@attrs.frozen(eq=False)
class Feasibility(Guard):
    """Chooses the face and advances the multipliers. No run succeeds outside its constraints."""

    statements: Sequence[Linear | Function]

    def start(self, run: Run) -> _State:
        """Return an empty record."""
        return _State()

    def first_point(self, point: Point, state: _State) -> Point:
        """Begin at the nearest point that meets the linear constraints."""
        merit = penalised(point).merit
        rows = merit.terms.polyhedron.rows
        units = guessed(point, rows)
        for enforced in (rows.is_kept, ~rows.none):
            try:
                x = Polyhedron(rows, enforced, units).nearest(point.x, rows.none)[0]
            except EmptyError as error:
                linear = [one for one in self.statements if isinstance(one, Linear)]
                state.conflict = conflict(rows, error.rows, linear)
                if enforced is rows.is_kept:
                    raise InputError(f"{state.conflict} So nothing can be evaluated.") from None
        merit.change(polyhedron=Polyhedron(rows, rows.is_kept, units))
        return point.moved(x)

    def review(self, point: Point, verdict: Verdict | None, state: _State) -> Point | None:
        """Return the point under other terms, or a lower one, unless it is as good as it seems."""
        if state.conflict:
            return None
        if state.multipliers is None or state.revision != penalised(point).merit.inner.revision():
            return _begun(point, state)
        if (current := point.revised()) is not point:
            return current
        state.last = point
        return _revised(point, state, at_rest=verdict is not None and point.is_final)

    def step(self, point: Point, stuck: bool, state: _State) -> Point | None:
        """End a run that is infeasible, and revise one that is stuck."""
        if state.is_infeasible:
            return point
        return _revised(point, state, at_rest=True) if stuck else None

    def step_model(self, point: Point, state: _State) -> Program | None:
        """Return the linearised constraints, if the problem's gradient can be used with them."""
        if (multipliers := state.multipliers) is not None and has_slopes(point):
            state.program = Program(point, multipliers.limits.is_mean, multipliers.latest)
        return state.program

    def final_verdict(self, point: Point, verdict: Verdict, state: _State) -> Verdict:
        """Say whether the constraints hold, and leave the objective as it was stated."""
        if state.last is not None and has_jumps(point):  # A lower value may be luck.
            point = state.last
        multipliers = None if state.is_infeasible else state.multipliers
        is_solved = verdict.status is Status.CONVERGED
        ending = Ending.at(point.revised(), self.statements, multipliers, is_solved)
        status, violations = verdict.status, ending.violations
        message = f"{verdict.message} The constraints hold."
        if state.is_infeasible:
            status = Status.INFEASIBLE
            message = state.conflict or (
                f"The constraints seem infeasible on all {point.size:,} draws: {violations}, and "
                "no move nearby brings them closer. If they can hold elsewhere, start there."
            )
        elif violations:
            status = Status.INFEASIBLE if status is Status.CONVERGED else status
            message = f"{verdict.message} But x does not meet the constraints: {violations}."
        details, point = verdict.details | ending.details, _as_stated(ending.point)
        return attrs.evolve(verdict, status=status, message=message, details=details, point=point)

    def appraise(self, point: Point, inquiry: Inquiry) -> Appraisal:
        """Judge each constraint, and have the standard errors keep to the active ones."""
        return appraisal(point, inquiry, self.statements)


def _as_stated(point: Point) -> Point:
    """Drop the face and the penalty. The result has a gradient if the run had one here."""
    merit, has_gradient = (
        penalised(point).merit,
        has_slopes(point) and point.known("gradient") is not None,
    )
    merit.change(held=merit.terms.polyhedron.rows.none, stiffness=0.0, penalty=None)
    point = point.stated.revised()
    if has_gradient:
        _ = point.gradient
    return point


def _begun(point: Point, state: _State) -> Point:
    """Measure the units on the objective as it was stated, and set up the terms in them."""
    merit = penalised(point).merit
    rows, units = merit.terms.polyhedron.rows, merit.terms.polyhedron.units
    if state.multipliers is not None:
        merit.terms = Terms(Polyhedron(rows, rows.is_kept, units), rows.none)
        point = point.stated.revised()
    site, state.revision, state.program = penalised(point).site, merit.inner.revision(), None
    limits, values = merit.limits(site, point.size), site.values(point.size)
    if (bad := np.flatnonzero(~np.isfinite(values))).size:
        name, value = limits.names[bad[0]], values[bad[0]]
        advice = "Start where it is finite"
        if (rows.origin >= 0).any():
            advice += " and the linear constraints hold, since x0 is first moved to meet them"
        raise InputError(f"{name} is {value} at x0. {advice}.")
    units, change, effects = measured(point, limits)
    state.multipliers = Multipliers(limits, effects, change, point)
    penalty = state.multipliers.first_penalty() if values.size else None
    merit.terms = Terms(Polyhedron(rows, ~rows.none, units), rows.none, change, penalty)
    return point.stated.revised()


def _revised(point: Point, state: _State, at_rest: bool) -> Point | None:
    multipliers, program, terms = state.multipliers, state.program, penalised(point).terms
    assert multipliers is not None
    if program is not None and (foreseen := program.foreseen) is not None:
        program.foreseen = None
        if not at_rest and (other := multipliers.taken(point, *foreseen)):
            return other
    if other := adjusted(point, is_eager=program is not None):
        return other
    if terms.penalty and (other := multipliers.advanced(point, at_rest)):
        return other
    is_new, state.sample = point.sample != state.sample, point.sample
    is_due = at_rest or (is_new and not has_slopes(point))
    face = point.sample, state.revision, terms.held.tobytes()
    if is_due and not state.is_infeasible and state.left[face] < _MOST_RETURNS:
        other = way_off(point)
        state.left[face] += other is not None
    if at_rest and not (other or state.is_infeasible) and has_jumps(point):
        other = up_to_a_limit(point)
    return other
