"""A digest of the code and data behind a run, so that no stored run stands for another.

It covers what is loaded, and also the source on disk. A notebook has only the first, and a worker
imports the second.
"""

import re
import sys
from importlib import metadata
from pathlib import Path

import attrs

from vssframe.plugin import fingerprint, registered
from vssframe_bench._jobs import Job, digest, loaded


@attrs.frozen
class Code:
    """The `digest`, and whether that `is_whole`: it saw all that the run depends on."""

    digest: str
    is_whole: bool


class Digests:
    """Looks at each problem and method once. `sources` has the digest of every file behind them."""

    def __init__(self) -> None:
        self.sources: dict[str, str] = {}
        self._found: dict[object, Code] = {}

    def of(self, job: Job) -> Code:
        """Return that of a job's problem and solver."""
        problem = job.source if isinstance(job.source, str) else id(job.source)
        method = id(job.solver)
        if problem not in self._found:
            self._found[problem] = self._code(loaded(job.source))
        if method not in self._found:
            self._found[method] = self._code([Job, job.solver, _borrowable(job)])
        both = self._found[problem], self._found[method]
        return Code(digest(one.digest for one in both)[:24], all(one.is_whole for one in both))

    def _code(self, thing: object) -> Code:
        found = fingerprint(thing)
        script = getattr(sys.modules["__main__"], "__file__", None)  # Workers get it as loaded.
        files = sorted(file for file in found.sources - {script} if Path(file).is_file())
        self.sources |= {file: digest([Path(file).read_bytes()]) for file in files}
        parts = [found.own, found.setting, found.surroundings, *found.files.values()]
        return Code(digest([*parts, *map(self.sources.get, files)]), found.is_whole)


def _borrowable(job: Job) -> list[object]:
    """Return the components of the plugins that those of the solver require."""
    parts = () if isinstance(job.solver, str) else attrs.astuple(job.solver, recurse=False)
    entries = [entry for entry in registered() if isinstance(entry.item, type)]
    owners = [entry.distribution for entry in entries if entry.item in map(type, parts)]
    required: set[str] = set()
    for owner in owners:  # The list grows.
        new = {one.distribution for one in entries} & _requirements(owner) - required
        owners += new
        required |= new
    return [entry.item for entry in entries if entry.distribution in required]


def _requirements(distribution: str) -> set[str]:
    try:
        lines = metadata.requires(distribution) or ()
    except metadata.PackageNotFoundError:
        return set()
    names = (re.split(r"[^\w.-]", line)[0] for line in lines if "extra ==" not in line)
    return {re.sub(r"[-_.]+", "-", name).lower() for name in names}


def version_of(distribution: str) -> str:
    """Return the installed version, or nothing."""
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return ""
