"""The test problems, by name.

Where it is known, a problem has the attributes ``true_objective`` (a function of x) and
``minimiser``. The complementarity grids are registered by ``vssframe-slcp``, which has their
generator.
"""

from functools import partial

from vssframe.plugin import NamedProblem
from vssframe_bench._problems import _logit, _observed, _practical, _scaled


def named_problems() -> dict[str, NamedProblem]:
    """Return every problem of this distribution. None is built yet."""
    named = {}
    for name, family in _scaled.FAMILIES.items():
        for variance, n_max in family.sizes.items():
            about = f"{family.title}, noise variance {variance:g}, {n_max:,} draws."
            build = partial(_scaled.build, name, variance)
            named[f"{name}-{variance:g}"] = NamedProblem(about, build)
    for number, (name, function) in enumerate(_observed.FUNCTIONS.items(), start=1):
        for sigma in _observed.NOISES:
            about = f"{function.title} (GSLS problem {number}), observed with noise {sigma:g}."
            named[f"{name}-{sigma:g}"] = NamedProblem(about, partial(_observed.build, name, sigma))
    about = "Simulated mixed logit: 500 people, 5 shared alternatives, 5 random coefficients."
    named["logit-500"] = NamedProblem(about, partial(_logit.build, 500, 5, shared=True))
    for random in (2, 5, 10):
        about = (
            f"Simulated mixed logit: 5,000 people, 5 alternatives, {random} random coefficients."
        )
        named[f"logit-5000-{random}"] = NamedProblem(about, partial(_logit.build, 5000, random))
    return named | _practical.PROBLEMS
