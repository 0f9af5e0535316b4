"""A stored detector keeps its alarms."""

import json
import pickle
from pathlib import Path

import pandas as pd
import pytest

from teaser_torch import EventDetector

SAVED = Path(__file__).parent / "saved/format_2_detector"


@pytest.mark.parametrize("suffix", [".pt", ".pickle"])
def test_a_detector_of_format_2_keeps_its_alarms(suffix):
    path, expected = SAVED.with_suffix(suffix), json.loads(SAVED.with_suffix(".json").read_text())
    detector = EventDetector.load(path) if suffix == ".pt" else pickle.loads(path.read_bytes())
    alarms = detector.detect([expected["points"]])
    pd.testing.assert_frame_equal(alarms, pd.DataFrame(expected["alarms"]), atol=1e-3)
    assert detector.retune(2_000).training_metrics_.false_alarm_interval >= 2_000
