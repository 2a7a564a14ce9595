"""The generalised method of moments, and the method of simulated moments.

References: Hansen, Econometrica 50 (1982) 1029-1054; McFadden, Econometrica 57 (1989) 995-1026;
Hansen and Lee, Econometrica 89 (2021) 1419-1447, for iterated weights.
"""

import functools
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from vssframe.plugin import Dependence, Feature, Meter, Objective, VectorMean
from vssframe_moments._criterion import Criterion, Form
from vssframe_moments._estimator import Estimator
from vssframe_moments._weighting import read_target, read_weighting


class Moments(VectorMean):
    """The problem of minimising ``(m - target)' W (m - target)``, where m is the mean of `inner`.

    `vssframe.validate` gives the standard errors and the J test.

    Parameters
    ----------
    inner
        ``inner(x, xi)`` returns the k moments of each draw in the chunk, shape ``(len(xi), k)``.
    sample
        As for `vssframe.Expectation`. None is for a simulator: ``inner(x, rng)`` then runs one
        replication, and returns its k moments.
    target
        A number, or one per moment. Or else one row of k moments per observation: their mean is
        then the target, and its sampling error counts in the weights and the standard errors.
    weighting
        ``"optimal"`` is the inverse of the moments' covariance at the answer, which makes that
        answer free of their units. ``"identity"``, or a positive definite matrix, is taken as W.
    jac, n_max, bounds, x_scale, weights, counts
        As for `FunctionOfMeans`.
    target_covariance
        The covariance matrix of a target that was estimated elsewhere. None takes it as exact.
    cluster, lags
        As for `vssframe.validate`, which takes them by default. The optimal weights allow for them.

    Examples
    --------
    >>> import numpy as np, vssframe as vf
    >>> problem = Moments(
    ...     lambda x, xi: np.c_[xi - x[0], (xi - x[0]) ** 2 - x[1]], np.array([1.0, 2.0, 6.0] * 20)
    ... )
    >>> vf.minimize(problem, [0.0, 1.0], seed=0).x.round(3)
    array([3.   , 4.667])
    """

    is_mean = False

    def __init__(
        self,
        inner: Callable[..., Any],
        sample: Any,
        target: ArrayLike = 0,
        weighting: ArrayLike = "optimal",
        jac: Callable[..., Any] | str | Literal[False] | None = None,
        n_max: int | None = None,
        bounds: Any = None,
        *,
        target_covariance: ArrayLike | None = None,
        x_scale: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        counts: ArrayLike | None = None,
        cluster: Any = None,
        lags: int | None = None,
    ) -> None:
        super().__init__(
            inner,
            sample,
            jac,
            n_max,
            bounds,
            x_scale=x_scale,
            weights=weights,
            counts=counts,
            name="inner",
        )
        self.cluster, self.lags, self._clusters_and_lags = cluster, lags, None
        if cluster is not None or lags is not None:  # Bad ones are refused before any run.
            self._clusters_and_lags = self._dependence(super().open(0, Meter(1))).digest()
        self._kind = weighting if isinstance(weighting, str) else "a matrix"
        self._root = read_weighting(weighting)
        self._form = Form(*read_target(target, target_covariance), self._root)
        self.provides |= {Feature.CURVATURE}
        self.black_box = False  # Differences of each moment tell far more than the criterion does.
        self.guards = (Estimator(is_optimal=self._kind == "optimal"), *self.guards)

    def open(self, seed: int, meter: Meter) -> Objective:
        """Prepare a run on the draws that `seed` decides."""
        means = super().open(seed, meter)
        return Criterion(means, self._form, functools.partial(self._dependence, means))

    def checkpoint_facts(self) -> dict[str, Any]:
        """Add the target and the weighting. Clusters and lags count among the weights."""
        form, facts = self._form, super().checkpoint_facts()
        if self._clusters_and_lags:
            facts["weights"] = f"{facts.get('weights')} {self._clusters_and_lags}"
        return facts | {
            "target": np.atleast_1d(form.target),
            "target_covariance": form.target_covariance,
            "weighting": self._kind if self._root is None else self._root,
        }

    def _dependence(self, means: Objective) -> Dependence:
        return Dependence.of(self, means, self.n_max, self.cluster, self.lags)
