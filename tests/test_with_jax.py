"""The JAX plugin's tests get their own process, since one that has used JAX must not fork."""

import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest


@pytest.mark.slow
@pytest.mark.skipif(not find_spec("vssframe_jax"), reason="needs vssframe-jax")
def test_the_jax_plugin(request, tmp_path):
    filters = [f"-W{one}" for one in request.config.getoption("pythonwarnings") or []]
    options = ["-p", "no:cacheprovider", f"--basetemp={tmp_path}", *filters]
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "plugins/vssframe-jax", *options],
        cwd=Path(__file__).parents[1],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
