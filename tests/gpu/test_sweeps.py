"""Jobs side by side, each on a GPU of its own."""

import json
import os
import sys
from pathlib import Path

import pytest
import torch

# Every process of the sweep notes where its slaves were trained.
STARTUP = """
import sys
if {stand_in}:
    import tests.gpu.stand_in
from teaser_torch.model.teaser import Teaser

def fit_masters(self, logits, *others, original=Teaser.fit_masters, **options):
    print("fitted on", logits.device, flush=True)
    original(self, logits, *others, **options)

Teaser.fit_masters = fit_masters
"""


def test_each_worker_has_its_own_gpu(train, tmp_path):
    pytest.importorskip("hydra_plugins.hydra_joblib_launcher")
    if torch.cuda.device_count() < 2:
        pytest.skip("needs two CUDA devices")
    startup = STARTUP.format(stand_in="tests.gpu.stand_in" in sys.modules)
    (tmp_path / "sitecustomize.py").write_text(startup)
    env = os.environ | {"PYTHONPATH": f"{tmp_path}{os.pathsep}{Path(__file__).parents[2]}"}
    small = ("model/slave=tiny", "model.n_snapshots=3", "data.n_train=30", "data.n_test=9")
    done = train(*small, "trainer=gpu", "launcher=joblib", "seed=0,1", env=env)
    assert done.stdout.count("fitted on cuda:0") == done.stdout.count("fitted on cuda:1") == 1
    named = [json.loads(path.read_text())["device"] for path in tmp_path.rglob("metrics.json")]
    assert sorted(named) == ["cuda:0", "cuda:1"]
