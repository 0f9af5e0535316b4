"""Pickles streams of the tiny saved models in mid-series.

Run it once under each release, with the release's name and the version of its model format.
"""

import json
import os
import pickle
import sys
from pathlib import Path

import numpy as np

import teaser_torch as tt

HERE = Path(__file__).parent
# By format: each model, and the points that its stream has had. 447 is just before an alarm.
N_POINTS = {
    1: {"dilated_weasel": 7},
    2: {"certified": 7, "gru": 3, "detector": 447},
    3: {"certified": 7, "detector": 300},
}

if __name__ == "__main__":
    release, version = sys.argv[1], int(sys.argv[2])
    for native in ("on", "off") if version > 2 else ("off",):
        os.environ["TEASER_NATIVE"] = native
        for name, n_points in N_POINTS[version].items():
            path = HERE / f"format_{version}_{name}.pt"
            if name == "detector":
                data = np.array([json.loads(path.with_suffix(".json").read_text())["points"]])
                (model := tt.EventDetector.load(path, "cpu")).detect(data)  # fills any cache
            else:
                data = np.array(json.loads((HERE / f"format_{version}.json").read_text())["series"])
                (model := tt.TeaserClassifier.load(path, "cpu")).predict(data)
            stream = model.stream(len(data))
            stream.update(data[..., :n_points])
            with (HERE / f"stream_{release}_{name}_{native}.pickle").open("xb") as file:
                pickle.dump(stream, file)
