"""Another plugin may register the names that this one uses."""

import json
import os
import re
import subprocess
import sys

import pytest

from vssframe_mixedlogit import MixedLogit

PLUGIN = """
from vssframe import plugin

@plugin.hookimpl
def vssframe_sample_schedulers():
    return {name: type("Theirs", (plugin.SampleScheduler,), {}) for name in ("fixed", "staged")}

@plugin.hookimpl
def vssframe_step_rules():
    return {name: type("Theirs", (plugin.StepRule,), {}) for name in ("armijo", "wolfe")}

@plugin.hookimpl
def vssframe_precision_estimators():
    return {name: type("Theirs", (plugin.PrecisionEstimator,), {}) for name in ("delta", "clt")}

@plugin.hookimpl
def vssframe_methods():
    return {"auto": plugin.Method("", direction="no", step_rule="no", sample_scheduler="no")}
"""


@pytest.fixture(scope="module")
def fit(simulate, columns):
    return MixedLogit(**columns).fit(simulate(), 256)


@pytest.mark.parametrize("method", ["vssframe:auto", "VSSframe:auto"])
def test_auto_is_the_same_under_its_full_name(simulate, columns, fit, method):
    other = MixedLogit(**columns).fit(simulate(), 256, method=method)
    assert other.params.equals(fit.params)
    assert other.result.nfev == fit.result.nfev


def test_command_ignores_other_parts_of_the_same_names_and_damaged_metadata(
    simulate, fit, tmp_path
):
    (tmp_path / "theirs.py").write_text(PLUGIN, encoding="utf-8")
    (info := tmp_path / "theirs-1.dist-info").mkdir()
    (info / "METADATA").write_bytes(b"Metadata-Version: 2.1\nName: theirs\nVersion: 1\n")
    (info / "entry_points.txt").write_bytes(b"[vssframe]\ntheirs = theirs\n")
    (info := tmp_path / "damaged-1.dist-info").mkdir()
    (info / "entry_points.txt").write_bytes(b"[console_scripts]\nno sign\n")
    simulate().to_csv(tmp_path / "choices.csv", index=False)
    line = (
        "-m vssframe logit choices.csv --choice chosen --alternative alt --situation situation "
        "--panel person --available available --fixed a --random b:normal,c:normal --draws 256 "
        "--json"
    )
    done = subprocess.run(  # With -m, Python finds the plugin in the working folder.
        [sys.executable, *line.split()],
        cwd=tmp_path,
        env=os.environ | {"VSSFRAME_STRICT": "1"},
        capture_output=True,
    )
    assert (done.returncode, re.sub(rb"vssframe: compiling.*\s+", b"", done.stderr)) == (0, b"")
    assert json.loads(done.stdout)["params"] == pytest.approx(fit.params.to_dict())
