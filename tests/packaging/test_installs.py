"""Each way of installing, in a clean environment outside the checkout, runs the main job."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
PLUGINS = sorted(path.name for path in (ROOT / "plugins").iterdir())
LAST_RELEASE = "19e589b"
CHOICES = "trip,mode,chosen,car\n1,a,0,0\n1,b,1,1\n2,a,0,0\n2,b,1,1\n3,a,1,0\n3,b,0,1\n"
LOGIT = "logit choices.csv --choice chosen --alternative mode --situation trip --fixed car --json"


def run(*command, cwd=None):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A git repository of the checkout's present files."""
    copy = tmp_path_factory.mktemp("repository")
    for name in run("git", "ls-files", "-co", "--exclude-standard", cwd=ROOT).splitlines():
        if (ROOT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    run("git", "init", cwd=copy)
    run("git", "add", ".", cwd=copy)
    run("git", "-c", "user.name=test", "-c", "user.email=", "commit", "-m", "Copy", cwd=copy)
    return copy


@pytest.fixture(scope="module")
def built(repository, tmp_path_factory):
    """Folders of sdists, and of the wheels built from them."""
    both, wheels = tmp_path_factory.mktemp("sdist"), tmp_path_factory.mktemp("wheel")
    for project in (repository, *(repository / "plugins" / name for name in PLUGINS)):
        run(sys.executable, "-m", "build", "--outdir", both, project)
    for wheel in both.glob("*.whl"):
        shutil.move(wheel, wheels)
    return {"sdist": both, "wheel": wheels}


def environment(folder):
    run(sys.executable, "-m", "venv", folder / "venv")
    return folder / "venv" / "bin"


@pytest.mark.parametrize("form", ["wheel", "sdist", "git"])
def test_root_alone_and_then_every_plugin(form, repository, built, tmp_path):
    if form == "git":
        url = f"git+{repository.as_uri()}"
        alone, rest = [url], [f"{url}#subdirectory=plugins/{name}" for name in PLUGINS]
    else:
        alone = sorted(built[form].glob("vssframe-*"))
        rest = ["--find-links", built[form], f"{alone[0]}[all]"]
    scripts = environment(tmp_path)

    def vssframe(line):
        return json.loads(run(scripts / "vssframe", *line.split(), cwd=tmp_path))

    run(scripts / "pip", "install", "--no-compile", *alone)
    assert {entry["distribution"] for entry in vssframe("list --json")} == {"vssframe"}
    result = vssframe("solve example --seed 0 --baseline --json")
    assert result["cost"] < result["baseline"]["cost"] / 2

    run(scripts / "pip", "install", "--no-compile", *rest)
    installed = json.loads(run(scripts / "pip", "list", "--format=json"))
    assert set(PLUGINS) <= {package["name"].replace("_", "-") for package in installed}
    assert vssframe("solve example --method vss-bfgs --json")["success"]
    assert vssframe("reproduce gsls --quick --json")["tables"]["Summary"]
    (tmp_path / "choices.csv").write_text(CHOICES)
    assert vssframe(LOGIT)["params"]["car"] == pytest.approx(0.6931, abs=1e-3)
    run(scripts / "python", "-c", "import vssframe_dask", cwd=tmp_path)


def test_new_plugin_passes_its_own_tox(built, tmp_path):
    scripts = environment(tmp_path)
    run(scripts / "pip", "install", "--no-compile", *built["wheel"].glob("vssframe-*"), "tox")
    run(scripts / "vssframe", "new-plugin", "my-rule", cwd=tmp_path)
    assert "2 passed" in run(scripts / "tox", cwd=tmp_path / "my-rule")
    run(scripts / "pip", "install", tmp_path / "my-rule")
    run(scripts / "vssframe", "solve", "example", "--method", "my-rule", cwd=tmp_path)


@pytest.mark.parametrize("form", ["wheel", "git"])
def test_upgrade_from_the_last_release(form, repository, built, tmp_path):
    old, scripts, plugin = tmp_path / "old", environment(tmp_path), "vssframe-constraints"
    run("git", "clone", "--quiet", ROOT, old)
    run("git", "checkout", "--quiet", LAST_RELEASE, cwd=old)
    run(scripts / "pip", "install", "--no-compile", old, old / "plugins" / plugin)
    solve = [scripts / "vssframe", "solve", "example", "--seed=0", "--json", "--checkpoint=run"]
    then = json.loads(run(*solve, cwd=tmp_path))

    url = f"git+{repository.as_uri()}"
    new = {  # With wheels, the plugin's requirement must bring the kernel along.
        "wheel": ["--find-links", built["wheel"], plugin],
        "git": [url, f"{url}#subdirectory=plugins/{plugin}"],
    }
    run(scripts / "pip", "install", "--no-compile", "--upgrade", *new[form])
    installed = json.loads(run(scripts / "pip", "list", "--format=json"))
    versions = {one["version"] for one in installed if one["name"].startswith("vssframe")}
    assert versions == {next(built["wheel"].glob("vssframe-*")).name.split("-")[1]} != {"0.1.0"}
    run(scripts / "python", "-c", "import vssframe_constraints", cwd=tmp_path)
    assert json.loads(run(*solve, cwd=tmp_path))["x"] == then["x"]
