"""The specification of a model, and its fit."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from vssframe import InputError, Solver
from vssframe_mixedlogit._choices import differences_from_chosen
from vssframe_mixedlogit._draws import Draws
from vssframe_mixedlogit._fit import Fit
from vssframe_mixedlogit._fitting import fit_rows
from vssframe_mixedlogit._reading import Data, table_of
from vssframe_mixedlogit._rows import rows_of
from vssframe_mixedlogit._settings import Settings, kind_of_errors, seed_of
from vssframe_mixedlogit._simulator import Simulator
from vssframe_mixedlogit._specification import Specification, named_values
from vssframe_mixedlogit._terms import Terms


class MixedLogit:
    """A logit model whose coefficients may vary between people.

    Long data has one row for each alternative of each choice situation: give `alternative` and
    `situation`. Wide data has one row for each situation: give `alternatives`.

    Parameters
    ----------
    choice
        The column of choices: the chosen alternative's label or, in long data, 0/1, true/false or
        yes/no.
    alternative, situation
        Columns of labels of any kind. Situation labels may restart for each person.
    panel
        The column of the person, who keeps the same coefficients in all their situations. None
        treats each situation as another person's.
    available
        The column that marks what could be chosen. None means everything.
    alternatives
        For wide data, the alternatives' names in the headers: the attribute ``price`` of ``car``
        is the column ``price_car``, ``price.car``, ``pricecar``, ``car_price`` or the like. Where
        `choice` holds other values than these names, map each name to its value.
    fixed
        The attributes whose coefficient is the same for everyone.
    random
        The other attributes, each with its coefficient's distribution: ``"normal"``,
        ``"lognormal"``, ``"negative-lognormal"``, ``"uniform"``, ``"triangular"`` or
        ``"censored-normal"``. A constant or a person variable's coefficient may be named too.
    correlated
        The random coefficients whose underlying normals are correlated, or True for all of them.
    constants
        Add a constant ``asc.ALTERNATIVE`` for each alternative but `base`.
    person_variables
        Columns that describe the person or the situation. Each gets a coefficient
        ``VARIABLE.ALTERNATIVE`` for each alternative but `base`.
    base
        The alternative of reference. None is the first, in sorted order or in `alternatives`.
    wtp_space
        The price attribute, to estimate in willingness-to-pay space: utility is
        ``scale * (sum of coefficient * attribute - price)``. Name it in `random` too for a random
        scale.
    weights
        The column of each person's weight.
    cluster
        The column of each person's cluster, for clustered standard errors.
    held
        Parameters that are not estimated, with their values.

    Examples
    --------
    >>> import pandas as pd
    >>> data = pd.DataFrame(
    ...     {"trip": [1, 1, 2, 2, 3, 3], "mode": ["bus", "car"] * 3, "chosen": [0, 1, 0, 1, 1, 0]}
    ... )
    >>> model = MixedLogit(choice="chosen", alternative="mode", situation="trip", constants=True)
    >>> round(float(model.fit(data).params["asc.car"]), 3)  # The log of the odds, two to one.
    0.693
    """

    def __init__(
        self,
        *,
        choice: str,
        alternative: str | None = None,
        situation: str | None = None,
        panel: str | None = None,
        available: str | None = None,
        alternatives: Sequence[Hashable] | Mapping[Any, Hashable] | None = None,
        fixed: Sequence[str] = (),
        random: Mapping[str, str] | None = None,
        correlated: bool | Sequence[str] = False,
        constants: bool = False,
        person_variables: Sequence[str] = (),
        base: Hashable | None = None,
        wtp_space: str | None = None,
        weights: str | None = None,
        cluster: str | None = None,
        held: Mapping[str, float] | None = None,
    ) -> None:
        if correlated is True and not random:
            raise InputError("correlated needs two or more random coefficients.")
        if isinstance(correlated, bool):
            correlated = list(random) if correlated and isinstance(random, Mapping) else []
        # The specification checks these, and makes tuples of them.
        lists: dict[str, Any] = {
            "fixed": fixed,
            "correlated": correlated,
            "person_variables": person_variables,
        }
        self._specification = Specification(
            **lists,
            choice=choice,
            alternative=alternative,
            situation=situation,
            panel=panel,
            available=available,
            alternatives=alternatives,
            random=random,
            constants=constants,
            base=base,
            wtp_space=wtp_space,
            weights=weights,
            cluster=cluster,
            held=held,
        )
        self._fitted_alternatives: list[str] = []  # Set by `Fit.model`: new data may lack some.
        if self._specification.alternatives or not self._specification.is_labelled:
            Terms(self._specification, list(self._specification.alternatives))  # Checks the names.

    def __repr__(self) -> str:
        given = attrs.asdict(self._specification, filter=lambda _, value: bool(value))
        return f"MixedLogit({', '.join(f'{name}={value!r}' for name, value in given.items())})"

    def fit(
        self,
        data: Data,
        draws: int | str | ArrayLike = 600,
        seed: int | None = 0,
        method: str | Solver = "auto",
        *,
        sequence: str = "sobol",
        errors: str | None = None,
        start: "Mapping[str, float] | pd.Series[float] | None" = None,
        starts: int = 1,
        simulation_share: float = 0.1,
        max_draws: int = 32_768,
        tol: float | None = None,
        max_iter: int | None = None,
        progress: bool = False,
    ) -> Fit:
        """Estimate the model by maximum simulated likelihood.

        Parameters
        ----------
        data
            A table, or the path of a CSV, TSV, xlsx, Parquet or Stata file.
        draws
            The number of draws per person; ``"auto"``; or standard normal draws of shape (people
            in order of first appearance, draws, random coefficients).
        seed
            Decides the draws. None picks one, which ``fit.seed`` reports.
        method
            Any vssframe method or solver that needs no smoothing.
        sequence
            ``"sobol"`` or ``"halton"`` for scrambled points, or ``"pseudo"`` for independent ones.
        errors
            ``"hessian"``, ``"robust"`` or ``"clustered"`` standard errors. None is clustered if
            the model has a cluster column, and otherwise the first.
        start
            Starting values for any of the parameters. The others come from the plain logit fit.
        starts
            The number of starts. All but the first are random. Each is optimised on few draws, and
            the best goes on.
        simulation_share, max_draws
            With ``draws="auto"``, draws are added until every simulation error is under this share
            of its standard error, or there are `max_draws`. The fit's message says which.
        tol
            The bound on the gradient norm of the log-likelihood per person, in scaled parameters.
            None is 1e-5, or for a censored coefficient about 0.01 of a standard error.
        max_iter, progress
            As for `vssframe.minimize`.
        """
        settings = Settings(
            draws=draws,
            sequence=sequence,
            seed=seed,
            method=method,
            errors=kind_of_errors(errors, self._specification),
            start=start,
            starts=starts,
            simulation_share=simulation_share,
            max_draws=max_draws,
            tol=tol,
            max_iter=max_iter,
            progress=progress,
        )
        notes: list[str] = []
        table = table_of(data, self._specification, notes)
        return fit_rows(rows_of(table, self._specification), settings, notes)

    def log_likelihood(
        self,
        data: Data,
        params: "Mapping[str, float] | pd.Series[float]",
        draws: int | ArrayLike = 600,
        seed: int = 0,
        *,
        sequence: str = "sobol",
    ) -> float:
        """Return the simulated log-likelihood at `params`, which may leave out those held.

        The other arguments are those of `fit`, and equal arguments give equal draws.
        """
        model = self._specification
        rows = rows_of(table_of(data, model, []), model)
        terms = Terms(model, self._fitted_alternatives or rows.alternatives)
        theta = terms.vector(model.held | named_values(params, "params"), "params")
        if np.isnan(theta).any():
            missing = ", ".join(map(repr, np.array(terms.names)[np.isnan(theta)].tolist()))
            raise InputError(f"params has no value for {missing}.")
        source = Draws.requested(draws, sequence, rows.appearance(), terms.variates)
        choices = differences_from_chosen(rows, terms)
        simulator = Simulator(choices, terms, source, seed_of(seed))
        with np.errstate(all="ignore"):
            logs = simulator.contributions(theta, range(source.count)).logs
        return float(simulator.mean(logs)) * simulator.total_weight
