"""The two public classes, which check their arguments and call on the packages below.

They share a module because each returns the other: `MixedLogit.fit` and `Fit.model`.
"""

import os
import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import attrs
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from vssframe import InputError, Solver
from vssframe.plugin import WaldTest, printable
from vssframe_mixedlogit._data._choices import differences_from_chosen
from vssframe_mixedlogit._data._files import Cleaned, Data, table_of
from vssframe_mixedlogit._data._rows import Rows, rows_of
from vssframe_mixedlogit._data._slopes import Slopes
from vssframe_mixedlogit._data._surveying import terms_of
from vssframe_mixedlogit._draws._placement import POSTERIOR
from vssframe_mixedlogit._draws._streams import Draws
from vssframe_mixedlogit._estimation._estimates import Estimates
from vssframe_mixedlogit._estimation._fitting import fit_rows
from vssframe_mixedlogit._estimation._posteriors import placed_in_any_units
from vssframe_mixedlogit._estimation._problem import ChoiceProblem
from vssframe_mixedlogit._estimation._settings import Settings, seed_of
from vssframe_mixedlogit._results import _export, _statistics, _storage, _summary
from vssframe_mixedlogit._results._conditional import conditional
from vssframe_mixedlogit._results._labels import printable_errors, stdout_encoding
from vssframe_mixedlogit._results._likelihood_ratio import likelihood_ratio
from vssframe_mixedlogit._results._prediction import Prediction
from vssframe_mixedlogit._results._willingness import willingness_to_pay
from vssframe_mixedlogit._specification._arguments import named_values, specify
from vssframe_mixedlogit._specification._survey import Averages, Survey
from vssframe_mixedlogit._specification._terms import Terms

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PathLike = str | os.PathLike[str]


