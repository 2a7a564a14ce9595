"""A whole fit: from the rows of a table, through the search, to the estimates."""

import math
from typing import Any

import attrs
import numpy as np
import pandas as pd

from vssframe import InputError, Status
from vssframe.plugin import Array, Dependence, printable
from vssframe_mixedlogit._data._choices import differences_from_chosen, normalise, person_clusters
from vssframe_mixedlogit._data._rows import Rows
from vssframe_mixedlogit._data._surveying import completed, terms_of
from vssframe_mixedlogit._draws._placement import POPULATION, POSTERIOR
from vssframe_mixedlogit._draws._streams import Draws
from vssframe_mixedlogit._estimation._assessment import Assessment
from vssframe_mixedlogit._estimation._cautions import cautions
from vssframe_mixedlogit._estimation._checkpoint import recording
from vssframe_mixedlogit._estimation._enough_draws import FIRST_DRAWS, with_enough_draws
from vssframe_mixedlogit._estimation._estimates import Estimates
from vssframe_mixedlogit._estimation._runs import Runs
from vssframe_mixedlogit._estimation._search import SCREENING_DRAWS, Search
from vssframe_mixedlogit._estimation._settings import Settings
from vssframe_mixedlogit._estimation._simulation_error import noisy_directions
from vssframe_mixedlogit._estimation._simulator import Simulator
from vssframe_mixedlogit._estimation._starts import default_start, random_starts
from vssframe_mixedlogit._specification._terms import Terms

_TOL = 1e-5
# A censored coefficient makes the gradient jump. Such a model is solved to the first of these
# shares of a standard error or, if the optimiser stalls on a kink, to the second.
_KINKED_DISTANCES = (0.01, 0.1)


@np.errstate(all="ignore")  # Whatever is not finite is reported as a failed fit.
def fit_rows(rows: Rows, settings: Settings) -> tuple[Terms, Estimates]:
    """Estimate the model that `rows` were read for."""
    terms = terms_of(rows)
    if not terms.is_free.any():
        raise InputError(
            "Every parameter is held, so there is nothing to fit. To evaluate the model, use "
            "model.log_likelihood(data, {}) (in the command, --at)."
        )
    wanted = min(FIRST_DRAWS, settings.max_draws) if settings.adds_draws else settings.draws
    draws = Draws.requested(wanted, settings.sequence, rows.appearance(), terms.variates)
    choices = differences_from_chosen(rows, terms)
    terms = completed(rows, terms)
    notes = list(dict.fromkeys(map(printable, rows.header.notes)))
    draws = draws.with_placement(settings.placement, choices.situations)
    with recording(settings, choices, terms, draws) as (seed, recall):
        units = normalise(choices, terms)
        clusters = _clusters(rows, settings.errors, choices.weights, terms, notes)
        simulator = Simulator(choices, terms, draws, seed, recall)
        search = _search(simulator, Runs(units, settings.max_iter, settings.progress), settings)
        assessed, verdict = _maximum(simulator, search, settings, clusters, notes)
        estimates = _estimates(assessed, search.runs, settings, verdict, notes, rows.situations)
        if clusters is not None and settings.errors == "clustered":
            estimates = attrs.evolve(estimates, clusters=clusters.clusters[0])
        return terms, estimates


