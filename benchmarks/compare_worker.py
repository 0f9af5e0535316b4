"""One side of `benchmarks.compare`. It imports only what every commit of teaser_torch has."""

import json
import pickle
import sys
import timeit
import warnings
from pathlib import Path
from statistics import median

import numpy as np

from teaser_torch import EventDetector, TeaserClassifier


def timed(work, repeats):
    return median(timeit.repeat(work, number=1, repeat=repeats))


def fit_and_predict(X, y, X_test, y_test, repeats):
    classifier = TeaserClassifier(device="cpu")
    return {
        "fit s": timed(lambda: classifier.fit(X, y), repeats),
        "HM": classifier.score(X_test, y_test),
        "predict s": timed(lambda: classifier.predict(X_test), repeats),
    }


def fit_detector(recordings, events, repeats):
    """With one false alarm allowed in 18,000 points."""
    detector = EventDetector(18_000, device="cpu")
    return {"fit s": timed(lambda: detector.fit(recordings, events), repeats)}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    noise, labels = np.random.default_rng(0).normal(size=(40, 60)), np.arange(40) % 2
    fit_and_predict(noise, labels, noise, labels, repeats=2)
    print("ready", flush=True)
    for line in sys.stdin:
        file, repeats = json.loads(line)
        name, *data = pickle.loads(Path(file).read_bytes())
        print(json.dumps(globals()[name](*data, repeats)), flush=True)
