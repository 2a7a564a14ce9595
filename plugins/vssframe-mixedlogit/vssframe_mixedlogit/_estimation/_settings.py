"""The options of a fit, checked before any data is read."""

import os
import secrets
from numbers import Real

import attrs

from vssframe import InputError, Solver, compose
from vssframe.plugin import suggest
from vssframe_mixedlogit._specification._arguments import named_values, whole_number

# Names carry their distribution, since any plugin may register the same ones.
AUTO, FULL_SAMPLE = "vssframe:auto", "vssframe:fixed"

ERRORS = ("hessian", "robust", "clustered")

_MOST_STARTS = 100_000


def fraction(value: object, name: str) -> float:
    """Check an argument that lies strictly between 0 and 1."""
    if not (isinstance(value, Real) and 0 < float(value) < 1):
        raise InputError(f"{name} must be a number between 0 and 1, not {value!r}.")
    return float(value)


def seed_of(seed: object) -> int:
    """Check a seed, or pick one."""
    return secrets.randbits(48) if seed is None else whole_number(seed, "seed", 0)


def _errors(errors: object) -> str | None:
    if errors is None or (isinstance(errors, str) and errors in ERRORS):
        return errors
    raise InputError(f"Unknown errors {errors!r}. {suggest(errors, ERRORS)}")


def _start(start: object) -> dict[str, float]:
    return {} if start is None else named_values(start, "start")


@attrs.frozen(kw_only=True, eq=False)
class Settings:
    """See `MixedLogit.fit`."""

    draws: object
    sequence: str
    placement: object
    seed: int | None
    method: str | Solver
    solver: Solver = attrs.field(
        init=False, default=attrs.Factory(lambda self: compose(self.method), takes_self=True)
    )
    errors: str | None = attrs.field(converter=_errors)
    start: dict[str, float] = attrs.field(converter=_start)
    starts: int | None
    simulation_share: float
    max_draws: int
    tol: float | None
    max_iter: int | None
    progress: bool
    checkpoint: str | os.PathLike[str] | None

    def __attrs_post_init__(self) -> None:
        seed_of(self.seed)
        if self.starts is not None and whole_number(self.starts, "starts", 1) > _MOST_STARTS:
            raise InputError(f"starts must be at most {_MOST_STARTS:,}, not {self.starts:,}.")
        whole_number(self.max_draws, "max_draws", 1)
        fraction(self.simulation_share, "simulation_share")
        if self.max_iter is not None:
            whole_number(self.max_iter, "max_iter", 0)
        if self.tol is not None and not (isinstance(self.tol, Real) and float(self.tol) >= 0):
            raise InputError(f"tol must be a number of 0 or more, not {self.tol!r}.")

    @property
    def is_piloted(self) -> bool:
        """Whether the scheduler is that of ``auto``, whose stages are then the fit's pilots."""
        return self.solver.sample_scheduler == compose(AUTO).sample_scheduler

    @property
    def adds_draws(self) -> bool:
        """Whether the fit chooses the number of draws."""
        return isinstance(self.draws, str) and self.draws == "auto"
