"""The sentences of a validation's message."""

from collections.abc import Iterator

import numpy as np

from vssframe._inference.appraisal import XError
from vssframe._inference.dependence import Dependence
from vssframe._inference.x_error import listed, singular
from vssframe._kernel.arrays import Array
from vssframe._kernel.problem import Problem, has_units
from vssframe._kernel.result import Result

_FEW_CLUSTERS = 30


def basis(problem: Problem, size: int, of_data: Dependence) -> str:
    """Return what the estimates rest on."""
    fresh = f"Estimated on {size:,} fresh draws."
    if has_units(problem):
        fresh = f"Estimated on up to {size:,} draws for each unit."
    units, link = f"{of_data.observations:,.0f} rows", "are taken to be an independent sample of"
    if of_data.lags is not None:
        link = f"are a series from, with dependence over {of_data.lags:,} lags"
    elif of_data.clusters:
        units = " and ".join(f"{count:,}" for count in of_data.clusters) + " clusters"
    fixed = (
        f"A fixed data set has no fresh draws. The estimates are for the population that its "
        f"{units} {link}. fun is the mean on the rows that x was fitted to, and so a little too "
        "low."
    )
    few = (
        f" With so few clusters, intervals use Student's t on {of_data.freedom:g} degrees of "
        "freedom, and may still be too short."
    )
    return (fixed if problem.fixed_data else fresh) + few * (of_data.freedom < _FEW_CLUSTERS)


def doubts(result: Result, error: XError, usual: Array, names: tuple[str, ...]) -> Iterator[str]:
    """Yield what is amiss with x or its errors. It may be `usual` far from these draws' minimum."""
    if error.fault:
        yield f"There are no standard errors of x. {error.fault}"
        return
    if error.flat is not None:
        involved = np.asarray(error.flat.any(axis=0))
        yield f"{singular(involved, names)} Those have no standard errors."
    if (is_negative := np.isnan(usual) & (np.diag(error.covariance) < 0)).any():
        yield f"The two ways of clustering give {listed(is_negative, names)} a negative variance."
    sizes = np.abs([result.x] if result.x0 is None else [result.x, result.x0]).max(axis=0)
    far = np.abs(error.step) > usual + 1e-6 * sizes
    if far.any():
        i = int(far.argmax())
        yield (
            f"{names[i]} is about {abs(error.step[i]):.2g} from the minimiser on these draws, more "
            "than sampling explains."
        )
    if not result.success:
        yield "The run did not converge; the standard errors are for one that did."
