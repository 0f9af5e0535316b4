"""A stream that a release pickled in mid-series goes on, with or without the C library."""

import json
import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest

SAVED = Path(__file__).with_name("saved")
N_POINTS = runpy.run_path(str(SAVED / "pin_streams.py"))["N_POINTS"]


@pytest.fixture(params=["auto", "off"], autouse=True)
def either_path(request, monkeypatch):
    monkeypatch.setenv("TEASER_NATIVE", request.param)


def reopened(path):
    return pickle.loads(pickle.dumps(pickle.loads(path.read_bytes())))


@pytest.mark.parametrize("path", sorted(SAVED.glob("stream_*_certified_*")), ids=lambda p: p.name)
def test_a_classifiers_stream_keeps_its_decisions(path):
    record, stream = json.loads((SAVED / "format_3.json").read_text()), reopened(path)
    stream.update(np.array(record["series"])[:, N_POINTS["certified"] :])
    decisions, expected = stream.finish(), record["certified"]
    assert decisions.labels.tolist() == expected["labels"]
    assert decisions.n_seen.tolist() == expected["n_seen"]
    assert decisions.probabilities.max(1) == pytest.approx(expected["probability"], abs=1e-3)
    assert decisions.n_seen.max() > N_POINTS["certified"]


@pytest.mark.parametrize("path", sorted(SAVED.glob("stream_*_detector_*")), ids=lambda p: p.name)
def test_a_detectors_stream_keeps_its_alarms(path):
    record, seen = json.loads((SAVED / "format_3_detector.json").read_text()), N_POINTS["detector"]
    alarms = reopened(path).update(np.array([record["points"][seen:]]))
    assert alarms.time.tolist() == [time for time in record["alarms"]["time"] if time > seen] != []
