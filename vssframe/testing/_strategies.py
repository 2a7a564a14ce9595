"""Strategies for small problems with known answers, and for components with any allowed options."""

import math
from typing import Any, TypeVar

import attrs
import numpy as np
from hypothesis import reject
from hypothesis import strategies as st

from vssframe import Expectation, InputError, Simulation
from vssframe._kernel.components import Component
from vssframe._kernel.options import Allowed, options_of
from vssframe.plugin import Array, Problem
from vssframe.testing._no_mean import NoMean

AnyComponent = TypeVar("AnyComponent", bound=Component)

KINDS = ("mean", "differenced", "no-mean", "simulation", "unreplayable")

_WALL = 6.0


@attrs.frozen
class Case:
    """A convex problem, described by a few numbers so that a failing one can be rebuilt.

    The objective is a weighted squared distance to the draws. Beyond a wall outside the start and
    the answer it is NaN, and with `smoothed` it also has a term that vanishes with the smoothing.

    Its `kind` is ``"mean"``; ``"differenced"``, with no ``jac``; ``"no-mean"``, with no value for
    each draw; ``"simulation"``, a black box; or ``"unreplayable"``, one without common random
    numbers. The last two have no smoothing.
    """

    variables: int = 2
    draws: int = 100
    noise: float = 1.0
    bounded: bool = False
    smoothed: bool = False
    seed: int = 0
    kind: str = attrs.field(default="mean", validator=attrs.validators.in_(KINDS))

    @property
    def x0(self) -> Array:
        """The start."""
        return np.linspace(-4.0, -3.0, self.variables)

    @property
    def minimiser(self) -> Array:
        """The minimiser of the full sample's mean."""
        mean: Array = self._data().mean(axis=0)
        return np.clip(mean, *self._bounds()) if self.bounded else mean

    @property
    def problem(self) -> Problem:
        """The problem."""
        weights = np.geomspace(3.0, 0.7, self.variables)

        def fun(x: Array, xi: Array, mu: float = 0.0) -> Any:
            values = ((x - xi) ** 2 + mu * x**2) @ weights / 2
            return values if np.abs(x).max() < _WALL else values * np.nan

        def jac(x: Array, xi: Array, mu: float = 0.0) -> Any:
            return (x - xi + mu * x) * weights * (1 if np.abs(x).max() < _WALL else np.nan)

        bounds = list(zip(*self._bounds(), strict=True)) if self.bounded else None
        data, given = self._data(), None if self.kind == "differenced" else jac
        if self.kind in ("simulation", "unreplayable"):

            def replication(x: Array, rng: "np.random.Generator") -> Any:
                return fun(x, data[rng.integers(self.draws)])

            return Simulation(replication, None, self.draws, bounds, self.kind == "simulation")
        mean = Expectation(fun, data, given, bounds=bounds, smoothed=self.smoothed)
        return NoMean(mean) if self.kind == "no-mean" else mean

    def _data(self) -> Array:
        shape = (self.draws, self.variables)
        return 1 + self.noise * np.random.default_rng(self.seed).uniform(-2, 2, shape)

    def _bounds(self) -> tuple[Array, Array]:
        return self.x0, np.where(np.arange(self.variables) % 2, 5.0, 0.0)


def cases(*, bounds: bool = True, smoothed: bool = False) -> st.SearchStrategy[Case]:
    """Draw problems of 1 to 5 variables and 1 to 400 draws, some without noise or with `bounds`."""
    return st.builds(
        Case,
        variables=st.integers(1, 5),
        draws=st.sampled_from([100, 1, 2, 7, 400]),
        noise=st.sampled_from([1.0, 0.0, 0.01]),
        bounded=st.booleans() if bounds else st.just(False),
        smoothed=st.just(smoothed),
        seed=st.integers(0, 1000),
    )


def components(component: type[AnyComponent]) -> st.SearchStrategy[AnyComponent]:
    """Draw instances with any of the options that `option` declared, inside their ranges.

    Where a range is open-ended, numbers stay within ten times the default.
    """
    options = {
        found.name: _values(found.allowed, found.default)
        for found in options_of(component)
        if found.allowed is not None
    }

    def build(chosen: dict[str, Any]) -> AnyComponent:
        try:
            return component(**chosen)
        except InputError:  # Options may restrict one another.
            reject()

    return st.fixed_dictionaries({}, optional=options).map(build)


def _values(allowed: Allowed, default: Any) -> st.SearchStrategy[Any]:
    if allowed.kind is bool:
        return st.booleans()
    if allowed.kind is str:
        return st.sampled_from(allowed.choices or (default,))
    limits, reach = dict(allowed.limits), 10 * abs(default or 1)
    low = limits.get(">", limits.get(">=", -reach))
    high = limits.get("<", limits.get("<=", max(low, 0) + reach))
    if allowed.kind is int:
        return st.integers(math.ceil(low) + (">" in limits), math.floor(high) - ("<" in limits))
    margin = (high - low) / 1000
    return st.floats(low + margin * (">" in limits), high - margin * ("<" in limits))
