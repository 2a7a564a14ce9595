"""Where each person's draws are put. The kernels `_placing` and `_moving` give the meaning."""

from typing import Any

import attrs
import numpy as np

from vssframe import InputError, plugin
from vssframe.plugin import Array, IntArray, suggest
from vssframe_mixedlogit._specification._terms import Terms

POSTERIOR, POPULATION = PLACEMENTS = "posterior", "population"

_FEWEST_DRAWS = 32  # Fewer cannot be divided into a mixture.


def placement_of(wanted: object, count: int, sequence: str) -> str | None:
    """Check the `placement` argument. None stays if there is a choice, which a trial then makes."""
    if wanted is None:
        return None if count >= _FEWEST_DRAWS and sequence != "given" else POPULATION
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
    """Each member's centre and root, with their moves.

    They hold at the parameters `theta`, which give the kernel these `values`. Each trial was
    worth the `effective` number of draws.
    """

    theta: Array
    values: Array
    moves: Array
    effective: Array

    @classmethod
    def of_population(cls, terms: Terms, theta: Array, traits: Array) -> "Placement":
        """Return the placement that knows nothing of anyone's choices."""
        random, people, theta = (
            terms.random,
            len(traits) * terms.classes,
            np.array(theta, dtype=np.float64),
        )
        roots = np.tile(np.eye(random), (people, 1, 1))
        moves = np.zeros((people, random + 1, len(terms.columns)))
        values = terms.links.values(theta, traits)
        return cls(np.zeros((people, random)), roots, theta, values, moves, np.zeros(people))

    @classmethod
    def joined(cls, parts: list["Placement"]) -> "Placement":
        """Return that of all the parts' members."""
        names = ["centres", "roots", "moves", "effective", *["values"] * (len(parts[0].values) > 1)]
        arrays: dict[str, Any] = {
            n: np.concatenate([getattr(part, n) for part in parts]) for n in names
        }
        return attrs.evolve(parts[0], **arrays)

    def among(self, members: IntArray) -> "Placement":
        """Return that of some members."""
        values = self.values if len(self.values) == 1 else self.values[members]
        own = self.centres[members], self.roots[members]
        return Placement(*own, self.theta, values, self.moves[members], self.effective[members])
