"""What this distribution registers with vssframe."""

from vssframe.plugin import Command, hookimpl
from vssframe_mixedlogit import _command
from vssframe_mixedlogit._delta import DeltaMethod


@hookimpl
def vssframe_precision_estimators() -> dict[str, type]:
    """Offer the delta method."""
    return {"delta": DeltaMethod}


@hookimpl
def vssframe_commands() -> dict[str, Command]:
    """Offer ``vssframe logit``."""
    about = "Fit a mixed logit model to a file of choices."
    return {"logit": Command(about, _command.configure, _command.run)}
