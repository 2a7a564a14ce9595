"""Taking pytrees apart: a sample into arrays, and a start's own kinds of node into entries."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from jax import tree_util


def flat_sample(sample: Any) -> tuple[Any, Any, list[Any]]:
    """Return a sample that `Expectation` takes. Of a pytree, also its tree and some arrays."""
    if hasattr(sample, "rvs") or hasattr(sample, "icdf"):
        return sample, None, []
    arrays, tree = _arrays(sample(np.random.default_rng(0), 2) if callable(sample) else sample)
    return partial(_drawn, sample) if callable(sample) else arrays, tree, list(arrays.values())


def entries_of(node: Any) -> tuple[dict[Any, Any], Callable[[Any], Any]] | None:
    """Return a registered node's children by name, and the function that joins them again."""
    if isinstance(node, list | tuple) or tree_util.all_leaves([node]):
        return None
    children, tree = tree_util.tree_flatten_with_path(node, lambda one: one is not node)
    entries = {tree_util.keystr(path).strip(".[']"): child for path, child in children}
    return entries, partial(tree_util.tree_unflatten, tree)


def _drawn(draw: Callable[..., Any], rng: np.random.Generator, size: int) -> dict[str, Any]:
    return _arrays(draw(rng, size))[0]


def _arrays(data: Any) -> tuple[dict[str, Any], Any]:
    """Return the arrays of a pytree by their paths, and its tree. A list of numbers is an array."""
    found, tree = tree_util.tree_flatten_with_path(data, _is_numbers)
    return {f"sample{tree_util.keystr(path)}": array for path, array in found}, tree


def _is_numbers(node: Any) -> bool:
    if not isinstance(node, list):
        return False
    return not node or np.isscalar(node[0]) or _is_numbers(node[0])
