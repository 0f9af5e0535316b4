import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet

ROOT = Path(__file__).parents[1]
DESCRIBE = "from teaser_torch.native.library import describe; print(describe())"


def copy_project(source):
    built = shutil.ignore_patterns("__pycache__", "*.so")
    for folder in ("teaser_torch", "conf"):
        shutil.copytree(ROOT / folder, source / folder, ignore=built)
    for file in ("pyproject.toml", "setup.py", "README.md"):
        shutil.copy(ROOT / file, source)


def install(package, site, **variables):
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--no-compile", "--quiet"]
    command = [sys.executable, "-m", "pip", "install", *offline, "--no-cache-dir", "-t", site]
    subprocess.check_call([*command, package], env=os.environ | variables)


def run_installed(site, *arguments):
    env = os.environ | {"PYTHONPATH": str(site), "TEASER_NATIVE": "auto"}
    command = [sys.executable, *arguments]
    return subprocess.check_output(command, cwd=site.parent, env=env, text=True)


def files(folder):
    return {path.relative_to(folder) for path in folder.rglob("*.*")}


@pytest.mark.slow
def test_the_sdist_holds_every_file_compiles_and_trains_outside_the_checkout(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    copy_project(source)
    shipped = files(source / "teaser_torch") | {"conf" / path for path in files(source / "conf")}
    make_sdist = f"from setuptools.build_meta import build_sdist; build_sdist({str(tmp_path)!r})"
    subprocess.run([sys.executable, "-c", make_sdist], cwd=source, check=True, capture_output=True)
    shutil.rmtree(source)
    install(next(tmp_path.glob("*.tar.gz")), site)
    assert files(site / "teaser_torch") == shipped | {Path("native/_compiled.so")}
    assert "C kernels" in run_installed(site, "-c", DESCRIBE)
    printed = run_installed(site, site / "bin/teaser-train", "model.n_snapshots=4", "plots=false")
    assert "generated: accuracy" in printed
    assert str(site) in next(tmp_path.rglob("hydra.yaml")).read_text()


def test_it_installs_without_a_compiler(tmp_path):
    copy_project(tmp_path / "source")
    install(tmp_path / "source", tmp_path / "site", CC="no-such-compiler", TEASER_NATIVE="auto")
    assert "was not built" in run_installed(tmp_path / "site", "-c", DESCRIBE)


def test_only_versions_that_work_are_declared_and_the_pinned_ones_are_among_them():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [line for extra in project["optional-dependencies"].values() for line in extra]
    allowed = {r.name: r.specifier for r in map(Requirement, project["dependencies"] + extras)}
    assert "3.14.0" not in SpecifierSet(project["requires-python"])
    assert "2.9.1" not in allowed["torch"]
    for name in (name for name in allowed if name.startswith("hydra")):
        assert allowed[name].contains("1.4.0rc3", prereleases=True) and "1.4.1" not in allowed[name]
        assert not allowed[name].prereleases  # or pip would prefer a release candidate
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pins = dict(line.split("==") for line in lines if not line.startswith("#"))
    assert "tensorboard" in allowed
    assert all(pins[name] in allowed[name] for name in pins.keys() & allowed.keys())
