"""The manual's examples run, and the project's lists of its own parts agree."""

import json
import re
import subprocess
import sys
import tomllib
from importlib.util import find_spec
from pathlib import Path

import pytest
from third_party import install, python

import vssframe as vf
from vssframe._kernel import hookspecs
from vssframe.plugin import Feature

ROOT = Path(__file__).resolve().parents[1]
PLUGINS = sorted(path.name for path in (ROOT / "plugins").iterdir())
PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("plugins/*/README.md")]
needs_plugins = pytest.mark.skipif(
    not all(find_spec(name.replace("-", "_")) for name in PLUGINS), reason="needs every plugin"
)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


# The mixed logit plugin runs the examples of its own pages.
RUNNABLE = [
    page for page in PAGES if blocks(page, "python") and "mixed" not in str(page.relative_to(ROOT))
]


@pytest.mark.slow
@needs_plugins
@pytest.mark.parametrize("page", sorted(RUNNABLE), ids=lambda page: str(page.relative_to(ROOT)))
def test_python_examples_run(page, tmp_path):
    (tmp_path / "page.py").write_text("\n".join(blocks(page, "python")), "utf-8")
    done = subprocess.run([sys.executable, "page.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@needs_plugins
def test_solver_file_of_the_manual_is_the_stored_sample_of_version_1(tmp_path):
    stored = ROOT / "tests" / "data" / "solver-1.toml"
    assert blocks(ROOT / "docs" / "composing.md", "toml") == [stored.read_text()]
    assert vf.compose(stored) == vf.compose(
        "vss-bfgs",
        step_rule="trust-region",
        sample_scheduler={"safeguard_ratio": 0.5},
        stopping_test={"tol": 1e-4},
    )


@pytest.mark.parametrize(
    ("page", "heading", "names"),
    [
        ("results.md", "Statuses", list(vf.Status.__members__)),
        ("api.md", "Features", list(Feature.__members__)),
        ("api.md", "Hooks", [name for name in vars(hookspecs) if name.startswith("vssframe_")]),
    ],
)
def test_table_of_the_manual_is_complete(page, heading, names):
    section = (ROOT / "docs" / page).read_text("utf-8").split(f"\n## {heading}\n")[1]
    listed = re.findall(r"^\| `(\w+)`", section.split("\n## ")[0].split("--- |\n")[1], re.M)
    assert sorted(listed) == sorted(names)


def test_hooks_of_the_manual_work_once_installed(tmp_path):
    source = "\n".join(blocks(ROOT / "docs" / "slots.md", "python"))
    definitions = re.findall(r"^(?:@|class |def |import |from ).*\n(?:(?: .*)?\n)*", source, re.M)
    install(tmp_path, "heavy_ball", "".join(definitions))
    done = python(tmp_path, "-m vssframe solve example --method heavy-ball --max-iter 3 --json")
    assert json.loads(done.stdout)["nit"] == 3


def project(folder):
    return tomllib.loads((folder / "pyproject.toml").read_text("utf-8"))["project"]


SERIES = vf.__version__.rpartition(".")[0]


def test_extra_all_names_every_plugin():
    assert project(ROOT)["optional-dependencies"]["all"] == [f"{p}>={SERIES}" for p in PLUGINS]


@pytest.mark.parametrize("name", PLUGINS)
def test_plugin_has_the_roots_version_and_requires_its_series(name):
    stated = project(ROOT / "plugins" / name)
    ours = [line for line in stated["dependencies"] if line.startswith("vssframe")]
    assert stated["dynamic"] == ["version"]
    assert f"vssframe>={SERIES}" in ours
    assert all(line.endswith(f">={SERIES}") for line in ours)


def test_changelog_begins_with_this_version():
    assert (
        re.findall(r"^## (.*)", (ROOT / "CHANGELOG.md").read_text("utf-8"), re.M)[0]
        == vf.__version__
    )


def test_oldest_versions_are_the_declared_ones():
    projects = [project(folder) for folder in (ROOT, *(ROOT / "plugins").iterdir())]
    requirements = [line for one in projects for line in one["dependencies"]]
    requirements += projects[0]["optional-dependencies"]["testing"]
    declared = {
        (name, version if "." in version else f"{version}.0")
        for name, version in (re.sub(r"\[.*\]", "", line).split(">=") for line in requirements)
        if not name.startswith("vssframe")
    }
    pinned = re.findall(r"^(\S+)==(\S+)\.\*$", (ROOT / "tests" / "oldest.txt").read_text(), re.M)
    assert set(pinned) == declared
