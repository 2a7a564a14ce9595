"""A fit's checkpoint. Its arguments decide a fit, so a repeated one asks the same questions."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

from vssframe.plugin import Journal, fingerprint
from vssframe_mixedlogit._data._choices import Choices
from vssframe_mixedlogit._draws._streams import Draws
from vssframe_mixedlogit._estimation._settings import Settings, seed_of
from vssframe_mixedlogit._specification._terms import Terms

#: Returns the answer to a question, from a record or else from the function.
Recall: TypeAlias = Callable[[tuple[Any, ...], Callable[[], Any]], Any]


@contextlib.contextmanager
def recording(
    settings: Settings, choices: Choices, terms: Terms, draws: Draws
) -> Iterator[tuple[int, Recall | None]]:
    """Yield the fit's seed, which a checkpoint may supply, and what reads and extends that."""
    seed = seed_of(settings.seed)
    if settings.checkpoint is None:
        yield seed, None
        return
    arrays = *choices.table, choices.spans, choices.weights
    facts: dict[str, Any] = {"model": repr((list(terms.names), terms.specification.random))}
    facts["data"] = fingerprint([*arrays, choices.traits]).own
    facts |= {} if settings.seed is None else {"seed": seed}
    with contextlib.closing(Journal(settings.checkpoint, "fit", facts, {"seed": seed})) as journal:
        rest = fingerprint([terms, draws])
        salt = rest.own, rest.setting, rest.surroundings
        yield journal.facts["seed"], lambda asked, compute: journal.answer(salt + asked, compute)
