"""A stream that a release pickled in mid-series goes on, with or without the C library."""

import json
import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest

SAVED = Path(__file__).with_name("saved")
N_POINTS = runpy.run_path(str(SAVED / "pin_streams.py"))["N_POINTS"]
FORMATS = {"616f3d0": 1, "6f222b1": 2, "c0b4f63": 3}


@pytest.fixture(params=["auto", "off"], autouse=True)
def either_path(request, monkeypatch):
    monkeypatch.setenv("TEASER_NATIVE", request.param)


@pytest.mark.parametrize("path", sorted(SAVED.glob("stream_*")), ids=lambda path: path.stem)
def test_it_keeps_its_decisions_or_alarms(path):
    _, release, name = path.stem.rpartition("_")[0].split("_", 2)
    stem, seen = f"format_{FORMATS[release]}", N_POINTS[FORMATS[release]][name]
    stream = pickle.loads(pickle.dumps(pickle.loads(path.read_bytes())))
    if name == "detector":
        record = json.loads((SAVED / f"{stem}_detector.json").read_text())
        alarms = stream.update(np.array([record["points"][seen:]]))
        assert alarms.time.tolist() == [t for t in record["alarms"]["time"] if t > seen] != []
        return
    record = json.loads((SAVED / f"{stem}.json").read_text())
    stream.update(np.array(record["series"])[..., seen:])
    decisions, expected = stream.finish(), record[name]
    assert decisions.labels.tolist() == expected["labels"]
    assert decisions.n_seen.tolist() == expected["n_seen"]
    assert decisions.probabilities.max(1) == pytest.approx(expected["probability"], abs=1e-3)
    assert decisions.n_seen.max() > seen


@pytest.mark.filterwarnings("ignore::teaser_torch.TeaserWarning", "ignore:Filled")
@pytest.mark.parametrize("normalize", ["prefix", "none"])
def test_a_new_pickle_holds_no_module_and_goes_on_from_any_point(small, assert_same, normalize):
    rng = np.random.default_rng(0)
    y = np.arange(40) % 2
    X = rng.normal(size=(40, 2, 18)) + 0.1 * y[:, None, None] * np.arange(18) + 50
    classifier = small(normalize=normalize).fit(X, y)
    X[rng.random(X.shape) < 0.3] = np.nan
    stream, copied = classifier.stream(40), classifier.stream(40)
    for start in range(0, 18, 2):
        chunk = list(X[..., start : start + 2])
        assert_same(copied.update(chunk), stream.update(chunk))
        if start == 4:
            assert_same(copied.finish([0, 1]), stream.finish([0, 1]))
            copied.reset([2]), stream.reset([2])
        content = pickle.dumps(copied)
        assert b"model.teaser" not in content
        copied = pickle.loads(content)
    assert_same(copied.finish(), stream.finish())
