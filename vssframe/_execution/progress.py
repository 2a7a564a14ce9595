"""The live display of a run on a terminal."""

import contextlib
import math
from collections.abc import Callable, Iterator

from vssframe._kernel.result import Iteration


@contextlib.contextmanager
def progress_display(n_max: int) -> Iterator[Callable[[Iteration], None]]:
    """Yield a callback that redraws one line on standard error. The bar is the sample size."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    display = Progress(
        SpinnerColumn(),
        BarColumn(bar_width=10),
        TextColumn("{task.description}"),
        TimeElapsedColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    )
    # One more than the full size, or rich would stop the clock at the first full sample.
    task = display.add_task("starting", total=n_max + 1)

    def show(now: Iteration) -> None:
        text = f"N {now.sample_size:,}/{n_max:,}  step {now.iteration}"
        if not math.isnan(now.fun):  # A step on gradients alone reads no value.
            text += f"  f {now.fun:.6g}"
        if not math.isnan(now.gradient_norm):
            text += f"  |g| {now.gradient_norm:.1e}"
        display.update(task, completed=now.sample_size, description=text)

    with contextlib.nullcontext() if display.disable else display:
        yield show
