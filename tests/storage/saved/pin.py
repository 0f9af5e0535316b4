"""Saves tiny models of the current format, with their decisions. Run it once for a new format."""

import json
import pickle
import warnings
from dataclasses import replace
from pathlib import Path

import torch
from torch import nn

import teaser_torch as tt
from teaser_torch.io.datasets.generated import generate_series
from teaser_torch.io.datasets.generated_events import generate_recordings
from teaser_torch.storage.model_format import FORMAT_VERSION


def network():
    return nn.Sequential(nn.ConstantPad1d((5, 0), 0.0), nn.Conv1d(1, 3, 6))


def models(X, y):
    small = tt.DilatedWeasel(8, 3, max_taps=8, n_waves=8)

    def fit(slave, master="svdd", n=24, **params):
        return tt.TeaserClassifier(4, slave=slave, master=master, **params).fit(X[:n], y[:n])

    yield "certified", fit(small, n=60).certify(X[60:260], y[60:260], min_recall=0.3)
    yield "weighted", fit(small, "threshold", class_weight={1: 3}, normalize="none")
    yield "timed", tt.TeaserClassifier(slave=small, deadline="0.4s").fit(X[:24], y[:24], rate=50)
    yield "mixed", fit(replace(small, max_epochs=9, max_rank=2), n=60)
    yield "hybrid", fit(tt.Hybrid(8, 3, max_taps=8, n_waves=8, n_units=4, max_epochs=9), n=60)
    yield "fixed", fit(small, n=4)
    yield "weasel", fit(tt.Weasel(n_windows=3, max_window=8, max_words=10), "kernel_svdd")
    yield "boss", fit(tt.Boss(n_windows=2, word_length=2), "svm")
    yield "dtw", fit("dtw", "regression")
    yield "gru", fit(tt.Gru(4, max_epochs=3), "ecec", n=60)
    yield "network", fit(tt.Network(network(), max_epochs=3), "calimera", n=60)
    for rival in ("ects", "edsc", "relclass", "ecdire"):
        yield rival, getattr(tt.TeaserClassifier, rival)(n_snapshots=4).fit(X[:18], y[:18])


def pin_detectors(stem):
    training = generate_recordings(3, 1_500, 2, 1, event_length=24, seed=0)
    points = generate_recordings(1, 700, 2, 1, event_length=24, seed=1)[0]["recording_0"][0]
    points = points.astype(float).round(2)
    small = tt.DilatedWeasel(8, 3, max_taps=8, n_waves=8)
    kinds = {
        "detector": {"slave": small},
        "detector_gru": {"slave": tt.Gru(8)},
        "detector_prefix": {"slave": small, "normalize": "prefix"},
    }
    for name, params in kinds.items():
        detector = tt.EventDetector("10s", stride=4, n_snapshots=3, **params)
        detector.fit(*training, rate=50).save(f"{stem}_{name}.pt")
        if name == "detector":
            Path(f"{stem}_{name}.pickle").write_bytes(pickle.dumps(detector))
        alarms = detector.detect([points]).round(4).to_dict("list")
        record = json.dumps({"points": points.tolist(), "alarms": alarms})
        Path(f"{stem}_{name}.json").write_text(record + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    torch.manual_seed(0)
    X, y = generate_series(268, 24, 3, 0.2, seed=0)
    stem, series = (
        Path(__file__).with_name(f"format_{FORMAT_VERSION}"),
        X[260:].astype(float).round(2),
    )
    with stem.with_suffix(".json").open("x") as file:  # never again for the same format
        expected = {}
        for name, model in models(X, y):
            model.save(f"{stem}_{name}.pt")
            decisions = model.decide(series)
            expected[name] = {
                "labels": decisions.labels.tolist(),
                "n_seen": decisions.n_seen.tolist(),
                "probability": decisions.probabilities.max(1).round(4).tolist(),
            }
            if name == "certified":
                Path(f"{stem}_{name}.pickle").write_bytes(pickle.dumps(model))
        print(json.dumps({"series": series.tolist()} | expected), file=file)
    pin_detectors(stem)
