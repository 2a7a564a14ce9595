"""A fingerprint changes with whatever a call may read, and with nothing else."""

import os
import subprocess
import sys
import threading
import types

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vssframe.plugin import fingerprint

PRELUDE = "import dataclasses, enum, functools, types, attrs, numpy as np\n"
READS = {
    "constant": "def fun(x): return x * COST",
    "inner constant": "def fun(x): return [(lambda: y * COST)() for y in x]",
    "default": "def fun(x, c=COST): return x * c",
    "keyword": "def fun(x, *, c=COST): return x * c",
    "global": "c = COST\ndef fun(x): return x * c",
    "helper's global": "c = COST\ndef g(x): return c * g(x)\ndef fun(x): return g(x)",
    "closure": "fun = (lambda c: lambda x: x * c)(COST)",
    "partial": "fun = functools.partial(np.multiply, COST)",
    "attribute": "def fun(x): return x * fun.c\nfun.c = COST",
    "dict": "c = {'a': [1, {COST}]}\ndef fun(x): return c",
    "long list": "c = [1.0] * 999 + [COST]\ndef fun(x): return c",
    "array": "c = np.r_[np.ones(999), COST].reshape(10, -1).T[::-1]\ndef fun(x): return c",
    "array of objects": "c = np.array(['a', COST], object)\ndef fun(x): return c",
    "mask": "c = np.ma.masked_equal(np.arange(10), COST)\ndef fun(x): return c",
    "namespace": "c = types.SimpleNamespace(c=COST)\ndef fun(x): return c.c",
    "module": "m = types.ModuleType('m'); m.c = COST\ndef fun(x): return m.c",
    "instance": "@dataclasses.dataclass\nclass M:\n c: int\n def f(s): return s.c\nfun = M(COST).f",
    "slots": "@attrs.frozen\nclass M:\n c: int\nfun = M(COST)",
    "base class": "class B:\n c = COST\nclass M(B): pass\nfun = M()",
    "property": "class M:\n @property\n def c(s): return COST\nfun = M()",
    "static method": "class M:\n @staticmethod\n def c(): return COST\nfun = M()",
    "class method": "class M:\n @classmethod\n def c(k): return COST\nfun = M()",
    "enumeration": "class M(enum.Enum):\n c = COST\ndef fun(x): return M.c.value",
    "cached": "@functools.cache\ndef fun(x): return x * COST",
    "vectorised": "fun = np.vectorize(lambda x: x * COST)",
    "distribution": "from scipy import stats\nfun = stats.norm(COST).rvs",
}


def defined(source, cost=4):
    namespace = {"__name__": "model"}
    exec(PRELUDE + source.replace("COST", str(cost)), namespace)
    return namespace["fun"]


@pytest.mark.parametrize("source", READS.values(), ids=READS)
def test_it_follows_every_way_to_read_a_number(source):
    first = fingerprint(defined(source))
    assert first.is_whole
    assert first == fingerprint(defined(f"# A comment.\n\nunused = object()\n{source}"))
    assert first.own != fingerprint(defined(source, cost=9)).own


@pytest.mark.slow
def test_it_is_the_same_in_every_process():
    sources = [source for source in READS.values() if "scipy" not in source]
    script = (
        "from vssframe.plugin import fingerprint\nfound = [set('abcdef')]\n"
        f"for source in {sources}:\n exec({PRELUDE!r} + source, space := {{'COST': 4}})\n"
        " found.append(space['fun'])\nprint(fingerprint(found).own)"
    )
    printed = {
        subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": seed}
        )
        for seed in "12"
    }
    assert len(printed) == 1


VALUES = st.recursive(
    st.none() | st.integers(0, 2) | st.sampled_from(["", "1", "1 ", b"1", "list", 1.0, True]),
    lambda inner: st.lists(inner, max_size=3) | st.tuples(inner, inner),
    max_leaves=4,
)


@given(VALUES, VALUES)
def test_values_are_told_apart(a, b):
    assert (fingerprint(a) == fingerprint(b)) == (repr(a) == repr(b))


def test_state_of_a_generator_is_no_part_of_it():
    fun = defined("rng = np.random.default_rng()\ndef fun(): return rng.normal()")
    before = fingerprint(fun)
    fun()
    assert fingerprint(fun) == before


def test_module_that_a_function_imports_counts_before_the_first_call(tmp_path, monkeypatch):
    (tmp_path / "costs_of_stock.py").write_text("SHORTAGE = 4")
    monkeypatch.syspath_prepend(tmp_path)
    fun = defined("def fun():\n from costs_of_stock import SHORTAGE\n return SHORTAGE")
    before = fingerprint(fun)
    assert (fun(), fingerprint(fun)) == (4, before)
    sys.modules["costs_of_stock"].SHORTAGE = 9
    assert fingerprint(fun).own != before.own
    del sys.modules["costs_of_stock"]


def test_library_that_a_function_imports_is_not_loaded():
    fingerprint(defined("def fun():\n import this"))
    assert "this" not in sys.modules


def test_class_of_a_script_with_the_name_of_a_library():
    source = "__name__ = 'random'\n__file__ = 'random.py'\nclass M:\n c = COST\nfun = M()"
    assert fingerprint(defined(source)).own != fingerprint(defined(source, cost=9)).own


def test_files_and_variables_that_it_names(tmp_path, monkeypatch):
    def fun():
        return (tmp_path / "costs.txt").read_text() + os.environ["COST_OF_A_SHORTAGE"]

    (tmp_path / "costs.txt").write_text("4")
    before = fingerprint(fun)
    (tmp_path / "costs.txt").write_text("19")
    monkeypatch.setenv("COST_OF_A_SHORTAGE", "9")
    after = fingerprint(fun)
    assert list(before.files) == [str(tmp_path / "costs.txt")]
    assert before.files != after.files
    assert before.surroundings != after.surroundings


@pytest.mark.parametrize(
    "thing", [types.SimpleNamespace(lock=threading.Lock()), lambda name: globals()[name]]
)
def test_it_says_what_it_cannot_look_into(thing):
    assert not fingerprint([np.ones(3), thing]).is_whole
