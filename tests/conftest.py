import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest
import torch

from teaser_torch import Boss, DilatedWeasel, Dtw, TeaserClassifier, Weasel
from teaser_torch.io.datasets.generated import generate_series

ROOT = Path(__file__).parents[1]
SMALL_SLAVES = {
    "dilated_weasel": DilatedWeasel(n_extractors=32),
    "weasel": Weasel(n_windows=3),
    "boss": Boss(n_windows=3, word_length=4),
    "dtw": Dtw(),
}
MASTERS = ("svdd", "kernel_svdd", "svm", "regression")


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.fixture(scope="session")
def waves():
    """Training series and labels, then test series and labels."""
    X, y = generate_series(120, 48, 3, 0.3, seed=0)
    X = X.astype(float)
    X.flags.writeable = False
    return X[:60], y[:60], X[60:], y[60:]


@pytest.fixture(scope="session")
def small():
    """Makes a quick, unfitted classifier."""

    def make(slave="dilated_weasel", master="svdd", **params):
        params = {"n_snapshots": 6, "device": "cpu"} | params
        return TeaserClassifier(slave=SMALL_SLAVES.get(slave, slave), master=master, **params)

    return make


@pytest.fixture(scope="session")
def fitted(small, waves):
    """Makes, or recalls, a classifier fitted on the waves."""
    return cache(lambda *kind: small(*kind).fit(*waves[:2]))


@pytest.fixture(params=list(zip(SMALL_SLAVES, MASTERS, strict=True)), ids="+".join)
def kind(request):
    """Each slave and each master once."""
    return request.param


@pytest.fixture(params=[(s, m) for s in SMALL_SLAVES for m in MASTERS], ids="+".join)
def any_pair(request):
    return request.param


@pytest.fixture(scope="session")
def assert_same():
    def check(first, second, rows=slice(None)):
        for name in ("labels", "n_seen", "decided"):
            assert getattr(first, name).tolist() == getattr(second, name)[rows].tolist(), name
        assert first.probabilities == pytest.approx(second.probabilities[rows], abs=1e-3)

    return check


@pytest.fixture
def train_command(tmp_path):
    """The command line of a tiny run into tmp_path/run, or a sweep into tmp_path/sweep."""

    def command(*overrides):
        folders = [f"hydra.run.dir={tmp_path}/run", f"hydra.sweep.dir={tmp_path}/sweep"]
        return [sys.executable, str(ROOT / "train.py"), *folders, "plots=false", *overrides]

    return command


@pytest.fixture
def train(train_command, tmp_path):
    """Runs train.py as a real command."""

    def run(*overrides, status=0, env=None):
        done = subprocess.run(
            train_command(*overrides), cwd=tmp_path, capture_output=True, text=True, env=env
        )
        assert done.returncode == status, done.stdout + done.stderr
        return done

    return run
