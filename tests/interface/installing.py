"""Installs the package as users do, in a clean environment. `make packaging` runs this file."""

import json
import subprocess
import sys

import pytest

from tests.conftest import ROOT
from tests.manual.examples import save_files

OUTSIDE_PACKAGE = """
[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"
[project]
name = "outside-machine"
version = "1"
entry-points."optimiser.kinds".machine = "machine:Machine"
[tool.hatch.build.targets.wheel]
only-include = ["machine.py"]
"""


def call(*command, cwd):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True, timeout=1500)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_it_installs_and_runs_a_study_beside_the_users_own_models(source, tmp_path):
    call(sys.executable, "-m", "venv", "clean", cwd=tmp_path)
    programs, work = tmp_path / "clean" / "bin", tmp_path / "work"
    requirement = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        call(programs / "pip", "wheel", "--no-deps", ROOT, cwd=tmp_path)
        (requirement,) = tmp_path.glob("queue_optimiser-*.whl")
    call(programs / "pip", "install", "--no-compile", requirement, cwd=tmp_path)
    work.mkdir()
    for name in ("models", "studies", "objectives"):
        (work / f"{name}.py").write_text("MINE = True\n")
    call(programs / "optimiser", "init", "cluster-size", cwd=work)
    reports = [word for ending in ("html", "md", "csv", "xlsx") for word in ("--report", f"report.{ending}")]
    result = json.loads(call(programs / "optimiser", "run", "cluster-size.toml", "--json", *reports, cwd=work))
    assert result["choice"] == {"servers": 11}
    script = (
        "import models, optimiser, pathlib; pool = optimiser.load_model('cluster-size.toml');"
        "print(models.MINE, optimiser.evaluate(pool, method='simulation', max_events=10**5).quality,"
        "pathlib.Path(optimiser.__file__).with_name('py.typed').exists(), 'clean' in optimiser.__file__)"
    )
    assert call(programs / "python", "-c", script, cwd=work).split() == ["True", "simulated", "True", "True"]
    refused = subprocess.run([programs / "optimiser", "serve"], capture_output=True, text=True, timeout=100)
    assert 'pip install ".[web]"' in refused.stderr
    installed = {path.name for path in (tmp_path / "clean").glob("lib/*/site-packages/optimiser/web/static/*")}
    assert installed >= {"index.html", "main.js", "page.css"}
    if source == "wheel":
        check_an_installed_kind(programs, tmp_path / "outside", work)


def check_an_installed_kind(programs, package, work):
    """The guide's kind, as a package that only its entry point makes known."""
    package.mkdir()
    save_files(ROOT / "docs" / "guides" / "extending.md", package)
    module = package / "machine.py"
    module.write_text(module.read_text(encoding="utf-8").replace("@optimiser.register", ""), encoding="utf-8")
    (package / "pyproject.toml").write_text(OUTSIDE_PACKAGE, encoding="utf-8")
    call(programs / "pip", "install", package, cwd=work)
    flags = "--json", "--jobs", 2, "--storage", "press.db", "--report", "press.html"
    result = json.loads(call(programs / "optimiser", "run", package / "press.toml", *flags, cwd=work))
    assert result["choice"] == {"arrival_rate": pytest.approx(24)}
