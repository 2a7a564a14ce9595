"""The distributions of a coefficient.

Each is ``shape(location + spread * variate)``. The variate is standard normal, or uniform or
triangular on [-1, 1].
"""

import math
from statistics import NormalDist

import attrs
import numpy as np

from vssframe import InputError
from vssframe.plugin import Array, suggest

NORMAL, UNIFORM, TRIANGULAR = range(3)
LINEAR, EXPONENTIAL, NEGATIVE_EXPONENTIAL, CENSORED = range(4)

#: The standard deviation of each variate.
DEVIATIONS = {NORMAL: 1.0, UNIFORM: math.sqrt(1 / 3), TRIANGULAR: math.sqrt(1 / 6)}


@attrs.frozen
class Distribution:
    """A variate and a shape. A fixed coefficient is a normal one without spread.

    One that `ends_at_zero` has its location as its spread.
    """

    variate: int = NORMAL
    shape: int = LINEAR
    ends_at_zero: bool = False

    @property
    def is_logarithmic(self) -> bool:
        """Whether the parameters describe the logarithm of the coefficient's size."""
        return self.shape in (EXPONENTIAL, NEGATIVE_EXPONENTIAL)

    @property
    def sign(self) -> float:
        """Minus one for the negative lognormal, else one."""
        return -1.0 if self.shape == NEGATIVE_EXPONENTIAL else 1.0

    def moments(self, location: float, spread: float) -> tuple[float, float]:
        """Return the coefficient's mean and standard deviation."""
        if self.is_logarithmic:
            with np.errstate(over="ignore"):
                size = np.exp(location + spread**2 / 2)
                return float(self.sign * size), float(size * np.sqrt(np.expm1(spread**2)))
        if self.shape == LINEAR:
            return location, spread * DEVIATIONS[self.variate]
        if spread == 0:
            return max(location, 0.0), 0.0
        share, density = NormalDist().cdf(location / spread), NormalDist().pdf(location / spread)
        mean = location * share + spread * density
        square = (location**2 + spread**2) * share + location * spread * density
        return mean, math.sqrt(max(square - mean**2, 0.0))

    def quantiles(self, location: float, spread: float, levels: Array) -> Array:
        """Return the coefficient's quantiles."""
        normals = self.sign * np.array([NormalDist().inv_cdf(level) for level in levels])
        return self.taste(location + spread * from_normals(self.variate, normals))

    def taste(self, latent: Array) -> Array:
        """Put latent values through the shape."""
        if self.is_logarithmic:
            with np.errstate(over="ignore"):
                return self.sign * np.exp(latent)
        return latent if self.shape == LINEAR else np.maximum(latent, 0.0)


DISTRIBUTIONS = {
    "normal": Distribution(),
    "lognormal": Distribution(shape=EXPONENTIAL),
    "negative-lognormal": Distribution(shape=NEGATIVE_EXPONENTIAL),
    "uniform": Distribution(UNIFORM),
    "triangular": Distribution(TRIANGULAR),
    "zero-bounded-triangular": Distribution(TRIANGULAR, ends_at_zero=True),
    "censored-normal": Distribution(shape=CENSORED),
}
_ABBREVIATIONS = {"n": "normal", "ln": "lognormal", "u": "uniform", "t": "triangular"}
_ABBREVIATIONS |= {
    "tn": "censored-normal",
    "cn": "censored-normal",
    "zbt": "zero-bounded-triangular",
}


def require_distribution(name: object, coefficient: str) -> None:
    """Raise unless `name` is that of a distribution."""
    if not isinstance(name, str) or name not in DISTRIBUTIONS:
        hint = suggest(_ABBREVIATIONS.get(str(name), name), DISTRIBUTIONS)
        raise InputError(f"Unknown distribution {name!r} for {coefficient!r}. {hint}")


def from_normals(variate: int, normals: Array) -> Array:
    """Return the variates that have the same quantiles as these standard normals."""
    if variate == NORMAL:
        return normals
    from scipy.special import erfc

    tails = erfc(np.abs(normals) / math.sqrt(2))
    return np.asarray(np.sign(normals) * (1 - (tails if variate == UNIFORM else np.sqrt(tails))))
