"""A run's checkpoint: created or checked, replayed, and then extended."""

import contextlib
import dataclasses
import warnings
from collections.abc import Callable
from functools import partial
from math import inf, isnan
from pathlib import Path

import attrs

from vssframe._kernel.box import Box
from vssframe._kernel.components import SLOTS, Verdict
from vssframe._kernel.context import BudgetSpent, uncharged
from vssframe._kernel.errors import InputError, VssError
from vssframe._kernel.history import Recorder
from vssframe._kernel.open_problem import OpenProblem
from vssframe._kernel.options import settings_of
from vssframe._kernel.point import Point, Sample
from vssframe._kernel.problem import Feature, Objective, Problem
from vssframe._kernel.provenance import described
from vssframe._kernel.result import Iteration, Result, Status
from vssframe._kernel.running_solver import RunningSolver
from vssframe._kernel.solver import Asked, Solver
from vssframe._storage.checkpoint_file import CheckpointFile, Record, refusal
from vssframe._storage.identity import Identity, Likeness, differences
from vssframe._storage.recheck import changed_numbers
from vssframe._storage.recorded_solver import (
    asked_then,
    continued,
    solver_differences,
    solver_header,
    stayed_small,
    with_present_names,
)
from vssframe._storage.records import (
    END_FIELDS,
    RecordedRun,
    as_iteration,
    iteration_fields,
    optional_fields,
)
from vssframe._storage.replay import RecordedMemo, Replay, ReplayMismatch, record_key

_LIMITS = (Status.MAX_ITER, Status.MAX_COST, Status.STOPPED)
_ONWARD = (
    "To go on from its best point with the present problem, start from vf.Result.load(path).params "
    "with a new checkpoint."
)


