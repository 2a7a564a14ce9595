"""A fitted model, and everything that can be asked of it."""

import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from vssframe import InputError, Result
from vssframe_mixedlogit import _derived, _export, _plot, _storage, _summary
from vssframe_mixedlogit._prediction import Prediction
from vssframe_mixedlogit._reading import Data
from vssframe_mixedlogit._terms import Terms

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from vssframe_mixedlogit._model import MixedLogit

_PathLike = str | os.PathLike[str]


@attrs.frozen(eq=False, kw_only=True, repr=False)
class Fit:
    """What `MixedLogit.fit` and `Fit.load` return.

    The methods that take `data` accept any table or file with the model's columns. Their `draws`
    are a count or an array; None is the fit's own count, sequence and seed.

    Attributes
    ----------
    params
        The fixed coefficients, the random ones' locations, then their spreads as ``sd.NAME`` or,
        where correlated, as the Cholesky factor's ``chol.ROW.COLUMN``.
    covariance, errors
        The estimates' covariance, and its kind: hessian, robust or clustered. It is NaN for a
        parameter that was held, and for all if the fit failed.
    simulation_errors
        The standard deviation of each estimate over sets of draws.
    log_likelihood, null_log_likelihood
        The simulated log-likelihood at `params`, and that of equally likely alternatives.
    log_likelihood_error, log_likelihood_bias
        The standard deviation and the expected error of `log_likelihood` over sets of draws.
    converged, message
        Whether the optimiser converged to a proper maximum, and why it ended.
    notes
        What was assumed in reading the file, and cautions about the result.
    people, situations, draws, sequence, seed
        The size of the data and of the simulation, and where the draws came from.
    result
        The optimiser's runs as one result, or None for a fit that was loaded. Its objective is
        minus the log-likelihood per person.
    """

    _terms: Terms
    params: "pd.Series[float]"
    covariance: pd.DataFrame
    simulation_errors: "pd.Series[float]"
    errors: str
    log_likelihood: float
    log_likelihood_error: float
    log_likelihood_bias: float
    null_log_likelihood: float
    converged: bool
    message: str
    notes: tuple[str, ...]
    people: int
    situations: int
    draws: int
    sequence: str
    seed: int
    result: Result | None

    @property
    def model(self) -> "MixedLogit":
        """The model that was fitted."""
        from vssframe_mixedlogit._model import MixedLogit

        model = MixedLogit(**_storage.arguments_of(self._terms))
        model._fitted_alternatives = self._terms.alternatives
        return model

    @property
    def std_errors(self) -> "pd.Series[float]":
        """The square roots of the diagonal of `covariance`."""
        return pd.Series(np.sqrt(np.diag(self.covariance)), self.params.index)

    @property
    def aic(self) -> float:
        """Akaike's criterion. Parameters that were held do not count."""
        return 2 * self._estimated - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with the number of situations as the sample size."""
        return self._estimated * math.log(self.situations) - 2 * self.log_likelihood

    def table(self, level: float = 0.95) -> pd.DataFrame:
        """Return each estimate with its errors, its test against zero and its interval."""
        table = _derived.with_intervals(self.params, self.std_errors, level)
        table.insert(2, "simulation_error", self.simulation_errors)
        return table

    def summary(self) -> str:
        """Return the estimates as text, under the facts of the fit."""
        return _summary.summary(self, self._terms)

    def __repr__(self) -> str:
        return self.summary()

    def moments(self, level: float = 0.95) -> pd.DataFrame:
        """Return the mean and standard deviation of each random coefficient, with intervals.

        The rows are ``mean.NAME`` and ``sd.NAME``, then ``corr.NAME.NAME`` for the underlying
        normals of correlated coefficients. The errors come from the delta method.
        """
        return _derived.moments(self._terms, self.params, self.covariance, level)

    def willingness_to_pay(self, price: str | None = None, level: float = 0.95) -> pd.DataFrame:
        """Return what people would pay for a unit of each attribute, with delta-method intervals.

        It is the population's mean where that exists: if the coefficient of `price` is fixed or
        lognormal, or the model is in willingness-to-pay space, which needs no `price`. Otherwise
        it is the ratio of the mean coefficients. The column ``statistic`` says which.
        """
        return _derived.willingness_to_pay(self._terms, self.params, self.covariance, price, level)

    def likelihood_ratio_test(self, other: "Fit") -> "pd.Series[float]":
        """Test the smaller of two nested models, fitted to the same data, against the larger.

        Return the ``statistic``, its degrees of freedom ``df``, and ``p``. Where the smaller model
        sets a deviation to zero, `p` is too large, so the test errs towards that model.
        """
        if not isinstance(other, Fit):
            raise InputError(f"The test needs another Fit, not a {type(other).__name__}.")
        small, large = sorted((self, other), key=lambda fit: fit._estimated)
        return _derived.likelihood_ratio(small, large, large._estimated - small._estimated)

    def predict(
        self, data: Data, draws: int | ArrayLike | None = None
    ) -> "pd.Series[float] | pd.DataFrame":
        """Return the choice probabilities, on the data's own index. No choice column is needed.

        Long data gives a Series, and wide data a table with a column for each alternative.
        """
        return self._on(data, draws).probabilities()

    def shares(self, data: Data, draws: int | ArrayLike | None = None) -> "pd.Series[float]":
        """Return each alternative's probability, averaged over the situations by their weights."""
        return self._on(data, draws).shares()

    def elasticities(
        self, data: Data, attribute: str, draws: int | ArrayLike | None = None
    ) -> pd.DataFrame:
        """Return the elasticity of each row's share in the attribute of each column's alternative.

        It is the percentage by which the share changes when that attribute is 1% higher in every
        situation.
        """
        return self._on(data, draws).elasticities(attribute)

    def conditional(self, data: Data, draws: int | ArrayLike | None = None) -> pd.DataFrame:
        """Return each person's mean random coefficients given their choices, and their ``sd.``."""
        return self._on(data, draws).conditional()

    def plot(self, path: _PathLike | None = None) -> "Figure":
        """Draw each random coefficient's distribution, and save the figure if a path is given."""
        return _plot.plot(
            self._terms, np.array(self.params, float), self.converged, _optional(path)
        )

    def export(self, path: _PathLike, level: float = 0.95) -> None:
        """Write `table` as .csv, .tsv, .xlsx, .md or .tex, as the name of the file says."""
        _export.export(self.table(level), Path(path), None if self.converged else self.message)

    def save(self, path: _PathLike) -> None:
        """Write the fit as JSON. It holds neither the data nor an array of draws."""
        _storage.save(self, self._terms, Path(path))

    @classmethod
    def load(cls, path: _PathLike) -> "Fit":
        """Read a fit that `save` wrote."""
        fields: dict[str, Any] = _storage.load(Path(path))
        return cls(**fields, result=None)

    @property
    def _estimated(self) -> int:
        return int(self._terms.is_free.sum())

    def _on(self, data: Data, draws: object) -> Prediction:
        sequence = "sobol" if self.sequence == "given" else self.sequence
        wanted = max(self.draws, 1) if draws is None else draws
        return Prediction(
            self._terms, np.array(self.params, float), data, wanted, sequence, self.seed
        )


def _optional(path: _PathLike | None) -> Path | None:
    return None if path is None else Path(path)
