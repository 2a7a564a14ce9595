"""What a fit found, as plain data that can be reported and saved without the model."""

import attrs
import pandas as pd

from vssframe import Result


@attrs.frozen(eq=False, kw_only=True, repr=False)
class Estimates:
    """The attributes of `Fit`, which describes them. Whatever is added here becomes public."""

    params: "pd.Series[float]"
    covariance: pd.DataFrame
    classical_covariance: pd.DataFrame
    simulation_errors: "pd.Series[float]"
    errors: str
    clusters: int | None = None
    log_likelihood: float
    log_likelihood_error: float
    log_likelihood_bias: float
    null_log_likelihood: float
    class_shares: pd.DataFrame
    converged: bool
    message: str
    notes: tuple[str, ...]
    people: int
    situations: int
    observations: float
    weight_unit: float
    draws: int
    mean_draws: float
    sequence: str
    placement: str
    seed: int
    result: Result | None
