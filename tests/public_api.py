"""What the manual's written pages show, one fact a line. As a script, it records that."""

import argparse
import enum
import importlib
import inspect
import re
from pathlib import Path

import attrs

from vssframe._kernel import hookspecs
from vssframe._kernel.options import options_of
from vssframe.plugin import registered

ROOT = Path(__file__).resolve().parents[1]
RECORD = ROOT / "tests" / "data" / "api.txt"
PLUGINS = sorted(path.name for path in (ROOT / "plugins").iterdir())
MODULES = [
    "vssframe",
    "vssframe.plugin",
    "vssframe.testing",
    *(p.replace("-", "_") for p in PLUGINS),
]
SUBMODULES, FOR_DEVELOPERS = ("plugin", "testing"), ("architecture", "contributing")
# Users receive these and never build them, so their constructors are not promised.
RECEIVED = {"Result", "Iteration", "Validation", "GradientCheck", "Fit", "Report", "Run", "Point"}
RECEIVED |= {"Inquiry", "VectorEvaluation"}


def _default(value):
    plain = value is None or isinstance(value, bool | int | float | str | tuple)
    return f"={value!r}" if plain else "=..."


def _call(name, function):
    """Yield a line per parameter, and one for those required, so that adding one shows."""
    parameters = inspect.signature(function).parameters.values()
    required = [p.name for p in parameters if p.default is p.empty and "VAR" not in p.kind.name]
    yield f"{name}({', '.join(required)})"
    for position, p in enumerate(parameters):
        if p.default is not p.empty:
            where = "*" if p.kind is p.KEYWORD_ONLY else position
            yield f"{name} [{where}] {p.name}{_default(p.default)}"


def _members(name, cls):
    if issubclass(cls, enum.Enum):
        yield from (f"{name}.{m.name}{f'={m.value}' if isinstance(m, int) else ''}" for m in cls)
        return
    if issubclass(cls, BaseException):
        yield f"{name} extends {', '.join(base.__name__ for base in cls.__bases__)}"
        return
    own = [base for base in cls.__mro__ if base.__module__.startswith("vssframe")]
    if cls.__name__ not in RECEIVED and any("__init__" in vars(base) for base in own):
        yield from _call(name, cls)
    if inspect.isabstract(cls):
        yield f"{name} requires {', '.join(sorted(cls.__abstractmethods__))}"
    for member in sorted({m for base in own for m in vars(base) if not m.startswith("_")}):
        found = getattr(cls, member)
        if inspect.isfunction(found) or inspect.ismethod(found):
            yield from _call(f"{name}.{member}", found)
        else:
            yield f"{name}.{member}"


def _python():
    for module in map(importlib.import_module, MODULES):
        for member in module.__all__:
            name, found = f"{module.__name__}.{member}", getattr(module, member)
            yield name
            if inspect.isclass(found) and found.__module__.startswith("vssframe"):
                yield from _members(name, found)
            elif inspect.isfunction(found):
                yield from _call(name, found)
    yield from (f"hook {name}" for name in vars(hookspecs) if name.startswith("vssframe_"))


def _registered():
    for entry in registered():
        if entry.distribution not in ("vssframe", *PLUGINS):
            continue
        name = f"{entry.kind} {entry.name}"
        yield name
        if isinstance(entry.item, type) and attrs.has(entry.item):
            yield from (f"{name} {option.name}" for option in options_of(entry.item))
        elif entry.kind == "command":
            entry.item.configure(parser := argparse.ArgumentParser(add_help=False))
            for action in parser._actions:
                yield from (f"{name} {flag}" for flag in action.option_strings or [action.dest])


def _shown():
    """Return the words in the code of every page for users."""
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("plugins/*/README.md")]
    text = "".join(page.read_text("utf-8") for page in pages if page.stem not in FOR_DEVELOPERS)
    code = " ".join(re.findall(r"```.*?```|`[^`]+`", text, re.S))
    return {*re.findall(r"\w+", code), *re.findall(r"[\w-]+(?:\.\d+)?", code)}


def _words(line):
    """Return the names that a line is about, without modules, kinds and defaults."""
    subject = re.split(r"[=(]| extends | requires ", line)[0]
    if not subject.startswith("vssframe"):
        return subject.split()[1:]
    return [word for word in re.findall(r"[A-Za-z]\w*", subject)[1:] if word not in SUBMODULES]


def current():
    shown, lines = _shown(), dict.fromkeys([*_python(), *_registered()])
    return [line for line in lines if shown.issuperset(_words(line))]


def recorded():
    return RECORD.read_text("utf-8").splitlines()


if __name__ == "__main__":
    RECORD.write_text("".join(f"{line}\n" for line in current()), "utf-8")
