"""The command line and the registry survive whatever a plugin, or its metadata, does."""

import json
import os
import subprocess
import sys

import pytest
from third_party import install, offer, python

import vssframe as vf
from vssframe import plugin
from vssframe._kernel.registry import registered
from vssframe.cli import main

RULE = """
import vssframe as vf
from vssframe import plugin
{before}
class Tripling(plugin.SampleScheduler):
    def next_sample(self, step, state):
        return 3 * step.start.size

@plugin.hookimpl
def vssframe_sample_schedulers():
    {inside}
    return {{"tripling": Tripling}}
{after}
"""
SOLVE = ["solve", "example", "--seed", "3", "--max-iter", "1"]


def rule(before="", inside="", after=""):
    return RULE.format(before=before, inside=inside, after=after)


def output(about="Theirs.", **fields):
    return plugin.Output(about, **{"write": lambda _, path: path.write_text("theirs")} | fields)


def fail(*arguments):
    raise RuntimeError("their bug")


def helped(capsys, *line):
    with pytest.raises(SystemExit, match="0"):
        main([*line, "--help"])
    return capsys.readouterr().out


@pytest.mark.parametrize("name", ["json", "seed", "help", "save"])
def test_output_with_the_name_of_a_flag_goes_by_its_distribution(
    monkeypatch, capsys, tmp_path, name
):
    offer(monkeypatch, ("output", name, output()))
    assert main([*SOLVE, "--json", f"--theirs:{name}", str(tmp_path / "file")]) == 1
    assert json.loads(capsys.readouterr().out)["seed"] == 3
    assert (tmp_path / "file").read_text() == "theirs"
    assert f"--theirs:{name} PATH" in helped(capsys, "solve")


def test_output_that_two_offer_needs_its_distribution(monkeypatch, capsys, tmp_path):
    offer(monkeypatch, ("output", "table", output()))
    offer(monkeypatch, ("output", "table", output(write=fail)), distribution="other")
    assert main([*SOLVE, "--table", str(tmp_path / "file")]) == 2
    assert "'theirs:table' or 'other:table'" in capsys.readouterr().err
    assert main([*SOLVE, "--theirs:table", str(tmp_path / "file")]) == 1
    assert (tmp_path / "file").read_text() == "theirs"


@pytest.mark.parametrize("text", ["Saves 50% of it.", "%(x)s %", "\x1b[2J", "", "a [b]  (c", 7])
def test_any_name_and_description_leave_the_help_and_the_list(monkeypatch, capsys, text):
    command = plugin.Command(text, lambda parser: None, lambda arguments: 0)
    names = ("odd", str(text))
    offer(monkeypatch, *[("command", name, command) for name in names])
    offer(monkeypatch, *[("output", name, output(text)) for name in names])
    assert main(["list"]) == main(["odd"]) == 0
    for printed in (capsys.readouterr().out, helped(capsys), helped(capsys, "solve")):
        assert " ".join(plugin.printable(str(text)).split()) in " ".join(printed.split())
        assert "\x1b" not in printed


FAILING = {
    "theirs": ("command", "theirs", plugin.Command("", fail, fail)),
    "theirs --": ("command", "theirs", plugin.Command("", lambda parser: None, fail)),
    "solve theirs": ("problem", "theirs", plugin.NamedProblem("", fail)),
    "solve example --theirs file": ("output", "theirs", output(check=fail)),
}


@pytest.mark.parametrize("line", FAILING)
def test_exception_in_a_plugins_code_names_the_plugin(monkeypatch, capsys, line):
    offer(monkeypatch, FAILING[line])
    words = [word for word in line.split() if word != "--"]
    assert main(words) == 2
    assert "'theirs' of theirs failed with RuntimeError: their bug" in capsys.readouterr().err
    monkeypatch.setenv("VSSFRAME_STRICT", "1")
    with pytest.raises(RuntimeError, match="their bug"):
        main(words)


