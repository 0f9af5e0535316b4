"""Jobs that differ only in master, goal or certificate fit their slaves once."""

import json

import pytest
import torch

from teaser_torch import TeaserClassifier

DATA = ("data.n_train=120", "data.n_test=30", "data.length=24", "data.noise=0.2")
TIMES = ("fit_seconds", "predict_seconds", "shared_slaves", "overrides")


def outcome(folder):
    model = TeaserClassifier.load(folder / "model.pt")
    metrics = json.loads((folder / "metrics.json").read_text())
    files = {k: v for k, v in metrics.items() if k not in TIMES}, model.get_params()
    return model._model.state_dict(), (*files, (folder / "predictions.csv").read_text())


@pytest.mark.parametrize(
    ("swept", "n_fits"),
    [
        (["model/master=calimera,svdd", "model.min_accuracy=0.7,null"], 1),
        (["model.min_recall=0.6,null,0.5", "model.slave.solver=minibatch"], 2),
        (["certify.min_accuracy=0.3,null,0.4"], 2),
        (["model/master=threshold,svdd", "model.master.out_of_fold=false,true"], 2),
        (["model.class_weight=null,balanced", "model.delay_cost=1,0.3"], 2),
    ],
    ids=["master and goal", "recall", "certificate", "out of fold", "weights"],
)
def test_results_are_those_of_separate_fits(run, results, tmp_path, monkeypatch, swept, n_fits):
    monkeypatch.setattr("teaser_torch.model.slaves.bag_learner._MAX_EPOCHS", 3)
    assert len(run(*swept, "-m", data=DATA)) == n_fits
    jobs = results()
    assert sum(not job["shared_slaves"] for job in jobs) == n_fits
    for number, job in enumerate(jobs):
        if job["shared_slaves"]:
            run(*job["overrides"], data=(), model=())
            (state, rest), alone = outcome(tmp_path / f"sweep/{number}"), outcome(tmp_path / "run")
            torch.testing.assert_close(state, alone[0], rtol=0, atol=0)
            assert rest == alone[1]
            assert job["fit_seconds"] > min(each["fit_seconds"] for each in jobs)


def test_a_later_command_shares_them_unless_they_are_damaged(run, tmp_path):
    assert run("model.delay_cost=1", "-m") == [0]
    assert run("model.delay_cost=2", "-m") == []
    (file,) = tmp_path.glob("sweep/.slaves/*/slaves.pt")
    file.unlink()
    file.write_bytes(b"PK")
    assert run("model.delay_cost=3", "-m") == [0]
    assert run("model.delay_cost=3", "model.slave.l2=0.1", "-m") == [0]
