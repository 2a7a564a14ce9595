"""The figures. They are drawn without pyplot, so they need no display and leave no global state."""

import io
import itertools
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter, StrMethodFormatter

from vssframe import InputError, Result
from vssframe.plugin import printable, write_file
from vssframe_bench._profile import cost_ratios, share_within

#: For each line's label, its points.
Lines: TypeAlias = Mapping[str, Sequence[tuple[float, float]]]

_IMAGE_SUFFIXES = (".png", ".svg", ".pdf")
# Okabe and Ito's colours, which readers with any colour vision can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")


class _Picture(Figure):
    """A figure that a notebook shows though pyplot was never used."""

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png", dpi=110)
        return image.getvalue()


def panels(
    title: str,
    by_panel: Mapping[str, Lines],
    x: str,
    y: str,
    *,
    log_x: bool = False,
    log_y: bool = True,
    steps: bool = False,
) -> Figure:
    """Draw one panel of lines for each key, with one legend for all."""
    columns = min(len(by_panel), 2 if len(by_panel) == 4 else 3)
    rows = math.ceil(len(by_panel) / columns)
    figure = _Picture((max(3.7 * columns, 7.0), 1.0 + 2.9 * rows), layout="constrained")
    figure.suptitle(title, parse_math=False)
    labels = dict.fromkeys(label for lines in by_panel.values() for label in lines)
    looks = dict(
        zip(labels, zip(itertools.cycle(_COLOURS), itertools.cycle(_DASHES)), strict=False)
    )
    drawn = {}
    for index, (name, lines) in enumerate(by_panel.items(), start=1):
        axes = figure.add_subplot(rows, columns, index)
        axes.set_title(printable(name), fontsize="medium", parse_math=False)
        for label, points in lines.items():
            style = {"color": looks[label][0], "linestyle": looks[label][1]}
            drawn[label] = _line(axes, points, log_x, log_y, steps, **style)
        _label(axes, x, y, log_x)
    if any(drawn):
        fitting = int(11 * figure.get_figwidth() / (max(map(len, drawn)) + 8))  # By characters.
        legend = figure.legend(
            drawn.values(),
            [" "] * len(drawn),
            loc="outside lower center",
            ncols=min(max(fitting, 1), 5),
        )
        for text, label in zip(legend.get_texts(), drawn, strict=True):
            text.set(text=printable(label), parse_math=False)
    return figure


def _line(
    axes: Axes,
    points: Iterable[tuple[float, float]],
    log_x: bool,
    log_y: bool,
    steps: bool,
    **style: Any,
) -> Any:
    shown = [(a, b) for a, b in points if math.isfinite(b) and (b > 0 or not log_y)]
    (line,) = axes.plot(
        [a for a, _ in shown],
        [b for _, b in shown],
        drawstyle="steps-post" if steps else "default",
        marker="." if len(shown) == 1 else "",
        **style,
    )
    if shown:
        axes.set(xscale="log" if log_x else "linear", yscale="log" if log_y else "linear")
    return line


def _label(axes: Axes, x: str, y: str, log_x: bool) -> None:
    axes.set(xlabel=x, ylabel=y)
    axes.grid(alpha=0.25)
    if not log_x:
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    elif axes.get_xlim()[1] > 10 * axes.get_xlim()[0]:
        axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        axes.tick_params("x", which="both", labelrotation=30)


def profile_figure(title: str, runs: Iterable[Mapping[str, Any]], measure: str = "cost") -> Figure:
    """Draw the Dolan-Moré profiles of the runs' ``cost``, which may stand for another `measure`."""
    ratios = cost_ratios(runs)
    finite = {ratio for found in ratios.values() for ratio in found if ratio < math.inf}
    factors = sorted({1.0, *finite, max(2.0, 1.2 * max(finite, default=1.0))})
    lines = {name: [(t, share_within(found, t)) for t in factors] for name, found in ratios.items()}
    axis_labels = f"{measure} as a multiple of the best method's", "share of cases solved"
    figure = panels(title, {"": lines}, *axis_labels, log_x=True, log_y=False, steps=True)
    figure.set_figheight(4.8)
    axes = figure.axes[0]
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.tick_params("x", which="both", labelrotation=0)
    axes.set(xlim=(1, factors[-1]), ylim=(-0.02, 1.02))
    return figure


def check_image_path(path: Path) -> None:
    """Raise unless the suffix names a format that `plot` writes."""
    if path.suffix.lower() not in _IMAGE_SUFFIXES:
        raise InputError(f"The plot {path} must end in one of {', '.join(_IMAGE_SUFFIXES)}.")


def plot(result: Result, path: str | os.PathLike[str] | None = None) -> Figure:
    """Draw a run: its objective, gradient norm and sample size. Save it to `path`, if given.

    Examples
    --------
    >>> import vssframe as vf
    >>> result = vf.minimize(vf.Expectation(lambda x, xi: (x - xi) ** 2, range(999)), [0], seed=0)
    >>> [axes.get_ylabel() for axes in plot(result).axes]
    ['objective on the sample in use', 'gradient norm', 'sample size']
    """
    if not isinstance(result, Result):
        raise InputError(f"plot takes the result of minimize, not a {type(result).__name__}.")
    history, colour = result.history, _COLOURS[0]
    figure = _Picture((11, 3.6), layout="constrained")
    outcome = "Converged" if result.success else f"Not converged ({result.status.name.lower()})"
    figure.suptitle(f"{outcome}: {result.nit:,} steps at a cost of {result.cost:,}")
    values, norms, sizes = figure.subplots(1, 3)

    valued = [now for now in history if math.isfinite(now.fun)]
    steps, funs = [now.iteration for now in valued], [now.fun for now in valued]
    wide = bool(funs) and min(funs) > 0 and max(funs) > 30 * min(funs)
    _line(values, zip(steps, funs, strict=True), False, wide, False, color=colour)
    values.set_ylim(values.get_ylim())  # The band of a tiny sample must not flatten the line.
    edges = [[now.fun + side * now.precision for now in valued] for side in (-1, 1)]
    values.fill_between(steps, *edges, color=colour, alpha=0.2, linewidth=0, label="confidence")
    if valued:
        values.legend()
    else:
        values.text(0.5, 0.5, "no values were needed", ha="center", transform=values.transAxes)
    _label(values, "iteration", "objective on the sample in use", log_x=False)

    _line(
        norms, [(now.cost, now.gradient_norm) for now in history], True, True, False, color=colour
    )
    if history and all(math.isnan(now.gradient_norm) for now in history):
        norms.text(0.5, 0.5, "no gradients were needed", ha="center", transform=norms.transAxes)
    _label(norms, "cost", "gradient norm", log_x=True)

    _line(
        sizes,
        [(now.iteration, now.sample_size) for now in history],
        False,
        True,
        True,
        color=colour,
    )
    if any(now.min_sample_size > 1 for now in history):
        bounds = [(now.iteration, now.min_sample_size) for now in history]
        _line(
            sizes, bounds, False, True, True, color=_COLOURS[1], linestyle="--", label="lower bound"
        )
        sizes.legend()
    _label(sizes, "iteration", "sample size", log_x=False)

    if path is not None:
        check_image_path(Path(path))
        figure.savefig(image := io.BytesIO(), format=Path(path).suffix[1:].lower(), dpi=110)
        write_file(path, image.getvalue())
    return figure
