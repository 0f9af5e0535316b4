"""A stored detector keeps its alarms."""

import json
import pickle
from pathlib import Path

import pandas as pd
import pytest

from teaser_torch import EventDetector

SAVED = sorted((Path(__file__).parent / "saved").glob("format_*_detector*.p*"))


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.name)
def test_a_detector_of_any_format_keeps_its_alarms(path):
    expected = json.loads(path.with_suffix(".json").read_text())
    detector = EventDetector.load(path) if path.suffix == ".pt" else pickle.loads(path.read_bytes())
    alarms = detector.detect([expected["points"]])
    pd.testing.assert_frame_equal(alarms, pd.DataFrame(expected["alarms"]), atol=1e-3)
    assert len(alarms)
    again = pickle.loads(pickle.dumps(detector))
    pd.testing.assert_frame_equal(again.detect([expected["points"]]), alarms)
    assert detector.retune(2_000).training_metrics_.false_alarm_interval >= 2_000
