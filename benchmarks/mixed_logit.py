"""Measure mixed logit: its accuracy, beside its peers, the kernel alone, and on many people.

It prints Markdown tables. The peers are optional; one that is absent is reported as such.
"""

import argparse
import importlib.util
import sys
from collections.abc import Sequence
from pathlib import Path

from mixed_logit_parts import accuracy, biogeme_race, declared, growth, peers, throughput
from mixed_logit_parts.fits import CASES

_PARTS = ("accuracy", "peers", "kernel", "growth", "declared", "biogeme")
_PEERS = ("xlogit", "jaxlogit")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the parts that the arguments ask for."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("folder", type=Path, help="holds the files that docs/mixed-logit-speed.md lists")
    add("--parts", nargs="+", choices=_PARTS, default=_PARTS)
    add("--cases", nargs="+", choices=CASES, default=[*CASES])
    add("--peers", nargs="*", choices=_PEERS, default=_PEERS)
    add("--peer-python", default=sys.executable, help="the interpreter that has the peers")
    add("--seeds", type=int, default=15, help="fits of each model for accuracy (default: 15)")
    add("--limit", type=float, default=300, help="seconds for a peer's two fits (default: 300)")
    add("--people", type=int, default=100_000, help="the largest panel (default: 100000)")
    arguments = parser.parse_args(argv)
    folder = arguments.folder.resolve()
    files = {file for file, _ in accuracy.MODELS.values()}
    files |= declared.FILES if "declared" in arguments.parts else set()
    if missing := sorted(file for file in files if not (folder / file).exists()):
        parser.error(f"{folder} lacks {', '.join(missing)}")
    python = arguments.peer_python
    python = str(Path(python).absolute()) if Path(python).exists() else python
    if "biogeme" in arguments.parts:
        biogeme_race.compare(folder, python, arguments.limit)
    if "peers" in arguments.parts:
        peers.compare(folder, arguments.cases, arguments.peers, python, arguments.limit)
    if "kernel" in arguments.parts:
        throughput.report(folder)
    if "growth" in arguments.parts:
        growth.report(arguments.people)
    # These fit in this process, whose peak memory the processes above would have inherited.
    if "accuracy" in arguments.parts:
        xlogit = "xlogit" in arguments.peers and importlib.util.find_spec("xlogit") is not None
        accuracy.report(folder, arguments.seeds, xlogit)
    if "declared" in arguments.parts:
        declared.report(folder)
    return 0


if __name__ == "__main__":
    sys.exit(main())
