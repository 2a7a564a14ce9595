"""Reductions as pieces of a checkpoint's memo."""

from collections.abc import Callable, Mapping
from typing import Any

from vssframe._kernel.arrays import Array
from vssframe._kernel.context import Memo
from vssframe._problems.draws.generated import Span
from vssframe._problems.evaluation.job import Request
from vssframe._problems.evaluation.mean import GradientSums, Reduction
from vssframe._problems.evaluation.values import Segment


def keep(
    memo: Memo,
    request: Request,
    span: Span,
    reduction: Reduction,
    weights: Callable[[int], Array] | None,
) -> None:
    """Store one. That of the first draw also says where it is, and what weight the draw has."""
    content: dict[str, Any] = {}
    if reduction.values is not None:
        content["values"] = reduction.values.array()
        if span[0] == 0 and content["values"].ndim == 1:
            content |= {"x": request.x, "stream": request.stream, "smoothing": request.smoothing}
            content |= {} if weights is None else {"weight": float(weights(1)[0])}
    if (sums := reduction.gradients) is not None:
        norms = [segment.moments() for segment in sums.norms]
        content |= {"total": sums.total, "norms": norms, "scatter": sums.scatter}
    if reduction.failures:
        content["failures"] = list(reduction.failures.items())
    memo.keep(_decisive(request), span, content)


def recalled(memo: Memo, request: Request, spans: list[Span]) -> dict[Span, Reduction]:
    """Return those that an earlier run kept."""
    key = _decisive(request)
    return {span: _reduction(kept, span) for span in spans if (kept := memo.recall(key, span))}


def _decisive(r: Request) -> tuple[Any, ...]:
    stencil = () if r.stencil is None else (r.stencil.first, r.stencil.second)
    return r.x, r.stream, float(r.smoothing), r.first, r.gradient, r.covariance, *stencil


def _reduction(content: Mapping[str, Any], span: Span) -> Reduction:
    sums = None
    if "total" in content:
        norms = [Segment.of_moments(tuple(moments)) for moments in content["norms"]]
        sums = GradientSums(span[1] - span[0], content["total"], norms, content["scatter"])
    values = Segment(content["values"]) if "values" in content else None
    return Reduction(values, sums, dict(content.get("failures", ())))
