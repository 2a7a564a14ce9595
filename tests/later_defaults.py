"""A stand-in for a later release, in which the defaults are not today's."""

import attrs

from vssframe import plugin
from vssframe._kernel import registry


def _with_defaults(entry, **defaults):
    options = {name: plugin.option(value, "Changed.") for name, value in defaults.items()}
    later = attrs.make_class(entry.item.__name__, options, (entry.item,), frozen=True, slots=True)
    return attrs.evolve(entry, item=later)


def _later(entry, change, method):
    if change == "class defaults":
        defaults = {
            "staged": {"factor": 4.0, "noise_share": 0.3},
            "wolfe": {"curvature": 0.5},
            "armijo": {"backtrack_factor": 0.3},
            "lbfgs": {"memory": 2},
            "bfgs": {"pairs": "across", "dense_limit": 1},
            "gradient-norm": {"tol": 1e-9},
        }
        defaults["wolfe-slopes"] = defaults["wolfe"]
        is_changed = entry.kind != "method" and entry.name in defaults
        return _with_defaults(entry, **defaults[entry.name]) if is_changed else entry
    slots = {
        "options of auto": {
            "direction": {"name": "bfgs", "probe_budget": 0.2, "scaled": False},
            "sample_scheduler": {"name": "staged", "factor": 3.0},
            "stopping_test": {"name": "gradient-norm", "tol": 1e-9},
        },
        "components of auto": {"precision_estimator": "bootstrap", "stopping_test": "x-accuracy"},
    }
    is_it = (entry.kind, entry.name) == ("method", method)
    return attrs.evolve(entry, item=attrs.evolve(entry.item, **slots[change])) if is_it else entry


CHANGES = ("class defaults", "options of auto", "components of auto")


def install(change, monkeypatch, method="auto"):
    """Make one of the `CHANGES` for the rest of a test. Another `method` may stand for auto."""
    entries = [_later(entry, change, method) for entry in registry.registered()]
    monkeypatch.setattr(registry, "discovered", lambda: (entries, []))
