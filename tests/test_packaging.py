import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_wheel_holds_every_file_and_trains_outside_the_checkout(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for folder in ("teaser_torch", "conf"):
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    for file in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / file, source)
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--no-compile", "--quiet"]
    subprocess.check_call([sys.executable, "-m", "pip", "install", *offline, "-t", site, source])

    def files(folder):
        return {path.relative_to(folder) for path in folder.rglob("*.*")}

    shipped = files(source / "teaser_torch") | {"conf" / path for path in files(source / "conf")}
    assert files(site / "teaser_torch") == shipped
    shutil.rmtree(source)
    printed = subprocess.check_output(
        [sys.executable, site / "bin/teaser-train", "model.n_snapshots=4", "plots=false"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(site)},
        text=True,
    )
    assert "generated: accuracy" in printed
    assert str(site) in next(tmp_path.rglob("hydra.yaml")).read_text()
