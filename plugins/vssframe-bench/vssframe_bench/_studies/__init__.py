"""The experiments of the five sources. Each module's ``study`` runs one and returns its report."""

import os

from vssframe import InputError
from vssframe.plugin import suggest
from vssframe_bench._report import Report
from vssframe_bench._runner import Runner
from vssframe_bench._studies import _btrda, _gsls, _linesearch, _nonmonotone, _slcp
from vssframe_bench._studies._findings import concluded

_STUDIES = {
    "linesearch": _linesearch.study,
    "nonmonotone": _nonmonotone.study,
    "gsls": _gsls.study,
    "btrda": _btrda.study,
    "slcp": _slcp.study,
}


def reproduce(
    study: str,
    *,
    quick: bool = False,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> Report:
    """Rerun a source's experiments, and set the results beside the published figures.

    The report prints as a summary. Its ``tables``, and the files in `out`, hold every figure.

    Parameters
    ----------
    study
        ``"linesearch"``, ``"nonmonotone"``, ``"gsls"``, ``"btrda"`` or ``"slcp"``.
    quick
        Make fewer runs than the source did, leave out its largest cases, and give no verdict.
    out, workers, progress
        As for `compare`.
    """
    if study not in _STUDIES:
        raise InputError(f"Unknown study {study!r}. {suggest(study, _STUDIES)}")
    report = concluded(_STUDIES[study](Runner(out, workers, progress), quick), quick)
    if out is not None:
        report.write(out)
    return report
