"""Where each person's draws are put. The kernels `_placing` and `_moving` give the meaning."""

import attrs
import numpy as np

from vssframe import InputError, plugin
from vssframe.plugin import Array, IntArray, suggest
from vssframe_mixedlogit._specification._terms import Terms

POSTERIOR, POPULATION = PLACEMENTS = "posterior", "population"

_FEWEST_DRAWS = 32


def placement_of(wanted: object, count: int, sequence: str, people: int, situations: int) -> str:
    """Check the `placement` argument. None follows the posteriors wherever that helps.

    One choice says too little about a person, and a few draws cannot be divided into a mixture.
    """
    if wanted is None:
        helps = situations > people and count >= _FEWEST_DRAWS and sequence != "given"
        return POSTERIOR if helps else POPULATION
    if not isinstance(wanted, str) or wanted not in PLACEMENTS:
        raise InputError(f"Unknown placement {wanted!r}. {suggest(wanted, PLACEMENTS)}")
    if wanted == POSTERIOR and sequence == "given":
        raise InputError(
            "An array of draws is used as it is, so it cannot have the placement 'posterior'. "
            "Give a number of draws."
        )
    return wanted


@attrs.frozen(eq=False)
class Placement(plugin.Placement):
    """Each person's centre and root, with their moves.

    They hold at the parameters `theta`, which give the kernel these `values` of its `structure`.
    """

    structure: IntArray
    theta: Array
    values: Array
    moves: Array

    @classmethod
    def of_population(cls, terms: Terms, theta: Array, traits: Array) -> "Placement":
        """Return the placement that knows nothing of anyone's choices."""
        random, people, theta = terms.random, len(traits), np.array(theta, dtype=np.float64)
        roots = np.tile(np.eye(random), (people, 1, 1))
        moves = np.zeros((people, random + 1, len(terms.columns)))
        values = terms.links.values(theta, traits)
        return cls(np.zeros((people, random)), roots, terms.structure, theta, values, moves)
