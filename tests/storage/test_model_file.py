import errno
import json
import os
import pickle
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

from teaser_torch import TeaserClassifier

SAVED = Path(__file__).with_name("saved")


@pytest.fixture
def path(fitted, tmp_path):
    fitted().save(tmp_path / "model.pt")
    return tmp_path / "model.pt"


def test_a_model_comes_back_whole(fitted, kind, waves, tmp_path, assert_same):
    fitted(*kind).save(tmp_path / "model.pt")
    loaded = TeaserClassifier.load(tmp_path / "model.pt", device="cpu")
    assert_same(loaded.decide(waves[2]), fitted(*kind).decide(waves[2]))
    assert loaded.get_params() == fitted(*kind).get_params()
    assert loaded.training_metrics_ == fitted(*kind).training_metrics_


@pytest.mark.parametrize("dtype", ["U5", object, bool, "int8", "float32", "S3", "M8[D]"])
def test_labels_and_numpy_settings_survive(small, waves, tmp_path, dtype):
    y = (waves[1] % 2).astype(dtype)
    small(snapshots=np.array([9, 48]), random_state=np.int64(1)).fit(waves[0], y).save(
        tmp_path / "m"
    )
    classes = TeaserClassifier.load(tmp_path / "m").classes_
    assert classes.dtype == y.dtype
    assert classes.tolist() == np.unique(y).tolist()


def test_a_new_process_decides_alike_without_lightning_or_hydra(fitted, waves, path):
    np.save(path.with_name("X.npy"), waves[2])
    program = """
import sys, numpy, teaser_torch
decisions = teaser_torch.TeaserClassifier.load("model.pt").decide(numpy.load("X.npy"))
assert not {"pytorch_lightning", "hydra"} & set(sys.modules)
print([decisions.labels.tolist(), decisions.n_seen.tolist()])
"""
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=path.parent)
    expected = fitted().decide(waves[2])
    assert json.loads(printed) == [expected.labels.tolist(), expected.n_seen.tolist()]


def open_saved(name):
    if name.endswith(".pickle"):
        return pickle.loads((SAVED / name).read_bytes())
    return TeaserClassifier.load(SAVED / name, "cpu")


@pytest.mark.parametrize("slave", ["dilated_weasel", "weasel", "boss", "dtw"])
@pytest.mark.parametrize("suffix", ["pt", "pickle"])
@pytest.mark.filterwarnings("ignore:This master learns")
def test_models_of_format_1_still_decide_as_they_did(slave, suffix, tmp_path):
    record = json.loads((SAVED / "format_1.json").read_text())
    old = open_saved(f"format_1_{slave}.{suffix}")
    old.save(tmp_path / "again.pt")
    classifier = TeaserClassifier.load(tmp_path / "again.pt", "cpu")
    assert classifier.get_params() == old.get_params()
    assert classifier.certificate_ is old.certificate_ is None
    decisions, expected = classifier.decide(record["series"]), record[slave]
    assert decisions.labels.tolist() == expected["labels"]
    assert decisions.n_seen.tolist() == expected["n_seen"]
    assert decisions.probabilities.max(1) == pytest.approx(expected["probability"], abs=1e-3)
    assert classifier.retune(delay_cost=100).training_metrics_.earliness == pytest.approx(0.25)


LATER = [file for file in sorted(SAVED.glob("format_[2-9]_*.p*")) if "detector" not in file.name]


@pytest.mark.parametrize("file", LATER, ids=lambda f: f.name)
def test_models_of_later_formats_still_decide_as_they_did(file):
    _, version, name = file.stem.split("_")
    record = json.loads((SAVED / f"format_{version}.json").read_text())
    if name == "network":
        network = runpy.run_path(str(SAVED / "pin.py"))["network"]()
        classifier = TeaserClassifier.load(file, "cpu", network)
    else:
        classifier = open_saved(file.name)
    decisions, expected = classifier.decide(record["series"]), record[name]
    assert decisions.labels.tolist() == expected["labels"]
    assert decisions.n_seen.tolist() == expected["n_seen"]
    assert decisions.probabilities.max(1) == pytest.approx(expected["probability"], abs=1e-3)
    assert (classifier.certificate_ is not None) == (name == "certified")


def flip_a_byte(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def rewrite(**changes):
    return lambda path: torch.save(torch.load(path, weights_only=True) | changes, path)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (Path.unlink, "no model file"),
        (lambda path: path.write_bytes(b""), "truncated"),
        (lambda path: path.write_bytes(path.read_bytes()[:-99]), "truncated or damaged"),
        (flip_a_byte, "truncated or damaged"),
        (lambda path: path.write_bytes(pickle.dumps({})), "not a teaser_torch model"),
        (lambda path: torch.save({"weight": torch.ones(2)}, path), "not a teaser_torch model"),
        (lambda path: torch.save(torch.nn.ReLU(), path), "not a teaser_torch model"),
        (rewrite(version=99), "format version 99.*Upgrade"),
        (rewrite(model={}), "damaged"),
    ],
)
def test_bad_files_get_a_clear_error(path, spoil, message):
    spoil(path)
    with pytest.raises(ValueError, match=message):
        TeaserClassifier.load(path)


def test_a_failed_save_leaves_the_earlier_file(fitted, path, monkeypatch):
    def fail(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match=r"No space left on device.*model\.pt"):
        fitted().save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]
