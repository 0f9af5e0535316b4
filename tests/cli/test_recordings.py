"""From a folder of recordings to a model, and from the model to a new recording's label."""

import io
import sys

import numpy as np
import pandas as pd
import pytest

from teaser_torch import TeaserClassifier
from teaser_torch.cli import predict, train
from teaser_torch.cli.runs.splits import Split


def recording(state, seed, length=40):
    noise = np.random.default_rng(seed).normal(0, 0.1, (2, length))
    wave = np.sin(np.arange(length) * (2.2 if state == "fault" else 0.4))
    columns = {"millis": 16 * np.arange(length), "x": wave + noise[0], "z": noise[1]}
    return pd.DataFrame(columns | {"rig": seed % 4})


def test_train_on_a_folder_and_classify_new_recordings(
    train_command, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    for state in ("fault", "ok"):
        (tmp_path / "runs" / state).mkdir(parents=True)
        for seed in range(12):
            recording(state, seed, 36 + seed % 5).to_csv(f"runs/{state}/{seed}.csv", index=False)
        recording(state, 99)[["z", "x", "millis"]].to_csv(f"{state}.csv", index=False)
    (tmp_path / "runs/README.md").write_text("Bench runs")
    data = ("data=files", "data.train=runs", "data.group_column=rig")
    tiny = ("model.n_snapshots=4", "model.slave.n_extractors=16")
    monkeypatch.setattr(sys, "argv", train_command(*data, *tiny)[1:])
    train.main()
    told = capsys.readouterr().err
    assert "Read runs: 24 series of 36 to 40 points in 2 channels (x, z)." in told
    assert "Labels from the sub-folders, in 2 classes: fault (12), ok (12)." in told
    assert "Skipped: 1 stray file ('README.md')" in told
    held_out = pd.read_csv("run/predictions.csv").id.str.extract(r"(\d+)")[0].astype(int)
    assert (len(held_out), (held_out % 4).nunique()) == (6, 1)
    assert TeaserClassifier.load("run/model.pt").channel_names_ == ["x", "z"]

    def labels(*args, text=""):
        monkeypatch.setattr(sys, "stdin", io.StringIO(text))
        predict.main(["run/model.pt", *args])
        printed = capsys.readouterr()
        return pd.read_csv(io.StringIO(printed.out), index_col="id").label.to_dict(), printed.err

    found, told = labels("fault.csv")
    assert found == {"fault.csv": "fault"}
    assert "Read fault.csv: 1 series of 40 points in 2 channels (x, z)." in told
    assert labels("ok.csv", "fault.csv")[0] == {"ok.csv": "ok", "fault.csv": "fault"}
    assert labels("runs/ok")[0] == {f"{seed}.csv": "ok" for seed in range(12)}
    assert labels("--follow", text=(tmp_path / "fault.csv").read_text())[0] == {0: "fault"}

    recording("ok", 0).drop(columns="z").to_csv("half.csv", index=False)
    with pytest.raises(SystemExit):
        labels("ok.csv", "half.csv")
    printed = capsys.readouterr()
    assert "error: half.csv: missing the channel 'z'" in printed.err
    assert not printed.out


def test_a_copy_stays_on_one_side_of_a_split(waves):
    twice = Split.of(np.tile(waves[0], (2, 1)), np.tile(waves[1], 2))
    kept, held_out = twice.hold_out(0.25, seed=0)
    assert len(held_out.ids) > 20
    assert not set(kept.ids % 60) & set(held_out.ids % 60)
