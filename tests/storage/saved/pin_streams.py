"""Pickles streams of the tiny saved models in mid-series. Run it once for each release, by name."""

import json
import os
import pickle
import sys
from pathlib import Path

import numpy as np

import teaser_torch as tt

HERE = Path(__file__).parent
N_POINTS = {"certified": 7, "detector": 300}  # that a stream has had

if __name__ == "__main__":
    series = np.array(json.loads((HERE / "format_3.json").read_text())["series"])
    points = np.array([json.loads((HERE / "format_3_detector.json").read_text())["points"]])
    for native in ("on", "off"):
        os.environ["TEASER_NATIVE"] = native
        for name, kind, data in (
            ("certified", tt.TeaserClassifier, series),
            ("detector", tt.EventDetector, points),
        ):
            model = kind.load(HERE / f"format_3_{name}.pt", "cpu")
            model.predict(data) if name == "certified" else model.detect(data)  # fills any cache
            stream = model.stream(len(data))
            stream.update(data[:, : N_POINTS[name]])
            with (HERE / f"stream_{sys.argv[1]}_{name}_{native}.pickle").open("xb") as file:
                pickle.dump(stream, file)
