"""The commands on sets that stay on disk."""

import io
import json
import sys

import numpy as np
import pandas as pd
import pytest

from teaser_torch import TeaserClassifier
from teaser_torch.cli import predict
from teaser_torch.cli.runs.sources import parse_source
from teaser_torch.data.lazy.array import WINDOW_BYTES, LazyArray
from teaser_torch.io.datasets.generated import generate_series

FILES = {"source": "files", "test": None, "test_fraction": 0.25, "test_label_file": None}


def write_shards(folder, X, y):
    folder.mkdir()
    for number, rows in enumerate(np.array_split(y.argsort(kind="stable"), 6)):
        np.save(folder / f"X_{number}.npy", X[rows])
        np.save(folder / f"y_{number}.npy", y[rows])


@pytest.fixture
def shards(tmp_path, monkeypatch):
    for module in ("data.series", "cli.reading", "cli.runs.splits"):
        monkeypatch.setattr(f"teaser_torch.{module}.WINDOW_BYTES", 4_000)
    monkeypatch.chdir(tmp_path)
    X, y = generate_series(300, 48, 3, 0.3, seed=2)
    write_shards(tmp_path / "a", X[:200], y[:200])
    write_shards(tmp_path / "b", X[200:], y[200:])
    return X, y


def test_a_resample_of_two_lazy_sets_stays_lazy(shards):
    dataset = parse_source(FILES | {"train": "a", "test": "b", "resample": 1}).load(0)
    label_of = dict(zip(shards[0][:, 0].tolist(), shards[1].tolist(), strict=True))
    for split in (dataset.train, dataset.test):
        assert isinstance(split.series.source, LazyArray)
        assert [label_of.pop(x) for x in split.series.array(1).flat] == split.labels.tolist()
    assert not label_of


def test_a_pattern_gives_its_set_the_name_of_its_folder(shards):
    assert (
        parse_source(FILES | {"train": "a/X_*.npy", "label_file": "a/y_*.npy"}).load(0).name == "a"
    )


def test_a_pattern_is_predicted_with_each_series_named_by_its_shard(shards, fitted, capsys):
    fitted().save("model.pt")
    predict.main(["model.pt", "b/X_*.npy"])
    table = pd.read_csv(io.StringIO(capsys.readouterr().out), index_col="id")
    assert len(table) == 100
    assert (
        table.label["X_4.npy:0":"X_4.npy:15"].tolist()
        == fitted().predict(np.load("b/X_4.npy")).tolist()
    )


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="starts ranks")
def test_two_ranks_train_on_shards_as_one_process_does(train, tmp_path):
    X, y = generate_series(WINDOW_BYTES // 10_000, 4_000, 3, 0.3, seed=0)
    X[:, :40] = generate_series(len(X), 40, 3, 0.3, seed=0)[0]
    write_shards(tmp_path / "set", X, y)
    data = "data=files", "data.train=set/X_*.npy", "data.label_file=set/y_*.npy"
    small = "model.snapshots=[20,30,40]", "model/slave=tiny", "model.slave.max_epochs=1"
    train(*data, *small, "hydra.run.dir=one")
    train(*data, *small, "hydra.run.dir=two", "trainer=ddp", "trainer.devices=2")
    one, two = (TeaserClassifier.load(tmp_path / run / "model.pt") for run in ("one", "two"))
    assert (one.predict(X[:500]) == two.predict(X[:500])).mean() > 0.98
    assert json.loads((tmp_path / "two/metrics.json").read_text())["accuracy"] > 0.9