class Checkpoint(Recorder):
    """An open checkpoint. Nothing is written to it before it has passed every check."""

    def __init__(
        self,
        path: Path,
        origin: Record,
        problem: Problem,
        box: Box | None,
        solver: Solver,
        asked: Asked,
        seed_given: bool,
    ) -> None:
        self._identity, self._has_written = Identity(problem, box, path), False
        header = origin | {"problem": self._identity.facts}
        header["stays_small"] = is_small = solver.sample_scheduler.stays_small(problem.n_max)
        self._file = CheckpointFile(path, {"kind": "run", **header, **solver_header(solver, asked)})
        with contextlib.ExitStack() as undo:
            undo.callback(self._file.close)
            self._recorded = RecordedRun(self._file.records, path)
            then = self._recorded.header
            self._seed: int = origin["seed"] if seed_given else then["seed"]
            for difference in differences(then, header | {"seed": self._seed}):
                raise self._refusal(difference)
            self._stays_small = stayed_small(then, is_small)
            first_asked, then = asked_then(then, asked), with_present_names(then, solver)
            for difference in solver_differences(then, first_asked, solver, asked):
                raise self._refusal(difference)
            self._solver = continued(then, first_asked, solver, asked)
            undo.pop_all()
        self.seen = len(self._recorded.iterates)
        self.first_budget = then["solver"]["stopping_test"]["max_cost"] or inf
        was_cut = any("budget:" in now.get("reason", "") for now in self._recorded.iterates)
        self._is_planned = was_cut or any(getattr(self._solver, s).reads_budget for s in SLOTS)

    def close(self) -> None:
        """Flush the file and release it."""
        with contextlib.closing(self._file), contextlib.suppress(VssError):
            if self._has_written and self._recorded.end is None:
                self._identify(has_ended=True)

    def run(
        self,
        opening: Callable[..., contextlib.AbstractContextManager[OpenProblem]],
        loop: Callable[[Solver, OpenProblem, Recorder], Result],
    ) -> Result:
        """Go on with the recorded seed and solver, unless the file already has the result."""
        facts = self._recorded.header["problem"]
        opening = partial(opening, self._seed, stays_small=self._stays_small, recorded_facts=facts)
        try:
            with opening() as opened:
                is_same = self._check(opened)
                has_failed = not is_same and self._may_be_mended()
                if not has_failed and (finished := self._finished()):
                    return finished
                if not is_same:
                    self._drop_unchecked(has_failed)
                result = loop(self._solver, opened, self)
        except ReplayMismatch:
            self._restart()
            with opening() as opened:
                result = loop(self._solver, opened, self)
        self._end(result)
        return result

    def wrap(self, opened: OpenProblem) -> Objective:
        """Put the record between the points and the problem."""
        self._meter = opened.meter
        self._replay = Replay(opened.objective, opened.meter, self._recorded.entries, self._write)
        opened.context.memo = RecordedMemo(self._recorded.parts, self._write)
        return self._replay

    def resume(self, start: Point) -> tuple[Point, list[Iteration]]:
        """Return the point that the run last began anew from, and the history before it."""
        if not self._recorded.earlier:
            return start, []
        run, (*before, last) = start.run, self._recorded.earlier
        run.iteration = len(before)
        self._meter.nfev, self._meter.njev = self._recorded.restart_counts
        self._meter.failures, self._meter.last_failure = self._recorded.restart_failures
        last["x"].setflags(write=False)
        run.n_max = max(run.n_max, last["sample_size"])
        sample = Sample(last["sample_size"], last["stream"])
        return Point(run, last["x"], sample, last["smoothing"]), list(map(as_iteration, before))

    def iterate(self, iteration: Iteration, point: Point) -> Iteration:
        """Record an iterate. A replayed one stays as recorded, however this machine rounds."""
        stream, meter = point.sample.stream, self._meter
        key = record_key(point.x, stream, float(point.smoothing), "iterate", point.size)
        if entry := self._replay.next(key):
            self._replay.advance()
            return dataclasses.replace(as_iteration(entry), x=iteration.x)
        fields = iteration_fields(iteration)
        more: Record = {"stream": stream, "nfev": meter.nfev, "njev": meter.njev}
        if point.run.objective.difference_steps is not None:
            more["differenced"] = True
        if point.revision is not None:
            more["revised"] = True
            with uncharged(meter), contextlib.suppress(BudgetSpent):
                meter.limit = meter.cost  # Only what is known already.
                found = {} if isnan(iteration.fun) else point.evaluation.unrevised(point.size)
                more["unrevised"] = {name: numbers for name, (numbers, _) in found.items()}
        self._write({"kind": "iterate", "key": key, **fields, **more})
        return iteration

    def conclude(self, verdict: Verdict) -> Verdict:
        """Say if the run began anew. What only the result asks for is not recorded."""
        self._replay.recording = False
        if not self._recorded.earlier:
            return verdict
        iterate = len(self._recorded.earlier) - 1
        remark = f"The solver began anew at iterate {iterate} of its checkpoint."
        return attrs.evolve(verdict, message=f"{verdict.message} {remark}")

    def _check(self, opened: OpenProblem) -> bool:
        """Raise unless the record answers for this problem. Return whether it is the very same."""
        recorded = self._recorded
        likeness = self._identity.likeness(recorded.identity)
        if not (recorded.entries or recorded.parts or recorded.earlier):
            return True
        if Feature.REPLAY not in opened.problem.provides:
            if likeness is Likeness.CHANGED:
                raise self._refusal(
                    "is of other code, constants, globals or files, and noise that cannot be "
                    "replayed leaves no way to tell whether the problem is the same"
                )
            if likeness is Likeness.UNKNOWN:
                warnings.warn(
                    f"Whether {self._file.path} is of this very problem cannot be told: the noise "
                    "cannot be replayed, and versions differ or the problem holds something that "
                    "cannot be looked into. It is taken to be the same.",
                    RuntimeWarning,
                    stacklevel=4,
                )
            return True
        solver = RunningSolver(self._solver, opened)
        run = solver.new_run(opened.objective)
        if run.has_own_gradient:
            solver.start(run, "direction")
        with uncharged(opened.meter):
            for difference in changed_numbers(recorded, run, likeness is not Likeness.SAME):
                raise self._refusal(difference)
        return likeness is Likeness.SAME

    def _refusal(self, reason: str) -> InputError:
        error = refusal(self._file.path, reason)
        return InputError(f"{error} {_ONWARD}") if self._recorded.iterates else error

    def _may_be_mended(self) -> bool:
        """Return whether the run failed, in a way whose cause the record may not show."""
        recorded = self._recorded
        if recorded.end is None or recorded.end["status"] in (Status.CONVERGED, *_LIMITS):
            return False
        return recorded.identity is None or any("revised" in one for one in recorded.iterates[-1:])

    def _drop_unchecked(self, has_failed: bool) -> None:
        """Forget what came after the last iterate. Such a failure is tried anew from there."""
        recorded = self._recorded
        entries, parts = recorded.at_last_iterate
        if has_failed:
            self._note({"kind": "rewind", "keep": entries, "parts": 0})
            self._note({"kind": "restart", "nfev": recorded.counts[0], "njev": recorded.counts[1]})
        elif (entries, parts) != (len(recorded.entries), len(recorded.parts)):
            self._note({"kind": "rewind", "keep": entries, "parts": parts})

    def _finished(self) -> Result | None:
        """Return the recorded result, if the present limits would end the run in the same place."""
        if self._recorded.end is None:
            return None
        result, now = self._recorded.result(), self._solver.stopping_test
        then = result.solver["stopping_test"]
        ends_alike = (
            result.status is not Status.STOPPED
            and settings_of(now)["tol"] == then["tol"]
            and (
                now.max_iter == then["max_iter"]
                or (result.status is not Status.MAX_ITER and result.nit < now.max_iter)
            )
            and (
                now.max_cost == then["max_cost"]
                or (
                    not (self._is_planned or result.status is Status.MAX_COST)
                    and result.cost <= (now.max_cost or inf)
                )
            )
        )
        return attrs.evolve(result, solver=described(self._solver)) if ends_alike else None

    def _restart(self) -> None:
        """Give up replaying: the run will begin anew from the last iterate, with its counts.

        Once a budget that decided the steps is lifted, the run is the one that would have been made
        without it. From where the two part, it has only the recorded replications to draw on.
        """
        then = self._recorded.header["solver"]["stopping_test"]
        now = settings_of(self._solver.stopping_test)
        has_new_plan = self._is_planned and (now["max_cost"] or inf) > self.first_budget
        if has_new_plan and now["max_cost"] is None:
            self._note({"kind": "rewind", "keep": self._replay.played})
            self.seen = len(self._recorded.iterates)
            return
        nfev, njev = self._recorded.counts
        self._note({"kind": "restart", "nfev": nfev, "njev": njev})
        if then["tol"] == now["tol"] and not has_new_plan:
            warnings.warn(
                f"The run departs from the one in {self._file.path}, as it may with other versions "
                "or on another machine. It carries on from the last iterate.",
                RuntimeWarning,
                stacklevel=4,
            )

    def _end(self, result: Result) -> None:
        """Record the result, unless the file has it or already goes further."""
        end = self._recorded.end
        if self._replay.is_live and not (end and end["message"] == result.message):
            fields = {name: getattr(result, name) for name in (*END_FIELDS, "solver")}
            fields |= optional_fields(result)
            self._identify(has_ended=True)
            self._note({"kind": "end", "status": int(result.status), **fields})

    def _identify(self, has_ended: bool) -> None:
        """Record whose answers follow, unless the file says so already."""
        self._has_written = True
        if (record := self._identity.record(has_ended)) != self._recorded.identity:
            self._note({"kind": "part", "key": "identity", "span": [0, 0], "identity": record})

    def _write(self, record: Record) -> None:
        if not self._has_written and record["kind"] not in ("rewind", "restart"):
            self._identify(has_ended=False)
        self._recorded.end = None
        self._file.append(record)

    def _note(self, record: Record) -> None:
        self._write(record)
        self._recorded.add(record)
