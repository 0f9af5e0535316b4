import json
import sys

import pytest

from teaser_torch import TeaserClassifier
from teaser_torch.cli.train import main

TINY = ("model.slave.n_extractors=8", "model.slave.n_waves=8", "model.n_snapshots=3")
FEW = ("data.n_train=30", "data.n_test=9", "data.length=24")


@pytest.fixture
def run(train_command, monkeypatch, capsys):
    """Runs the command in this process, and gives the seeds that it fitted."""
    fit = TeaserClassifier.fit

    def command(*overrides, data=FEW, model=TINY, status=0):
        seeds = []

        def noting(self, *args, **options):
            seeds.append(self.random_state)
            return fit(self, *args, **options)

        with monkeypatch.context() as patch:
            patch.setattr(TeaserClassifier, "fit", noting)
            patch.setattr(sys, "argv", train_command(*model, *data, *overrides)[1:])
            try:
                main()
                ended = 0
            except SystemExit as stop:
                ended = stop.code
        assert ended == status, capsys.readouterr().err
        return seeds

    return command


@pytest.fixture
def results(tmp_path):
    """Reads the metrics of a sweep's numbered jobs, in order."""

    def read(sweep="sweep"):
        paths = (tmp_path / sweep).glob("[0-9]*/metrics.json")
        return [json.loads(p.read_text()) for p in sorted(paths, key=lambda p: int(p.parent.name))]

    return read
