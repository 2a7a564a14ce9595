"""The checkpoints that release 19e589b wrote of a `JaxExpectation` still resume."""

import runpy
import shutil
from pathlib import Path

import pytest

import vssframe as vf

FOLDER = Path(__file__).parents[3] / "tests" / "releases" / "19e589b"


@pytest.mark.filterwarnings("ignore:The run departs")
@pytest.mark.parametrize("state", ["stopped", "finished"])
def test_checkpoint_leads_to_the_same_answer(state, tmp_path):
    path = shutil.copy(FOLDER / f"jax.{state}.txt", tmp_path)
    result = runpy.run_path(str(FOLDER / "programs.py"))["solve"]("jax", path)
    assert result.success
    assert result.x == pytest.approx(vf.Result.load(FOLDER / "jax.json").x, abs=1e-4)