def _maximum(
    simulator: Simulator,
    search: Search,
    settings: Settings,
    clusters: Dependence | None,
    notes: list[str],
) -> tuple[Assessment, str]:
    """Return the best that is found, and what there is to say of its number of draws."""
    terms = simulator.terms
    given = np.where(terms.is_free, terms.vector(settings.start, "start"), terms.held)
    theta, solved_on = default_start(simulator, search.runs.units.scaled(given)), 0
    if settings.starts > 1:
        others = random_starts(theta, simulator, settings.starts - 1, simulator.seed)
        (theta, report), solved_on = search.screen(simulator, [theta, *others]), SCREENING_DRAWS
        notes.append(report)
    assessed = Assessment.of(search.maximise(simulator, theta, solved_on), clusters)
    spent = assessed.maximum.result.status is Status.MAX_ITER
    if search.piloted and terms.random and not (assessed.converged or spent):
        again = Assessment.of(search.without_pilot(simulator, theta), clusters)
        is_real = again.converged and not noisy_directions(again.maximum, again.simulation).any()
        if is_real and not again.maximum.value < assessed.maximum.value:
            assessed = again
    if settings.adds_draws and terms.random:
        return with_enough_draws(assessed, search, settings, clusters)
    return assessed, ""


def _search(simulator: Simulator, runs: Runs, settings: Settings) -> Search:
    tol, stalled_tol = _TOL if settings.tol is None else settings.tol, None
    if settings.tol is None and simulator.terms.is_kinked.any():
        tol, stalled_tol = (d / math.sqrt(simulator.choices.people) for d in _KINKED_DISTANCES)
    return Search(runs, settings.solver, settings.is_piloted, tol, stalled_tol)


def _clusters(
    rows: Rows, errors: str, weights: Array, terms: Terms, notes: list[str]
) -> Dependence | None:
    if errors == "hessian":
        return None
    codes = person_clusters(rows) if errors == "clustered" else np.arange(weights.size)
    count = np.unique(codes[weights > 0]).size
    unit = "people" if errors == "robust" else "clusters"
    if count < 2:
        raise InputError(f"{errors.capitalize()} errors need two or more {unit}, but there is one.")
    if count <= max(terms.estimated, 20):
        notes.append(f"With only {count} {unit}, {errors} errors tend to be too small.")
    return Dependence.of_codes(codes[weights > 0])


def _estimates(
    assessed: Assessment,
    runs: Runs,
    settings: Settings,
    verdict: str,
    notes: list[str],
    situations: int,
) -> Estimates:
    maximum, units = assessed.maximum, runs.units
    simulator, terms = maximum.simulator, maximum.simulator.terms
    gradient = -simulator.mean(maximum.contributions.scores)
    result = runs.combined_result(maximum.result, maximum.theta, -maximum.value, gradient)
    if settings.is_piloted:  # The last run was only the last stage.
        scheduler: Any = settings.solver.sample_scheduler
        stages = {"name": "staged", **attrs.asdict(scheduler)}
        result = attrs.evolve(result, solver=result.solver | {"sample_scheduler": stages})
    covariance = units.reported_covariance(assessed.covariance)
    simulation_errors = np.sqrt(np.diag(units.reported_covariance(assessed.simulation_covariance)))
    if assessed.converged:
        z = result.x / np.sqrt(np.diag(covariance))
        notes = [*notes, *map(printable, cautions(assessed, z))]
    return Estimates(
        params=pd.Series(np.where(terms.is_free, result.x, terms.held), terms.names),
        covariance=pd.DataFrame(covariance, terms.names, terms.names),
        simulation_errors=pd.Series(simulation_errors, terms.names),
        errors=settings.errors,
        log_likelihood=maximum.value * simulator.total_weight,
        log_likelihood_error=assessed.simulation.deviation,
        log_likelihood_bias=assessed.simulation.bias,
        null_log_likelihood=simulator.choices.null_log_likelihood(),
        converged=assessed.converged,
        message=printable(f"{assessed.curvature.fault or result.message} {verdict}".strip()),
        notes=(*notes, verdict) if verdict else tuple(notes),
        people=simulator.choices.people,
        situations=situations,
        draws=simulator.draws.count if terms.random else 0,
        mean_draws=float(maximum.renewed.draws.sizes(maximum.size).mean()) if terms.random else 0.0,
        sequence=simulator.draws.name,
        placement=POSTERIOR if simulator.draws.follows_posteriors else POPULATION,
        seed=simulator.seed,
        result=result,
    )
