"""Plugins are found by entry point, cheaply, and a broken one harms no other."""

import json
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import attrs
import pytest
from third_party import install, python

import vssframe as vf
from vssframe._kernel.registry import catalogue, registered
from vssframe.cli import main

PLUGIN = """
from vssframe import plugin

class Tripling(plugin.SampleScheduler):
    def next_sample(self, step, state):
        return 3 * step.start.size

@plugin.hookimpl
def vssframe_sample_schedulers():
    return {"tripling": Tripling}
"""
BROKEN = {
    "No module named 'nothing'": "import nothing",
    "SystemExit": "raise SystemExit(3)",
    "needs API version 2": PLUGIN + "VSSFRAME_API = 2",
    "'tripling' is not a SampleScheduler": PLUGIN.replace(": Tripling}", ": int}"),
    "must return a mapping": PLUGIN.replace('{"tripling": Tripling}', "[Tripling]"),
    "ZeroDivisionError": PLUGIN.replace('{"tripling": Tripling}', "1 / 0"),
    "unknown hook 'vssframe_schedulers'": PLUGIN.replace("sample_schedulers", "schedulers"),
}


@pytest.mark.slow
@pytest.mark.parametrize("reason", BROKEN)
def test_broken_plugin_is_skipped_with_a_warning_and_listed(tmp_path, reason):
    install(tmp_path, "theirs", BROKEN[reason])
    done = python(tmp_path, "-m vssframe list --json")
    *parts, last = json.loads(done.stdout)
    assert done.returncode == 0
    assert done.stderr.startswith(
        "vssframe: warning: The plugin 'theirs' of third-party is skipped"
    )
    assert (last["kind"], last["distribution"]) == ("skipped", "third-party")
    assert reason in last["reason"]
    assert len(parts) == len(registered())


@pytest.mark.slow
def test_others_still_solve_unless_strict(tmp_path):
    install(tmp_path, "theirs", "import nothing")
    assert python(tmp_path, "-m vssframe solve example").returncode == 0
    assert "skipped: theirs (third-party)" in python(tmp_path, "-m vssframe list").stdout
    strict = python(tmp_path, "-m vssframe solve example", VSSFRAME_STRICT="1")
    assert strict.returncode == 2
    assert "third-party is broken" in strict.stderr


@pytest.mark.parametrize("name", ["third_party", "theirs"])
def test_disabled_plugin_is_not_imported(tmp_path, name):
    install(tmp_path, "theirs", "import nothing")
    done = python(
        tmp_path, "-m vssframe list", VSSFRAME_DISABLE=f"other, {name}", VSSFRAME_STRICT="1"
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "Disabled by VSSFRAME_DISABLE" in done.stdout


@pytest.mark.slow
def test_name_offered_twice_needs_its_distribution(tmp_path):
    install(tmp_path, "theirs", PLUGIN.replace('"tripling"', '"fixed"'))
    line = "-m vssframe solve example --method saa-bfgs --max-iter 1 --json"
    clash = python(tmp_path, f"{line} --set sample_scheduler=fixed")
    assert clash.returncode == 2
    assert "'third-party:fixed'" in clash.stderr
    assert "'vssframe:fixed'" in clash.stderr
    theirs = python(tmp_path, f"{line} --set sample_scheduler=third-party:fixed")
    assert json.loads(theirs.stdout)["sample_size"] == 96
    assert json.loads(python(tmp_path, line).stdout)["sample_size"] == 200_000


@pytest.mark.slow
def test_new_plugin_registers_its_scheduler_and_passes_its_tests(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["new-plugin", "my-rule"]) == 0
    install(folder := tmp_path / "my-rule", "vssframe_my_rule")
    assert (
        python(folder, "-m vssframe solve example --set sample_scheduler=my-rule").returncode == 0
    )
    assert "2 passed" in python(folder, "-m pytest -p no:cacheprovider").stdout

    (folder / "README.md").write_text("mine")
    for name, message in {"my-rule": "already exists", "fixed": "taken", "../x": "cannot"}.items():
        assert main(["new-plugin", name]) == 2
        assert message in capsys.readouterr().err
    assert (folder / "README.md").read_text() == "mine"
    assert list(tmp_path.iterdir()) == [folder]


@pytest.mark.slow
def test_new_plugin_of_every_other_slot_passes_its_tests(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for k, slot in enumerate(sorted(set(attrs.fields_dict(vf.Solver)) - {"sample_scheduler"})):
        assert main(["new-plugin", f"part{k}", "--slot", slot.replace("_", "-")]) == 0
        Path(f"part{k}", module := f"vssframe_part{k}").rename(module)
        install(tmp_path, module, name=module)
    assert "10 passed" in python(tmp_path, "-m pytest -p no:cacheprovider").stdout


@pytest.mark.parametrize(("arguments", "needed"), [(["list", "--json"], []), (["list"], ["rich"])])
def test_listing_imports_no_heavy_library_but_for_its_table(arguments, needed):
    script = (
        f"import sys; from vssframe.cli import main; main({arguments});"
        "heavy = {'scipy', 'numba', 'pandas', 'rich', 'matplotlib', 'dask', 'hypothesis'};"
        f"sys.exit(sorted(heavy & set(sys.modules) ^ set({needed})) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True)
    assert done.returncode == 0, done.stderr


def test_listing_loads_no_more_of_numpy_than_importing_it_does():
    """An annotation that is not in quotes is enough to load numpy.random."""
    script = (
        "import sys, numpy; had = 'numpy.random' in sys.modules;"
        "from vssframe.cli import main; main(['list']);"
        "sys.exit(('numpy.random' in sys.modules) != had)"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0


def test_catalogue_matches_the_installed_plugins():
    own = {path.name for path in (Path(__file__).parents[2] / "plugins").iterdir()}
    offered = defaultdict(lambda: defaultdict(list))
    for entry in registered():
        if entry.distribution in own:
            offered[entry.distribution][entry.kind].append(entry.name)
    assert {name: catalogue()[name] for name in offered} == offered


def test_every_part_describes_itself():
    assert [entry.name for entry in registered() if not entry.description.endswith(".")] == []
