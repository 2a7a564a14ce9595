"""Whether a checkpoint is of the solver that is now asked for, and which solver goes on with it.

Only what the user asked for, then or now, must agree. Whatever a default filled in is taken from
the file, so a run goes on as it began however the defaults have changed since.
"""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

from vssframe._kernel.components import SLOTS
from vssframe._kernel.errors import VssError
from vssframe._kernel.hookspecs import Method
from vssframe._kernel.provenance import described, renamed
from vssframe._kernel.registry import candidates, lookup, reference
from vssframe._kernel.solver import LIMITS, Asked, Solver, assemble
from vssframe._storage.checkpoint_file import Record

_USUAL_TESTS = frozenset({"gradient-norm", "minimum"})

# Release 80f4964 did not record what was asked. That is inferred from its defaults: the limits, and
# the methods that may change. Every other method is a paper's or a textbook's, and stays as it was.
_FIRST_LIMITS = {"tol": 1e-5, "max_iter": 10_000, "max_cost": None}
_FIRST_METHODS = {
    "auto": Method(
        "",
        direction={"name": "bfgs", "probe_budget": 0.75},
        step_rule="wolfe",
        sample_scheduler="staged",
    ),
    "lcp-auto": Method(
        "",
        direction="lbfgs",
        step_rule="wolfe",
        sample_scheduler={"name": "staged", "smallest": 8, "per_variable": 0, "factor": 4},
        smoothing_update={"name": "halving", "initial": 1e-6},
        stopping_test={"name": "gradient-norm", "tol": 1e-4},
    ),
}


def solver_header(solver: Solver, asked: Asked) -> Record:
    """Return the header's fields on what was asked, and on the options that are not defaults."""
    choices = described(solver, defaults=False)
    choices["stopping_test"] = {
        key: value for key, value in choices["stopping_test"].items() if key not in LIMITS
    }
    return {
        "method": asked.method if asked.is_plain else None,
        "choices": choices,
        "asked": {"method": asked.method, **{s: sorted(asked.slots[s]) for s in SLOTS}},
    }


def asked_then(header: Record, now: Asked) -> Asked:
    """Return what was asked for when the checkpoint was begun."""
    if "asked" in header:
        return Asked(header["asked"]["method"], {s: frozenset(header["asked"][s]) for s in SLOTS})
    method = (header["method"] or now.method or "").rpartition(":")[2] or None
    return Asked(method, {slot: _inferred(header, slot, method, now) for slot in SLOTS})


def _inferred(header: Record, slot: str, method: str | None, now: Asked) -> frozenset[str]:
    """Return the options of a slot that were not those of the base method."""
    recorded, base = header["solver"][slot], _base(method, slot)
    keys = set(header["choices"][slot])  # The name, and what the class's defaults were not.
    if header["method"] is not None:
        keys = set()
    elif base["name"] == recorded["name"] and "name" not in now.slots[slot]:
        keys = (keys - set(base)) | {key for key in base if base[key] != recorded.get(key)}
    keys |= {key for key in _limits(slot) if recorded[key] != base.get(key, _FIRST_LIMITS[key])}
    return frozenset(keys)


def _base(method: str | None, slot: str) -> dict[str, Any]:
    try:
        choice = getattr(_FIRST_METHODS.get(method or "") or lookup("method", method).item, slot)
    except VssError:
        choice = None
    base = dict(choice) if isinstance(choice, Mapping) else {"name": choice}
    return base | {"name": str(base.get("name")).rpartition(":")[2]}


def stayed_small(header: Record, now: bool) -> bool:
    """Return the run's `Context.stays_small`, which decides the order of stored rows.

    Files of version 0.1 do not say. Of its built-in schedulers only one stayed small.
    """
    if "stays_small" in header:
        return bool(header["stays_small"])
    name = header["solver"]["sample_scheduler"]["name"].rpartition(":")[2]
    is_lean = name == "lean-staged" and header["problem"]["n_max"] >= 8192
    return now and (is_lean or name not in ("staged", "lean-staged"))


def with_present_names(header: Record, solver: Solver) -> Record:
    """Return the header with the names that its components go by now.

    A name that could still mean several means the one in `solver`, if that is among them.
    """
    recorded = renamed(header["solver"], header["versions"])
    for slot, new in described(solver).items():
        if len(found := candidates(slot, recorded[slot]["name"])) == 1:
            recorded[slot]["name"] = reference(found[0])
        owner, _, bare = new["name"].rpartition(":")
        if recorded[slot]["name"] == bare and owner in header["versions"]:
            recorded[slot]["name"] = new["name"]
    return header | {"solver": recorded}


def solver_differences(header: Record, then: Asked, solver: Solver, now: Asked) -> Iterator[str]:
    """Yield the ways in which `solver` is not the one that the checkpoint is of."""
    for slot, new in described(solver).items():
        old, keys = header["solver"][slot], then.slots[slot] | now.slots[slot]
        if _is_usual_test(old, new) and "name" not in then.slots[slot] & now.slots[slot]:
            continue
        if not _has_one_source(slot, then, now):
            keys = frozenset(old)
        for key in sorted(keys - _limits(slot), key=lambda key: (key != "name", key)):
            if key in old and (key not in new or old[key] != new[key]):
                what = slot if key == "name" else f"{slot}.{key}"
                yield f"is of another solver, with {what} {old[key]!r}, not {new.get(key)!r}"


def continued(header: Record, then: Asked, solver: Solver, now: Asked) -> Solver:
    """Return `solver` with the recorded defaults. A limit that was ever asked for is today's."""
    changes = {}
    for slot, new in described(solver).items():
        renewed = now.slots[slot] | _limits(slot)
        if _has_one_source(slot, then, now):
            renewed &= now.slots[slot] | then.slots[slot]
        old = header["solver"][slot] | {key: new[key] for key in renewed}
        if _is_usual_test(old, new) and not _has_one_source(slot, then, now):
            old = new
        elif old.get("tol", 0) is None and old["name"] != new["name"] and "tol" in renewed:
            del old["tol"]  # Today's test leaves it unset, so the recorded one takes its default.
        if (old["name"], old.keys()) == (new["name"], new.keys()):
            old = {key: value for key, value in old.items() if value != new[key]}
        changes[slot] = old
    with contextlib.suppress(VssError):  # If a component is gone, today's solver goes on.
        return assemble(solver, changes)
    return solver


def _is_usual_test(*choices: Mapping[str, Any]) -> bool:
    """Return whether all are tests that methods have by default, and that have only limits."""
    return all(choice["name"].rpartition(":")[2] in _USUAL_TESTS for choice in choices)


def _has_one_source(slot: str, then: Asked, now: Asked) -> bool:
    """Return whether a component was chosen both times, or left to one method both times."""
    if "name" in then.slots[slot] or "name" in now.slots[slot]:
        return "name" in then.slots[slot] & now.slots[slot]
    return then.method == now.method


def _limits(slot: str) -> frozenset[str]:
    return LIMITS if slot == "stopping_test" else frozenset()