class MixedLogit:
    """A logit model whose coefficients may vary between people.

    Long data has one row for each alternative of each choice situation: give `situation` and, if
    there is one, `alternative`. Wide data has one row for each situation: give `alternatives`.

    Parameters
    ----------
    choice
        The column of choices: the chosen alternative's label or, in long data, 0/1, true/false or
        yes/no. It may also hold each alternative's count or share of choosers.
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
        `choice` holds other values than these names, map each name to its value. An attribute
        does not apply to an alternative that has no such column or, in long data too, only blanks.
        A column that looks like a misspelling of the missing one is refused.
    fixed
        The attributes whose coefficient is the same for everyone.
    random
        The other attributes, each with its coefficient's distribution: ``"normal"``,
        ``"lognormal"``, ``"negative-lognormal"``, ``"uniform"``, ``"triangular"``,
        ``"zero-bounded-triangular"`` or ``"censored-normal"``. A single coefficient that the model
        makes, such as ``asc.car``, may be named too.
    correlated
        The random coefficients whose underlying normals are correlated, or True for all of them.
    constants
        Add a constant ``asc.ALTERNATIVE`` for each alternative but `base`.
    person_variables
        Columns that describe the person or the situation. Each gets a coefficient
        ``VARIABLE.ALTERNATIVE`` for each alternative but `base`.
    base
        The reference alternative. None is the first, in sorted order or in `alternatives`.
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
    where
        The rows to use, in fitting and in predicting, such as ``"purpose in (1, 3) and age > 17"``.
        An expression is parsed, and never run as Python.
    derived
        New columns as expressions, such as ``{"cost": "fare * (pass == 0) / 100"}``. Each may read
        those before it. In wide data it is found for each alternative.
    categorical
        The columns, among those named elsewhere, that get a coefficient ``COLUMN.LEVEL`` for each
        level but the first in sorted order. Map each to a level to make that its base.
    specific
        The attributes that get a coefficient ``ATTRIBUTE.ALTERNATIVE`` for each alternative that
        they apply to. They are fixed unless `random` names them.
    shifts
        For a coefficient, the columns that describe the person and are added to its location, each
        times a parameter ``COEFFICIENT.COLUMN``. For a lognormal one, that is in the exponent.
    ranks
        Whether `choice` ranks the alternatives: 1 is the best, and a blank or 0 is below all ranks.
        Wide data has such a column for each alternative.
    decimal, thousands
        The signs, ``"."`` or ``","``, in numbers that are written as text. Either implies the
        other. None infers them, and refuses a column such as ``950``, ``1.200``.
    classes
        The number of latent classes. Each person is in one, which has its own parameters
        ``NAME.class1`` and so on. The largest class comes first.
    membership
        The columns that describe the person and enter the logit of their class.
    common
        The coefficients that are the same in every class. ``"asc"`` stands for all constants, and
        ``"lambda"`` gives all nests one lambda.
    nests
        The alternatives of each nest, whose utilities are divided by ``lambda.NEST`` within it.
        The other alternatives stand alone.
    scales
        The column of each situation's group. Utility is multiplied by ``scale.COLUMN.LEVEL`` for
        each level but the first in sorted order.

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

    @printable_errors()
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
        where: str | None = None,
        derived: Mapping[str, str] | None = None,
        categorical: Sequence[str] | Mapping[str, Hashable | None] = (),
        specific: Sequence[str] = (),
        shifts: Mapping[str, Sequence[str]] | None = None,
        ranks: bool = False,
        decimal: str | None = None,
        thousands: str | None = None,
        classes: int = 1,
        membership: Sequence[str] = (),
        common: Sequence[str] = (),
        nests: Mapping[str, Sequence[Hashable]] | None = None,
        scales: str | None = None,
    ) -> None:
        self._specification = model = specify(
            choice=choice,
            alternative=alternative,
            situation=situation,
            panel=panel,
            available=available,
            alternatives=alternatives,
            fixed=fixed,
            random=random,
            correlated=correlated,
            constants=constants,
            person_variables=person_variables,
            base=base,
            wtp_space=wtp_space,
            weights=weights,
            cluster=cluster,
            held=held,
            where=where,
            derived=derived,
            categorical=categorical,
            specific=specific,
            shifts=shifts,
            ranks=ranks,
            decimal=decimal,
            thousands=thousands,
            classes=classes,
            membership=membership,
            common=common,
            nests=nests,
            scales=scales,
        )
        self._survey: Survey | None = None  # Set by `Fit.model`: new data may lack some labels.
        self._is_placed: bool | None = None  # Likewise, so that it repeats the fit's figures.
        if not (model.categorical or model.scales) and (
            model.alternatives or not model.is_labelled
        ):
            Terms(model, Survey(list(model.alternatives)))  # Checks the names.

    def __repr__(self) -> str:
        given = attrs.asdict(
            self._specification, filter=lambda f, value: value and value != f.default
        )
        arguments = ", ".join(f"{name}={value!r}" for name, value in given.items())
        return printable(f"MixedLogit({arguments})", stdout_encoding())

    @printable_errors()
    def fit(
        self,
        data: Data,
        draws: int | str | ArrayLike = "auto",
        seed: int | None = 0,
        method: str | Solver = "auto",
        *,
        sequence: str = "sobol",
        placement: str | None = None,
        errors: str | None = None,
        start: "Mapping[str, float] | pd.Series[float] | None" = None,
        starts: int | None = None,
        simulation_share: float = 0.1,
        max_draws: int = 32_768,
        tol: float | None = None,
        max_iter: int | None = None,
        progress: bool = False,
        checkpoint: _PathLike | None = None,
    ) -> "Fit":
        """Estimate the model by maximum simulated likelihood.

        Parameters
        ----------
        data
            A pandas, Polars, Arrow or Dask frame, or the path of a file: CSV or TSV, which may be
            compressed, xlsx, Parquet, Feather, Stata or SPSS.
        draws
            ``"auto"``, for as many per person as `simulation_share` needs; their number; or
            standard normal draws of shape (people in order of first appearance, draws, random
            coefficients). With the posterior placement, people who are hard to simulate get more.
        seed
            Decides the draws. None picks one, which ``fit.seed`` reports.
        method
            Any vssframe method or solver that needs no smoothing.
        sequence
            ``"sobol"`` or ``"halton"`` for scrambled points, or ``"pseudo"`` for independent ones.
        placement
            ``"posterior"`` puts each person's draws at the tastes that their choices make likely,
            with importance weights. ``"population"`` is plain simulation. None is the first if
            anyone made several choices or a trial shows that plain draws serve anyone badly,
            unless `draws` is an array or under 32.
        errors
            ``"hessian"``, ``"robust"`` or ``"clustered"`` standard errors. None is clustered if
            the model has a cluster column, robust by person if it has a panel, weights or shares,
            and otherwise the first. Ask for the first if the weights are counts of identical
            people.
        start
            Starting values for any of the parameters. The others come from the plain logit fit.
        starts
            The number of starts, which are raced as in `vssframe.minimize`. None is 60 for latent
            classes, unless `start` gives every parameter, and otherwise 1.
        simulation_share, max_draws
            With ``draws="auto"``, draws are added until each estimate's simulation bias plus twice
            its simulation error is under this share of its standard error, or ``fit.draws`` is
            `max_draws`. The fit's message says which.
        tol
            The bound on the gradient norm of the log-likelihood per person, in scaled parameters.
            None is 1e-5, or for a censored coefficient about 0.01 of a standard error.
        max_iter, progress
            As for `vssframe.minimize`.
        checkpoint
            A file that records the fit as it goes. If it exists, the fit resumes from it, with the
            file's seed if `seed` is None. One of other data or of another model is refused.
        """
        settings = Settings(
            draws=draws,
            sequence=sequence,
            placement=placement,
            seed=seed,
            method=method,
            errors=errors,
            start=start,
            starts=starts,
            simulation_share=simulation_share,
            max_draws=max_draws,
            tol=tol,
            max_iter=max_iter,
            progress=progress,
            checkpoint=checkpoint,
        )
        return as_fit(*fit_rows(rows_of(data, self._specification), settings, self._is_placed))

    @printable_errors()
    def compare_classes(self, data: Data, **options: Any) -> pd.DataFrame:
        """Fit every number of classes up to the model's, and return their criteria.

        The `options` are those of `fit`.
        """
        model, rows = self._specification, []
        if model.classes == 1:
            raise InputError("Give the model the largest number of classes to try, in classes.")
        if "start" in options or "checkpoint" in options:
            raise InputError("A start or a checkpoint belongs to one number of classes.")
        table = Cleaned(table_of(data, model, []))
        for count in range(1, model.classes + 1):
            fit = MixedLogit(**attrs.asdict(model.with_classes(count))).fit(table, **options)
            rows.append(_statistics.criteria(fit, fit._terms))  # noqa: SLF001
        return pd.DataFrame(rows, pd.RangeIndex(1, model.classes + 1, name="classes"))

    @printable_errors()
    def problem(
        self, data: Data, draws: int | ArrayLike = 600, *, sequence: str = "sobol"
    ) -> ChoiceProblem:
        """Return minus the log-likelihood per person, for `vssframe.minimize` and the bench.

        Its variables are the free parameters, and its attribute ``x0`` names them with a start. Its
        sample is plain `draws`, which the run's seed decides, or without random tastes the people.
        """
        return ChoiceProblem(*self._read(data), draws, sequence)

    def _read(self, data: Data) -> tuple[Rows, Terms]:
        rows = rows_of(data, self._specification, self._survey)
        return rows, terms_of(rows) if self._survey is None else Terms(rows.model, self._survey)

    @printable_errors()
    def log_likelihood(
        self,
        data: Data,
        params: "Mapping[str, float] | pd.Series[float]",
        draws: int | ArrayLike = 600,
        seed: int = 0,
        *,
        sequence: str = "sobol",
        placement: str | None = None,
    ) -> float:
        """Return the simulated log-likelihood at `params`, which may leave out those held.

        The other arguments are those of `fit`, and equal arguments give equal draws.
        """
        model, (rows, terms) = self._specification, self._read(data)
        theta = terms.vector(model.held | named_values(params, "params"), "params")
        if np.isnan(theta).any():
            missing = ", ".join(map(repr, np.array(terms.names)[np.isnan(theta)].tolist()))
            raise InputError(f"params has no value for {missing}.")
        choices = differences_from_chosen(rows, terms)
        source = Draws.requested(draws, sequence, rows.appearance()[choices.origin], terms.variates)
        source = source.with_placement(placement, self._is_placed)
        with np.errstate(all="ignore"):
            simulator, theta, _ = placed_in_any_units(choices, terms, source, seed_of(seed), theta)
            logs = simulator.contributions(theta, range(source.count)).logs
        return float(simulator.mean(logs)) * simulator.total_weight


@attrs.frozen(eq=False, kw_only=True, repr=False)
class Fit(Estimates):
    """What `MixedLogit.fit` and `Fit.load` return.

    The methods that take `data` accept any table or file with the model's columns. Their `draws`
    are a count or an array; None is the fit's own count, sequence and seed. Only `conditional` sees
    the choices, so only it follows the fit's placement.

    Attributes
    ----------
    params
        The fixed coefficients, the random ones' locations, the shifts, then the spreads as
        ``sd.NAME`` or, where correlated, as the Cholesky factor's ``chol.ROW.COLUMN``. With
        classes: the common ones, each class's, then those of ``membership``.
    covariance, errors
        The estimates' covariance, and its kind: hessian, robust or clustered. It is NaN for a
        parameter that was held, and for all if the fit failed.
    classical_covariance
        That from the Hessian alone, with weights of mean `weight_unit` taken as 1.
    clusters
        Their number, for clustered errors. Tests and intervals then use Student's t.
    simulation_errors
        The standard deviation of each estimate over sets of draws.
    log_likelihood, null_log_likelihood
        The simulated log-likelihood at `params`, and that of equally likely alternatives.
    log_likelihood_error, log_likelihood_bias
        The standard deviation and the expected error of `log_likelihood` over sets of draws.
    class_shares
        Each latent class's ``share`` of the people, with its ``std_error``.
    converged, message
        Whether the optimiser converged to a proper maximum, and why it ended.
    notes
        What was assumed or left out in reading the data, and cautions about the result.
    people, situations, draws, mean_draws
        The size of the data, and the least and the mean number of draws per person.
    observations, weight_unit
        The number of choices, with counts added up, and the mean sampling weight, or else 1.
    sequence, placement, seed
        Where the draws came from.
    result
        The optimiser's runs as one result, or None for a fit that was loaded. Its objective is
        minus the log-likelihood per person.
    """

    _terms: Terms

    @property
    def model(self) -> MixedLogit:
        """The model that was fitted."""
        model = MixedLogit(**_storage.arguments_of(self._terms))
        model._survey = self._terms.survey  # noqa: SLF001, RUF100
        model._is_placed = self.placement == POSTERIOR  # noqa: SLF001, RUF100
        return model

    @property
    def std_errors(self) -> "pd.Series[float]":
        """The square roots of the diagonal of `covariance`."""
        return _statistics.std_errors(self.covariance)

    @property
    def rho_squared(self) -> float:
        """McFadden's: 1 less the log-likelihood over that of equally likely alternatives."""
        return _statistics.rho_squared(self, 0)

    @property
    def aic(self) -> float:
        """Akaike's criterion. Held parameters do not count, and sampling weights have mean 1."""
        return _statistics.aic(self, self._terms)

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with `observations` as the sample size."""
        return _statistics.bic(self, self._terms)

    @printable_errors()
    def table(
        self, function: Callable[[Any], Any] | float | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Return each estimate with its errors, its test against zero and its interval.

        A `function` such as ``lambda p: {"ratio": p["time"] / p["cost"]}`` gives the rows instead,
        as in `vssframe.Validation.table`. A number in its place is the `level`.
        """
        return _statistics.table(self, self._terms, function, level)

    @printable_errors()
    def wald(self, function: Callable[[Any], Any]) -> WaldTest:
        """Test that all values of `function` are zero, as `vssframe.Validation.wald` does."""
        return _statistics.parameters(self, self._terms).wald(function)

    def summary(self) -> str:
        """Return the estimates as text, under the facts of the fit.

        Control characters, and letters that the standard output lacks, are written as escapes.
        """
        return _summary.summary(self, self._terms)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return _summary.as_html(self, self._terms)

    @printable_errors()
    def moments(self, level: float = 0.95, *, data: Data | None = None) -> pd.DataFrame:
        """Return the mean and standard deviation of each random coefficient, with intervals.

        The rows are ``mean.NAME`` and ``sd.NAME``, then ``corr.NAME.NAME`` for the underlying
        normals of correlated coefficients. The errors come from the delta method. With `shifts`,
        they are those of the average person in `data`, or else in the data that was fitted.
        """
        return _statistics.moments(self, self._terms, self._averages(data), level)

    @printable_errors()
    def willingness_to_pay(
        self,
        price: str | None = None,
        level: float = 0.95,
        *,
        data: Data | None = None,
        quantiles: Sequence[float] = (0.25, 0.75),
    ) -> pd.DataFrame:
        """Return what people would pay for a unit of each attribute, with delta-method intervals.

        It is the population's mean where that exists: if the coefficient of `price` is fixed or
        lognormal, or the model is in willingness-to-pay space, which needs no `price`. Otherwise
        it is the ratio of the mean marginal utilities. The column ``statistic`` says which. The
        ``median`` and the `quantiles` over people always exist. Each class has its own rows.

        Raw columns count through everything that is derived from them. Means are over `data`, or
        else over the data that was fitted.
        """
        return willingness_to_pay(self, self._terms, self._averages(data), price, level, quantiles)

    def likelihood_ratio_test(self, other: Self) -> "pd.Series[float]":
        """Test the smaller of two nested models, fitted to the same data, against the larger.

        Return the ``statistic``, its degrees of freedom ``df``, and ``p``, which allows for the
        simulation error of both fits. If the larger fit has robust or clustered errors, the
        statistic is rescaled to agree with them. Where the smaller model sets a deviation to zero,
        `p` is too large. A `RuntimeWarning` says if the draws are too few to decide, or if derived
        columns hide whether the models are nested.
        """
        if not isinstance(other, Fit):
            raise InputError(f"The test needs another Fit, not a {type(other).__name__}.")
        test, doubts = likelihood_ratio((self, self._terms), (other, other._terms))
        for doubt in doubts:
            warnings.warn(doubt, RuntimeWarning, stacklevel=2)
        return test

    @printable_errors()
    def predict(
        self, data: Data, draws: int | ArrayLike | None = None
    ) -> "pd.Series[float] | pd.DataFrame":
        """Return the choice probabilities, on the data's own index. No choice column is needed.

        Long data gives a Series, and wide data a table with a column for each alternative. The rows
        that `where` leaves out are not in it.
        """
        return self._prediction(data, draws).probabilities()

    @printable_errors()
    def logsums(self, data: Data, draws: int | ArrayLike | None = None) -> "pd.Series[float]":
        """Return each situation's expected maximum utility, less Euler's constant."""
        return self._prediction(data, draws).logsums()

    @printable_errors()
    def shares(
        self, data: Data, draws: int | ArrayLike | None = None, *, errors: bool = False
    ) -> Any:
        """Return each alternative's probability, averaged over the situations by their weights.

        It is a Series or, with `errors`, a table of each ``share`` and its ``std_error``.
        """
        return self._prediction(data, draws).shares(errors)

    @printable_errors()
    def elasticities(
        self,
        data: Data,
        attribute: str,
        draws: int | ArrayLike | None = None,
        *,
        errors: bool = False,
    ) -> pd.DataFrame:
        """Return the elasticity of each row's share in the attribute of each column's alternative.

        It is the percentage by which the share changes when that attribute is 1% higher in every
        situation. A raw column counts through everything that is derived from it. With `errors`,
        each pair of alternatives has a row with its ``elasticity`` and ``std_error``.
        """
        return self._prediction(data, draws).elasticities(attribute, errors)

    @printable_errors()
    def conditional(self, data: Data, draws: int | ArrayLike | None = None) -> pd.DataFrame:
        """Return each person's mean coefficients given their choices, and their ``sd.``.

        With classes, the likeliest ``class`` and each one's probability come first.
        """
        return conditional(self, self._terms, *self._drawn(data, draws))

    @printable_errors()
    def plot(self, path: _PathLike | None = None) -> "Figure":
        """Draw each random coefficient's distribution, and save the figure if a path is given."""
        from vssframe_mixedlogit._results import _plot  # Matplotlib is slow to import.

        target = None if path is None else Path(path)
        return _plot.plot(self._terms, np.array(self.params, float), self.converged, target)

    @printable_errors()
    def export(self, path: _PathLike, level: float = 0.95) -> None:
        """Write `table` as .csv, .tsv, .xlsx, .md or .tex, as the name of the file says."""
        _export.export(self.table(level), Path(path), None if self.converged else self.message)

    @printable_errors()
    def save(self, path: _PathLike) -> None:
        """Write the fit as JSON. It holds neither the data nor an array of draws."""
        _storage.save(self, self._terms, Path(path))

    @classmethod
    @printable_errors()
    def load(cls, path: _PathLike) -> "Fit":
        """Read a fit that `save` wrote."""
        terms, estimates = _storage.load(Path(path))
        return cls(terms=terms, **attrs.asdict(estimates, recurse=False))

    def _averages(self, data: Data | None) -> Averages:
        terms, survey = self._terms, self._terms.survey
        if data is None:
            return survey.averages
        return Slopes(rows_of(data, terms.specification, survey), terms).averages(survey.attributes)

    def _drawn(self, data: Data, draws: object) -> tuple[Rows, Draws]:
        rows = rows_of(data, self._terms.specification, self._terms.survey)
        sequence = "sobol" if self.sequence == "given" else self.sequence
        wanted = max(self.draws, 1) if draws is None else draws
        return rows, Draws.requested(wanted, sequence, rows.appearance(), self._terms.variates)

    def _prediction(self, data: Data, draws: object) -> Prediction:
        return Prediction(self, self._terms, *self._drawn(data, draws))


def as_fit(terms: Terms, estimates: Estimates) -> Fit:
    """Give estimates the methods that need their model."""
    return Fit(terms=terms, **attrs.asdict(estimates, recurse=False))
