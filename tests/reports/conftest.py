import json

import pytest


@pytest.fixture
def write_job(tmp_path):
    """Write a finished job under tmp_path; keywords replace fields of its metrics.json."""

    def write(folder, *overrides, **fields):
        record = {
            "accuracy": 0.9,
            "earliness": 0.1,
            "harmonic_mean": 0.9,
            "fit_seconds": 2.0,
            "predict_seconds": 0.5,
            "dataset": "Waves",
            "seed": 0,
            "overrides": overrides,
            "n_classes": 2,
        }
        (tmp_path / folder / ".hydra").mkdir(parents=True)
        (tmp_path / folder / "metrics.json").write_text(json.dumps(record | fields))

    return write
