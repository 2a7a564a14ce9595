"""The picture of the random coefficients' distributions."""

import io
from pathlib import Path
from statistics import NormalDist

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vssframe import InputError
from vssframe.plugin import Array, write_file
from vssframe_mixedlogit._results._labels import shown
from vssframe_mixedlogit._results._suffixes import PICTURES, require_suffix
from vssframe_mixedlogit._specification._distributions import CENSORED, NORMAL, Distribution
from vssframe_mixedlogit._specification._terms import Terms

_ACROSS = 3


class _Picture(Figure):
    """A figure that a notebook shows though pyplot was never used."""

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png", dpi=120)
        return image.getvalue()


def plot(terms: Terms, params: Array, converged: bool, path: Path | None) -> Figure:
    """Draw one panel for each random coefficient."""
    if not terms.random:
        raise InputError("The model has no random coefficient, so there is nothing to plot.")
    suffix = None if path is None else require_suffix(path, PICTURES)
    panels = {
        terms.in_class(terms.labels[k], klass, k): (k, klass)
        for klass in range(terms.classes)
        for k in range(terms.fixed, len(terms.columns))
    }
    down = -(-len(panels) // _ACROSS)
    across = -(-len(panels) // down)
    figure = _Picture(figsize=(3.6 * across, 2.7 * down))
    figure.set_layout_engine("constrained", hspace=0.08, wspace=0.05)
    names = shown(list(panels))
    for panel, (name, (k, klass)) in enumerate(zip(names, panels.values(), strict=True)):
        axes = figure.add_subplot(down, across, panel + 1)
        locations, root = terms.latent_root(params, terms.survey.averages, klass)
        _draw(axes, terms.distributions[k], locations[k], float(np.linalg.norm(root[k])))
        shifted = "\nfor the average person" * terms.is_shifted(k)
        axes.set_title(f"{name} ({terms.kinds[terms.columns[k]]}){shifted}", parse_math=False)
        axes.set_ylabel("" if panel % across else "density")
    if not converged:
        figure.suptitle("NOT CONVERGED")
    if path is not None and suffix is not None:
        content = io.BytesIO()
        figure.savefig(content, format=suffix[1:], dpi=120)
        write_file(path, content.getvalue())
    return figure


def _draw(axes: Axes, distribution: Distribution, location: float, spread: float) -> None:
    mean, deviation = distribution.moments(location, spread)
    about = f"mean {mean:.3g} (dashed), sd {deviation:.3g}"
    reach = 3.3 if distribution.variate == NORMAL else 4.5
    normals = np.linspace(-reach, reach, 600)
    if distribution.is_logarithmic:  # A long tail would squeeze the rest against the axis.
        normals = normals[distribution.sign * normals * spread <= max(1.5, spread)]
    levels = np.array([NormalDist().cdf(z) for z in normals])
    edges = distribution.quantiles(location, spread, levels)
    apart = np.diff(edges) > 0
    if apart.any():
        values = ((edges[1:] + edges[:-1]) / 2)[apart]
        density = np.diff(levels)[apart] / np.diff(edges)[apart]
        if distribution.shape == CENSORED and not apart.all():  # The first cell holds the atom too.
            values, density = values[1:], density[1:]
        if distribution.variate != NORMAL:
            values, density = np.r_[edges[0], values, edges[-1]], np.r_[0, density, 0]
        axes.plot(values, density)
        axes.fill_between(values, density, alpha=0.25)
        if distribution.shape == CENSORED:
            about += f", {NormalDist().cdf(-location / spread):.0%} at 0"
        elif edges[0] < 0 < edges[-1]:
            about += f", {1 - np.interp(0, edges, levels):.0%} above 0"
    axes.axvline(mean, color="0.3", linestyle="--", linewidth=1)
    axes.set_ylim(bottom=0)
    axes.set_xlabel(about, fontsize="small")
    axes.locator_params(nbins=5)
    axes.spines[["top", "right"]].set_visible(False)
