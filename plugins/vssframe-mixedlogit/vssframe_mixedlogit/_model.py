"""The specification of a model, and its fit."""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import attrs
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from vssframe import InputError, Solver, compose
from vssframe.plugin import Meter, suggest
from vssframe_mixedlogit._choices import Choices, build_choices
from vssframe_mixedlogit._columns import Layout, require_columns
from vssframe_mixedlogit._draws import Draws
from vssframe_mixedlogit._estimation import maximise
from vssframe_mixedlogit._fit import Fit
from vssframe_mixedlogit._inference import inspect_maximum
from vssframe_mixedlogit._reading import read_table

_DISTRIBUTIONS = ("normal",)


class MixedLogit:
    """A logit model whose coefficients may vary between people.

    The data is long: one row for each alternative of each choice situation. Every argument names
    columns of it.

    Parameters
    ----------
    choice
        Marks the chosen row, as 0/1, true/false or yes/no.
    alternative, situation
        Labels of any kind. Situation labels may restart for each person.
    panel
        The person, who keeps the same coefficients in all their situations. None treats each
        situation as another person's.
    available
        Marks the rows that could be chosen. None means all.
    fixed
        The attributes whose coefficient is the same for everyone.
    random
        The other attributes, each with its coefficient's distribution: ``"normal"``.

    Examples
    --------
    >>> import pandas as pd
    >>> data = pd.DataFrame(
    ...     {"trip": [1, 1, 2, 2, 3, 3], "mode": ["bus", "car"] * 3, "is_car": [0, 1] * 3}
    ... ).assign(chosen=[0, 1, 0, 1, 1, 0])
    >>> model = MixedLogit(choice="chosen", alternative="mode", situation="trip", fixed=["is_car"])
    >>> round(float(model.fit(data).params["is_car"]), 3)  # The log of the odds, two to one.
    0.693
    """

    def __init__(
        self,
        *,
        choice: str,
        alternative: str,
        situation: str,
        panel: str | None = None,
        available: str | None = None,
        fixed: Sequence[str] = (),
        random: Mapping[str, str] | None = None,
    ) -> None:
        random = {} if random is None else random
        if isinstance(fixed, str):
            raise InputError(f"fixed must be a list of columns, such as [{fixed!r}].")
        if not isinstance(random, Mapping):
            raise InputError("random must map columns to distributions: {'price': 'normal'}.")
        for name, distribution in random.items():
            if distribution not in _DISTRIBUTIONS:
                hint = suggest(distribution, _DISTRIBUTIONS)
                raise InputError(f"Unknown distribution {distribution!r} for {name!r}. {hint}")
        self._layout = Layout(choice, alternative, situation, panel, available)
        self._attributes = [*fixed, *random]
        self._names = [*map(str, self._attributes), *(f"sd.{name}" for name in random)]
        if not self._names:
            raise InputError("The model has no attribute. Name some in fixed or random.")
        for name in self._names:
            if self._names.count(name) > 1:
                raise InputError(f"{name!r} appears twice among the model's coefficients.")

    def fit(
        self,
        data: pd.DataFrame | str | os.PathLike[str],
        draws: int | ArrayLike = 600,
        seed: int | None = 0,
        method: str | Solver = "auto",
        *,
        sequence: str = "sobol",
        tol: float = 1e-5,
        max_iter: int | None = None,
        progress: bool = False,
    ) -> Fit:
        """Estimate the model by maximum simulated likelihood.

        Parameters
        ----------
        data
            A table, or the path of a CSV or TSV file.
        draws
            The number of draws per person, or standard normal draws of shape (people in order of
            first appearance, draws, random coefficients).
        seed
            Decides the draws. None picks one, which ``fit.result.seed`` reports.
        method
            Any vssframe method or solver that needs no smoothing.
        sequence
            ``"sobol"`` for scrambled Sobol points, or ``"pseudo"`` for independent draws.
        tol
            The bound on the gradient norm of the log-likelihood per person, in parameters scaled
            to their columns. It replaces the method's own.
        max_iter, progress
            As for `vssframe.minimize`.
        """
        solver = compose(method)
        choices = self._choices(data)
        random = len(self._names) - len(self._attributes)
        wanted = Draws.requested(draws, sequence, choices.people, random)
        likelihood, result = maximise(choices, wanted, solver, tol, seed, max_iter, progress)
        covariance = np.full((result.x.size, result.x.size), np.nan)
        fault = None if result.success else result.message
        if result.success:
            curvature = inspect_maximum(likelihood, result, self._names)
            covariance, fault = curvature.covariance, curvature.fault
        final = likelihood.open(result.seed, Meter(result.x.size)).at(result.x, 0, 0.0)
        error = final.uncertainty(np.array([likelihood.n_max]))
        scales = np.concatenate((choices.scales, choices.scales[choices.scales.size - random :]))
        covariance = covariance / np.outer(scales, scales)
        return Fit(
            params=pd.Series(result.x / scales, self._names),
            std_errors=pd.Series(np.sqrt(np.diag(covariance)), self._names),
            covariance=pd.DataFrame(covariance, self._names, self._names),
            log_likelihood=-choices.people * final.value(likelihood.n_max),
            simulation_error=choices.people * math.sqrt(error.variance[0]),
            simulation_bias=-choices.people * float(np.sum(error.bias)),
            converged=fault is None,
            message=fault or result.message,
            people=choices.people,
            situations=choices.situations,
            draws=likelihood.n_max if random else 0,
            sequence=wanted.source if isinstance(wanted.source, str) else "given",
            result=result,
        )

    def _choices(self, data: object) -> Choices:
        layout = self._layout
        if isinstance(data, str | os.PathLike):
            named = (layout.alternative, layout.situation, layout.panel)
            data = read_table(Path(data), [name for name in named if name is not None])
        if not isinstance(data, pd.DataFrame):
            raise InputError(f"data must be a DataFrame or a path, not a {type(data).__name__}.")
        structure = [name for name in attrs.astuple(layout) if name is not None]
        require_columns(data, [*structure, *self._attributes])
        return build_choices(data, layout, self._attributes)
