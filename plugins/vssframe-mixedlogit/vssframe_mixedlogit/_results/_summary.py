"""A fit as text, and as tables for a notebook."""

import math
import textwrap
from collections.abc import Collection, Iterator

import pandas as pd

from vssframe.plugin import Table, printable
from vssframe_mixedlogit._draws._placement import POSTERIOR
from vssframe_mixedlogit._estimation._estimates import Estimates
from vssframe_mixedlogit._results import _statistics
from vssframe_mixedlogit._results._labels import shown, stdout_encoding
from vssframe_mixedlogit._specification._distributions import Distribution
from vssframe_mixedlogit._specification._terms import Terms

_COLUMNS = {
    "estimate": ("estimate", 12, ".5g"),
    "std_error": ("std. error", 12, ".5g"),
    "classical": ("classical", 10, ".5g"),
    "simulation_error": ("sim. error", 10, ".2g"),
    "z": ("z", 8, ".2f"),
    "p": ("p", 6, ".3f"),
}
_ERRORS = {"hessian": "from the Hessian", "robust": "robust", "clustered": "clustered by {}"}
_WIDTH = 100
_LEVEL = 0.95  # Any would do: the intervals are not shown.


def summary(fit: Estimates, terms: Terms) -> str:
    """Return the facts of the fit, the estimates, and what they imply for the coefficients."""
    encoding = stdout_encoding()
    title, state, *facts = _heading(fit, terms)
    lines = [printable(title, encoding), *_wrapped(state), *facts]
    for table in _tables(fit, terms, encoding):
        lines += ["", *_wrapped(table.title), table.text()]
    if fit.notes:
        lines += ["", *(line for note in fit.notes for line in _wrapped(note))]
    return "\n".join(lines)


def as_html(fit: Estimates, terms: Terms) -> str:
    """Return the same for a notebook."""
    title, *facts = _heading(fit, terms)
    tables = [Table([[fact] for fact in facts], [title]), *_tables(fit, terms, None)]
    tables += [Table([[note] for note in fit.notes])] if fit.notes else []
    return "".join(table.html() for table in tables)


def _tables(fit: Estimates, terms: Terms, encoding: str | None) -> Iterator[Table]:
    model = terms.specification
    table = _statistics.table(fit, terms, None, _LEVEL)
    table = table.drop(columns=[] if fit.draws else ["simulation_error"])
    classical = _statistics.std_errors(fit.classical_covariance)
    if fit.errors != "hessian" and classical.notna().any():
        table = table.assign(classical=classical)
    yield _table("", table, model.held, encoding)
    if terms.classes > 1:
        shares = fit.class_shares.rename(columns={"share": "estimate"})
        yield _table("The classes' shares:", shares, (), encoding)
    shifted = any(map(terms.is_shifted, range(terms.fixed, len(terms.columns))))
    if model.correlated or shifted or set(terms.distributions) != {Distribution()}:
        kinds = ", ".join(f"{name} {kind}" for name, kind in model.random.items())
        title = f"The coefficients' own moments{' for the average person' * shifted} ({kinds}):"
        moments = _statistics.moments(fit, terms, terms.survey.averages, _LEVEL)
        yield _table(title, moments, (), encoding)


def _heading(fit: Estimates, terms: Terms) -> list[str]:
    model = terms.specification
    kinds = ["latent class"] * (terms.classes > 1) + ["mixed"] * bool(fit.draws)
    title = " ".join([*kinds, *["nested"] * bool(model.nests), "logit"]).capitalize()
    if model.wtp_space is not None:
        title += f" in willingness-to-pay space (units of {model.wtp_space})"
    answer = "ranking" if model.ranks else "choice"
    title += f": {_counted(fit.situations, answer, f'{answer}s')}"
    if model.panel is not None:
        title += f" by {_counted(fit.people, 'person', 'people')}"
    if model.weights is not None:
        title += f", weighted by {model.weights}"
    likelihood = f"Log-likelihood {fit.log_likelihood:.3f}"
    if fit.draws:
        title += f", {_counted(fit.draws, f'{fit.sequence} draw', f'{fit.sequence} draws')}"
        title += "" if fit.sequence == "given" else f", seed {fit.seed}"
        error, bias = fit.log_likelihood_error, fit.log_likelihood_bias
        likelihood += f" (simulation error {error:.2g}, bias {bias:.2g})"
    by_person = " by person" * (fit.errors == "robust" and model.panel is not None)
    state = (
        f"Converged. Standard errors are {_ERRORS[fit.errors].format(model.cluster)}{by_person}."
    )
    if model.weights is not None:
        kind = "counts of people" if fit.errors == "hessian" else "sampling weights"
        state += f" They take the weights as {kind}."
    placed = f"Draws are placed at each person's posterior, {fit.mean_draws:,.0f} on average."
    aic, bic = _statistics.aic(fit, terms), _statistics.bic(fit, terms)
    return [
        title,
        state if fit.converged else f"NOT CONVERGED. {fit.message}",
        likelihood,
        f"Null log-likelihood {fit.null_log_likelihood:.3f}, AIC {aic:.1f}, BIC {bic:.1f}",
        "Rho-squared {:.4f}, adjusted {:.4f}".format(
            *(_statistics.rho_squared(fit, k) for k in (0, terms.estimated))
        ),
        *([placed] if fit.placement == POSTERIOR else []),
    ]


def _table(title: str, numbers: pd.DataFrame, held: Collection[str], encoding: str | None) -> Table:
    styles = {key: style for key, style in _COLUMNS.items() if key in numbers}
    rows = []
    for label, (name, row) in zip(shown(numbers.index, encoding), numbers.iterrows(), strict=True):
        cells = []
        for key, (_, _, style) in styles.items():
            if math.isnan(row[key]) and key != "simulation_error":
                cells.append("held" if name in held else "-")
                break
            cells.append(f"{row[key]:{style}}")
        rows.append([label, *cells, *[""] * (len(styles) - len(cells))])
    return Table(rows, ["", *(head.rjust(size) for head, size, _ in styles.values())], title)


def _counted(count: int, one: str, several: str) -> str:
    return f"{count:,} {one if count == 1 else several}"


def _wrapped(text: str) -> list[str]:
    text = printable(text, stdout_encoding())
    return textwrap.wrap(text, _WIDTH, break_long_words=False, break_on_hyphens=False)
