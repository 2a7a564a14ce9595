"""What this distribution registers with vssframe."""

from pathlib import Path

from vssframe import Result
from vssframe.plugin import Command, NamedProblem, Output, hookimpl
from vssframe_bench import _commands
from vssframe_bench._problems import named_problems


@hookimpl
def vssframe_problems() -> dict[str, NamedProblem]:
    """Offer the test problems."""
    return named_problems()


@hookimpl
def vssframe_commands() -> dict[str, Command]:
    """Offer the commands."""
    return {
        "compare": Command(
            "Run any methods on any problems, beside SciPy.",
            _commands.configure_compare,
            _commands.run_compare,
        ),
        "benchmark": Command(
            "Time the default method beside SciPy, or the framework's own cost.",
            _commands.configure_benchmark,
            _commands.run_benchmark,
        ),
        "reproduce": Command(
            "Rerun a paper's experiments, beside its published figures.",
            _commands.configure_reproduce,
            _commands.run_reproduce,
        ),
    }


def _check_plot(path: Path) -> None:
    from vssframe_bench._plots import check_image_path

    check_image_path(path)


def _write_plot(result: Result, path: Path) -> None:
    from vssframe_bench._plots import plot

    plot(result, path)


@hookimpl
def vssframe_outputs() -> dict[str, Output]:
    """Offer ``vssframe solve --plot``."""
    return {"plot": Output("Plot the run to a PNG, SVG or PDF file.", _write_plot, _check_plot)}