def test_output_that_fails_or_prints_loses_nothing_else(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    outputs = {"a": output(write=fail), "b": output(), "c": output(write=print)}
    offer(monkeypatch, *[("output", name, item) for name, item in outputs.items()])
    assert main([*SOLVE, "--json", "--a", "a", "--b", "b", "--c", "c", "--save", "saved"]) == 2
    printed = capsys.readouterr()
    assert json.loads(printed.out)["seed"] == vf.Result.load("saved").seed == 3
    assert "their bug" in printed.err
    assert (tmp_path / "b").read_text() == "theirs"


def test_built_in_command_keeps_its_name(monkeypatch, capsys):
    def configure(parser):
        parser.add_argument("command")

    offer(monkeypatch, ("command", "solve", plugin.Command("Theirs.", configure, lambda _: 42)))
    assert (main(SOLVE), main(["theirs:solve", "word"])) == (1, 42)
    assert "theirs:solve" in helped(capsys)


def test_nonsense_in_a_component_does_not_hide_another_error(monkeypatch):
    offer(monkeypatch, ("direction", "odd", type("Odd", (plugin.Direction,), {"needs": [3]})))
    blind = vf.Simulation(lambda x, rng: x[0] ** 2, common_random_numbers=False)
    with pytest.raises(vf.InputError, match="direction 'bfgs' needs"):
        vf.minimize(blind, [1], "saa-bfgs")


DAMAGE = {
    "no METADATA": lambda info: (info / "METADATA").unlink(),
    "empty METADATA": lambda info: (info / "METADATA").write_text(""),
    "malformed": lambda info: (info / "entry_points.txt").write_text("[vssframe]\nno sign\n"),
    "not UTF-8": lambda info: (info / "entry_points.txt").write_bytes(b"[vssframe]\n\xff = a\n"),
}


@pytest.mark.slow
@pytest.mark.parametrize("damage", DAMAGE)
def test_plugin_with_damaged_metadata_is_skipped(tmp_path, damage):
    DAMAGE[damage](install(tmp_path, "theirs", rule()))
    done = python(tmp_path, "-m vssframe list --json")
    *parts, last = json.loads(done.stdout)
    assert (done.returncode, last["kind"], len(parts)) == (0, "skipped", len(registered()))
    assert done.stderr.startswith("vssframe: warning: ")
    assert done.stderr.endswith("Install it again.\n")


def test_damaged_metadata_of_other_distributions_goes_unnoticed(tmp_path):
    for name, content in {"a": b"[console_scripts]\nno sign\n", "b": b"\xff", "numpy": b""}.items():
        (info := tmp_path / f"{name}-0.dist-info").mkdir()
        (info / "entry_points.txt").write_bytes(content)
    done = python(tmp_path, "-m vssframe solve example --save saved", VSSFRAME_STRICT="1")
    assert (done.returncode, done.stderr) == (0, "")
    assert vf.Result.load(tmp_path / "saved").versions["numpy"] == sys.modules["numpy"].__version__


@pytest.mark.slow
@pytest.mark.parametrize("first", ["vssframe", "theirs"])
@pytest.mark.parametrize(
    "use",
    [
        {"before": "vf.compose('saa-ng')"},
        {"inside": "vf.compose('saa-ng')"},
        {"after": "vf.compose(sample_scheduler='tripling')"},
    ],
    ids=lambda use: next(iter(use)),
)
def test_plugin_that_composes_as_it_loads_keeps_its_names(tmp_path, first, use):
    install(tmp_path, "theirs", rule(**use))
    (tmp_path / "mine.py").write_text(
        f"import {first}, vssframe as vf\nprint(vf.compose(sample_scheduler='tripling'))"
    )
    done = python(tmp_path, "-W error mine.py")
    assert (done.stderr, "Tripling" in done.stdout) == ("", True)


def test_package_that_composes_before_its_plugin_module_can_load(tmp_path):
    (package := tmp_path / "theirs").mkdir()
    (package / "__init__.py").write_text("import vssframe as vf\nBASE = vf.compose()\n")
    (package / "hooks.py").write_text(rule(before="from theirs import BASE"))
    install(tmp_path, "theirs.hooks")
    (tmp_path / "mine.py").write_text(
        "import theirs, vssframe as vf\nprint(vf.compose(sample_scheduler='tripling'))"
    )
    done = python(tmp_path, "-W error mine.py")
    assert (done.stderr, "Tripling" in done.stdout) == ("", True)


def test_what_a_plugin_prints_as_it_loads_goes_to_standard_error(tmp_path):
    noise = "import os, sys; print('one'); os.write(1, b'two'); sys.__stdout__.write('three')"
    install(tmp_path, "theirs", rule(before=noise, inside="print('four')"))
    done = python(tmp_path, "-m vssframe solve example --json")
    assert json.loads(done.stdout)["success"]
    assert all(word in done.stderr for word in ("one", "two", "three", "four"))


def test_letters_that_the_output_lacks_lose_nothing_else(tmp_path):
    source = rule().replace("    def next", '    "From Gda\\u0144sk."\n    def next')
    install(tmp_path, "theirs", source)
    done = python(tmp_path, "-m vssframe list", PYTHONIOENCODING="cp1252")
    assert (done.returncode, r"From Gda\u0144sk." in done.stdout) == (0, True)


def test_error_shows_control_characters_as_escapes(capsys):
    assert main(["solve", "example", "--solver", "\x1b[2J.toml"]) == 2
    assert r"Cannot read \x1b[2J.toml" in capsys.readouterr().err
    with pytest.raises(SystemExit, match="2"):
        main(["solve", "example", "\x1b[2J"])
    assert r"unrecognized arguments: \x1b[2J" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_full_standard_output_is_an_error_and_the_result_is_saved(tmp_path):
    line = [sys.executable, "-m", "vssframe", *SOLVE, "--save", tmp_path / "saved"]
    done = subprocess.run(
        line, stdout=(full := os.open("/dev/full", os.O_WRONLY)), stderr=subprocess.PIPE
    )
    os.close(full)
    assert (done.returncode, done.stderr.count(b"\n")) == (2, 1)
    assert b"No space left" in done.stderr
    assert vf.Result.load(tmp_path / "saved").seed == 3
