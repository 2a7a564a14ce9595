"""A whole fit: from the rows of a table, through the search, to the estimates."""

from typing import Any

import attrs
import numpy as np
import pandas as pd

from vssframe import InputError
from vssframe.plugin import Array, Parameters, printable
from vssframe_mixedlogit._data._choices import differences_from_chosen
from vssframe_mixedlogit._data._rows import Rows
from vssframe_mixedlogit._data._standardising import Standard
from vssframe_mixedlogit._data._surveying import completed, terms_of
from vssframe_mixedlogit._draws._placement import POPULATION, POSTERIOR
from vssframe_mixedlogit._draws._streams import Draws
from vssframe_mixedlogit._estimation._assessment import Assessment
from vssframe_mixedlogit._estimation._cautions import cautions
from vssframe_mixedlogit._estimation._checkpoint import recording
from vssframe_mixedlogit._estimation._classes import class_shares
from vssframe_mixedlogit._estimation._enough_draws import FIRST_DRAWS
from vssframe_mixedlogit._estimation._estimates import Estimates
from vssframe_mixedlogit._estimation._runs import Runs
from vssframe_mixedlogit._estimation._sampling import Sampling
from vssframe_mixedlogit._estimation._settings import Settings
from vssframe_mixedlogit._estimation._simulator import Simulator
from vssframe_mixedlogit._estimation._strategy import Strategy
from vssframe_mixedlogit._specification._terms import Terms


@np.errstate(all="ignore")  # Whatever is not finite is reported as a failed fit.
def fit_rows(rows: Rows, settings: Settings, is_placed: bool | None) -> tuple[Terms, Estimates]:
    """Estimate the model that `rows` were read for. An earlier fit may say that it `is_placed`."""
    terms = terms_of(rows)
    if not terms.is_free.any():
        raise InputError(
            "Every parameter is held, so there is nothing to fit. To evaluate the model, use "
            "model.log_likelihood(data, {}) (in the command, --at)."
        )
    choices = differences_from_chosen(rows, terms)
    wanted = min(FIRST_DRAWS, settings.max_draws) if settings.adds_draws else settings.draws
    draws = Draws.requested(
        wanted, settings.sequence, rows.appearance()[choices.origin], terms.variates
    )
    terms, draws = completed(rows, terms), draws.with_placement(settings.placement, is_placed)
    notes = list(dict.fromkeys(map(printable, rows.header.notes)))
    with recording(settings, choices, terms, draws) as (seed, recall):
        standard = Standard.made_of(choices, terms)
        standard.refuse_unidentified(choices, terms)
        sampling = Sampling.of(rows, choices, settings.errors, terms.estimated, notes)
        simulator = Simulator(choices, terms, draws, seed, standard.unrelated_moves(terms), recall)
        runs = Runs(standard.units, settings.max_iter, settings.progress)
        assessed, verdict = Strategy(simulator, runs, settings, sampling, notes).best()
        return terms, _estimates(assessed, runs, settings, sampling, verdict, notes, rows)


def _estimates(
    assessed: Assessment, runs: Runs, settings: Settings, sampling: Sampling,
    verdict: str, notes: list[str], rows: Rows,
) -> Estimates:  # fmt: skip
    maximum, units = assessed.maximum, runs.units
    simulator, terms = maximum.simulator, maximum.simulator.terms
    gradient = -simulator.mean(maximum.contributions.scores)
    result = runs.combined_result(maximum.result, maximum.theta, -maximum.value, gradient)
    if settings.is_piloted:  # The last run was only the last stage.
        scheduler: Any = settings.solver.sample_scheduler
        stages = {"name": "staged", **attrs.asdict(scheduler)}
        result = attrs.evolve(result, solver=result.solver | {"sample_scheduler": stages})

    def reported(covariance: Array) -> pd.DataFrame:
        return pd.DataFrame(units.reported_covariance(covariance), terms.names, terms.names)

    covariance, clusters = reported(assessed.covariance), sampling.clusters(simulator.choices)
    if assessed.converged:
        z = result.x / np.sqrt(np.diag(covariance))
        notes = [*notes, *map(printable, cautions(assessed, z))]
    fault = assessed.curvature.fault if maximum.result.success else None
    return Estimates(
        params=pd.Series(np.where(terms.is_free, result.x, terms.held), terms.names),
        covariance=covariance,
        classical_covariance=reported(assessed.curvature.covariance() * sampling.weight_unit),
        simulation_errors=pd.Series(
            np.sqrt(np.diag(reported(assessed.simulation_covariance))), terms.names
        ),
        errors=sampling.errors,
        clusters=clusters.clusters[0] if clusters and sampling.errors == "clustered" else None,
        log_likelihood=maximum.value * simulator.total_weight,
        log_likelihood_error=assessed.simulation.deviation,
        log_likelihood_bias=assessed.simulation.bias,
        null_log_likelihood=simulator.choices.null_log_likelihood(),
        class_shares=_class_shares(assessed),
        converged=assessed.converged,
        message=printable(f"{fault or result.message} {verdict}".strip()),
        notes=(*notes, verdict) if verdict else tuple(notes),
        people=len(rows.people),
        situations=rows.situations,
        observations=sampling.observations,
        weight_unit=sampling.weight_unit,
        draws=simulator.draws.count if terms.random else 0,
        mean_draws=float(maximum.renewed.draws.sizes(maximum.size).mean()) if terms.random else 0.0,
        sequence=simulator.draws.name,
        placement=POSTERIOR if simulator.draws.follows_posteriors else POPULATION,
        seed=simulator.seed,
        result=result,
    )


def _class_shares(assessed: Assessment) -> pd.DataFrame:
    """Their errors take the people's traits as given."""
    terms, choices = assessed.maximum.simulator.terms, assessed.maximum.simulator.choices
    if terms.classes == 1:
        return pd.DataFrame({"share": 1.0, "std_error": 0.0}, terms.class_names)
    theta, own = assessed.maximum.theta, terms.owner == terms.membership

    def shares(utilities: Array) -> Array:
        moved = theta.copy()
        moved[own] = utilities
        return class_shares(terms, moved, choices.traits, choices.weights)

    covariance = np.nan_to_num(assessed.covariance[np.ix_(own, own)])
    table = Parameters(theta[own], covariance, tuple(np.array(terms.names)[own])).table(
        shares, 0.95
    )
    errors = pd.DataFrame(table).std_error.to_numpy() if assessed.converged else np.nan
    return pd.DataFrame({"share": shares(theta[own]), "std_error": errors}, terms.class_names)
