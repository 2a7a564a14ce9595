"""``vssframe new-plugin``: write a distribution that registers a component and tests it."""

import argparse
import json
import re
import string
from importlib import metadata, resources
from pathlib import Path

from vssframe import InputError, __version__
from vssframe._kernel.components import SLOTS
from vssframe._kernel.discovery import API_VERSION
from vssframe._kernel.registry import registered

_FILES = {
    "pyproject.toml": "pyproject.toml",
    "tox.ini": "tox.ini",
    "README.md": "README.md",
    "$module/__init__.py": "init.py",
    "$module/_$part.py": "$part.py",
    "tests/test_$module.py": "tests.py",
}
_HOST = {"direction": "bfgs", "step_rule": "wolfe", "sample_scheduler": "staged"}


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the arguments."""
    parser.add_argument("name", help="the name of the component, and of the new folder")
    parser.add_argument(
        "--slot",
        type=lambda slot: slot.replace("-", "_"),
        choices=SLOTS,
        default="sample_scheduler",
        help="the kind of component (default: sample_scheduler)",
    )


def run(arguments: argparse.Namespace) -> int:
    """Write the folder, and say what to do next."""
    name, slot = arguments.name, arguments.slot
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*([-_][A-Za-z0-9]+)*", name):
        raise InputError(
            f"{name!r} cannot name a plugin. Use letters and digits joined by - or _, and begin "
            "with a letter. The folder is made in the current one."
        )
    words = re.split("[-_]", name.lower().removeprefix("vssframe-"))
    distribution = "-".join(["vssframe", *words])
    folder = Path(name)
    if folder.exists() or folder.is_symlink():
        raise InputError(f"{folder} already exists, and is left as it is. Choose another name.")
    for entry in registered():
        clash = entry.name == name and entry.kind in (slot, "method")
        if clash or entry.distribution == distribution:
            raise InputError(f"The name {name!r} is taken by {entry.distribution}. Choose another.")
    part = slot.removeprefix("sample_")
    fields = _by_slot(slot, name) | {
        "part": part,
        "name": name,
        "distribution": distribution,
        "module": distribution.replace("-", "_"),
        "Class": "".join(word.capitalize() for word in [*words, *part.split("_")]),
        "version": __version__,
        "api": API_VERSION,
        "kernel": _requirement(),
    }
    templates = resources.files(__package__) / "scaffold"

    def filled(text: str) -> str:
        return string.Template(text).substitute(fields)

    try:
        for target, template in _FILES.items():
            path = folder / filled(target)
            text = (templates / f"{filled(template)}.in").read_text("utf-8")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(filled(text), "utf-8")
    except OSError as error:
        raise InputError(f"Cannot write {error.filename}: {error.strerror}.") from None
    print(
        f"Wrote {folder}. The rule to edit is in {folder}/{fields['module']}/_{part}.py.\n"
        f'  pip install -e "./{folder}[test]"\n'
        f"  pytest {folder}\n"
        f"  {fields['trial']}"
    )
    return 0


def _by_slot(slot: str, name: str) -> dict[str, object]:
    """Return the fields that depend on the slot. A smoothing update needs a smoothed problem."""
    choices = (f'        {key}="{choice}",' for key, choice in (_HOST | {slot: name}).items())
    fields: dict[str, object] = {"slot": slot, "kind": slot.replace("_", " ")}
    fields["choices"] = "\n".join(choices)
    if slot == "smoothing_update":
        problem = "lcp-100-20-10-20-10"
        trial = f"vssframe solve {problem} --method {name}   # with vssframe-bench installed"
        return fields | {
            "cases": "smoothed=True",
            "trial": trial,
            "rivals": f"lls --problems {problem}",
        }
    trial = f"vssframe solve example --method {name} --baseline"
    rivals = 'auto vss-bfgs --problems "rosenbrock-*" logistic'
    return fields | {"cases": "", "trial": trial, "rivals": rivals}


def _requirement() -> str:
    """Name vssframe so that tox fetches it from where this one came."""
    origin = json.loads(metadata.distribution("vssframe").read_text("direct_url.json") or "{}")
    if "url" not in origin:
        return "vssframe"
    vcs = origin.get("vcs_info")
    return f"vssframe @ {vcs['vcs']}+{origin['url']}" if vcs else f"vssframe @ {origin['url']}"
