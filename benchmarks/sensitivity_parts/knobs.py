"""Importing vssframe so that each constant of ``auto`` can be multiplied while it runs."""

import ast
import importlib.machinery
import sys
from pathlib import Path
from typing import Any

KEYS: dict[str, None] = {}
READ: set[str] = set()
FACTORS: dict[str, float] = {}

_PACKAGES = ("vssframe.builtin.auto", "vssframe.builtin.derivative_free", "vssframe._geometry")
_OF_ALGEBRA = (0, 1, 2, 0.5)


def knob(key: str, value: Any) -> Any:
    """Note that a constant was read, and return it times its factor."""
    READ.add(key)
    return _times(value, FACTORS[key]) if key in FACTORS else value


def _times(value: Any, factor: float) -> Any:
    if isinstance(value, tuple):
        return tuple(_times(entry, factor) for entry in value)
    if type(value) is int:
        return round(value * factor) or 1
    return value * factor if isinstance(value, float) else value


class _Knobs(ast.NodeTransformer):
    """Wraps each constant that a function reads in a call of `knob`."""

    def __init__(self, module: str) -> None:
        self.module, self.depth = module, 0

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        self.depth += 1
        node.body = [self.visit(statement) for statement in node.body]
        self.depth -= 1
        return node

    def visit_Lambda(self, node: ast.Lambda) -> ast.AST:
        self.depth += 1
        node.body = self.visit(node.body)
        self.depth -= 1
        return node

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        is_chosen = type(node.value) in (int, float) and node.value not in _OF_ALGEBRA
        return self._wrapped(node, f"{self.module}:{node.lineno}:{node.value!r}", is_chosen)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        is_constant = node.id.isupper() and len(node.id) > 2
        return self._wrapped(node, f"{self.module}.{node.id}", is_constant)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if isinstance(node.value, ast.Name) and node.value.id == "tuning":
            return self._wrapped(node, f"tuning.{node.attr}", True)
        return self.generic_visit(node)

    def _wrapped(self, node: ast.expr, key: str, is_constant: bool) -> ast.AST:
        if not (is_constant and self.depth):
            return node
        KEYS[key] = None
        return ast.Call(ast.Name("_knob", ast.Load()), [ast.Constant(key), node], [])


class _Loader(importlib.machinery.SourceFileLoader):
    def exec_module(self, module: Any) -> None:
        tree = ast.parse(Path(self.path).read_text("utf-8"))
        tree = _Knobs(module.__name__.rpartition(".")[2]).visit(tree)
        module._knob = knob  # noqa: SLF001
        exec(compile(ast.fix_missing_locations(tree), self.path, "exec"), vars(module))


class _Finder(importlib.machinery.PathFinder):
    @classmethod
    def find_spec(cls, name: str, path: Any = None, target: Any = None) -> Any:
        spec = super().find_spec(name, path, target) if name.startswith(_PACKAGES) else None
        if spec is not None and spec.origin is not None:
            spec.loader = _Loader(name, spec.origin)
        return spec


def install() -> None:
    """Call this before vssframe is imported."""
    sys.meta_path.insert(0, _Finder)
