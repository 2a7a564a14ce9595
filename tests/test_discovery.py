"""Plugins are found by entry point, cheaply, and the catalogue knows the project's own."""

import os
import subprocess
import sys
from collections import defaultdict

import pytest

from vssframe._registry import catalogue, registered

PLUGIN = """
from vssframe import plugin

class Tripling(plugin.SampleScheduler):
    def next_sample(self, step, state):
        return 3 * step.start.size

@plugin.hookimpl
def vssframe_sample_schedulers():
    return {{{name!r}: {item}}}
"""


def solve_with_plugin(folder, name, item="Tripling"):
    (folder / "tripling.py").write_text(PLUGIN.format(name=name, item=item))
    info = folder / "third_party-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: third-party\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[vssframe]\ntripling = tripling\n")
    command = [
        sys.executable,
        "-m",
        "vssframe",
        "solve",
        "example",
        f"--set=sample_scheduler={name}",
    ]
    environment = os.environ | {"PYTHONPATH": str(folder)}
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=False)


def test_third_party_scheduler_is_used_by_name(tmp_path):
    done = solve_with_plugin(tmp_path, "tripling")
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize(
    ("name", "item", "message"),
    [("fixed", "Tripling", "offered by both"), ("odd", "int", "'odd' is not a SampleScheduler")],
)
def test_faulty_registration_names_the_distribution(tmp_path, name, item, message):
    done = solve_with_plugin(tmp_path, name, item)
    assert done.returncode == 2
    assert message in done.stderr
    assert "third-party" in done.stderr


def test_listing_imports_no_heavy_library():
    script = (
        "import sys; from vssframe.cli import main; main(['list']);"
        "heavy = {'scipy', 'numba', 'pandas', 'rich', 'matplotlib'};"
        "sys.exit(sorted(heavy & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=False)
    assert done.returncode == 0, done.stderr


def test_catalogue_matches_the_installed_plugins():
    offered = defaultdict(lambda: defaultdict(list))
    for entry in registered():
        if entry.distribution.startswith("vssframe-"):
            offered[entry.distribution][entry.kind].append(entry.name)
    assert {name: catalogue()[name] for name in offered} == offered


def test_every_part_describes_itself():
    assert [entry.name for entry in registered() if not entry.description.endswith(".")] == []
