"""A model on its data as a problem for `vssframe.minimize`, in the user's own parameters."""

import copy
from typing import Self

import numpy as np
import pandas as pd

from vssframe import InputError
from vssframe.plugin import Layout, Meter, Objective, Problem
from vssframe_mixedlogit._data._choices import differences_from_chosen
from vssframe_mixedlogit._data._rows import Rows
from vssframe_mixedlogit._data._standardising import Standard
from vssframe_mixedlogit._draws._streams import Draws
from vssframe_mixedlogit._estimation._likelihood import Likelihood
from vssframe_mixedlogit._estimation._people import People
from vssframe_mixedlogit._estimation._simulator import Simulator
from vssframe_mixedlogit._estimation._starts import default_start, scattered
from vssframe_mixedlogit._specification._terms import Terms


class ChoiceProblem(Problem):
    """See `MixedLogit.problem`. `x0` is the start that a fit would take."""

    def __init__(self, rows: Rows, terms: Terms, draws: object, sequence: str) -> None:
        if not (free := terms.is_free).any():
            raise InputError("Every parameter is held, so there is nothing to minimise.")
        choices = differences_from_chosen(rows, terms)
        source = Draws.requested(draws, sequence, rows.appearance()[choices.origin], terms.variates)
        standard = Standard.made_of(choices, terms)
        standard.refuse_unidentified(choices, terms)
        units = standard.units
        self._parts = choices, terms, source
        simulator = Simulator(*self._parts, 0, standard.unrelated_moves(terms))
        start = scattered(simulator, default_start(simulator, units.scaled(terms.held)), 1)
        self.x0 = pd.Series(units.reported(start[0]), terms.names)[free]
        self._origin = units.scaled(np.nan_to_num(terms.held))
        self._basis = (np.array([*map(units.scaled, np.eye(free.size))]) - units.offset)[free].T
        self.x_scale, self.dimension = 1 / units.multiplier[free], terms.estimated
        inner = self._inner(0)
        self.n_max, self.provides = inner.n_max, inner.provides
        self.fixed_data, self.is_mean = inner.fixed_data, inner.is_mean

    def _inner(self, seed: int) -> Problem:
        simulator = Simulator(*self._parts, seed)
        if simulator.terms.random:
            return Likelihood(simulator, simulator.draws.count, self._origin, self._basis)
        return People(simulator, self._origin, self._basis)

    def with_layout(self, layout: Layout) -> Self:
        """Take a start that names the parameters in its own order."""
        if layout.is_vector or sorted(names := layout.names()) != sorted(self.x0.index):
            return self
        order, other = self.x0.index.get_indexer(pd.Index(names)), copy.copy(self)
        other.x0, other.x_scale = self.x0.iloc[order], np.asarray(self.x_scale)[order]
        other._basis = self._basis[:, order]  # noqa: SLF001
        return other

    def open(self, seed: int, meter: Meter) -> Objective:
        """Prepare a run, whose seed decides the draws or the order of the people."""
        return self._inner(seed).open(seed, meter)
