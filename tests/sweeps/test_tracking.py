"""Loggers, Lightning's options and users' own parts, as a command builds them."""

import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from omegaconf import OmegaConf
from pytorch_lightning import Callback
from pytorch_lightning.plugins import TorchCheckpointIO

from teaser_torch import Svdd, TeaserClassifier, __version__
from teaser_torch.cli import predict
from teaser_torch.training.minibatch import MinibatchModule

TINY = ("model/slave=tiny", "model.n_snapshots=3", "data.n_train=30", "data.n_test=9")
MINIBATCH = "model.slave.solver=minibatch"
OFFLINE = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "WANDB_MODE": "offline",
    "WANDB_ERROR_REPORTING": "false",
}
calls = []


class Noting(Callback):
    def on_fit_start(self, trainer, module):
        calls.append(type(trainer.strategy).__name__)


class Writer(TorchCheckpointIO):
    def save_checkpoint(self, *_, **__):
        calls.append("saved")


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setitem(sys.modules, "mine", sys.modules[__name__])
    monkeypatch.setattr("teaser_torch.model.slaves.bag_learner._MAX_EPOCHS", 3)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    for name, value in OFFLINE.items():
        monkeypatch.setenv(name, value)


def test_every_job_says_what_made_it(run, results, tmp_path):
    run("model.delay_cost=1,2", "seed=0,1", "tags=[first,try]", "-m")
    jobs = results()
    assert len({job["data_hash"] for job in jobs}) == 2
    for number, job in enumerate(jobs):
        logged = OmegaConf.load(tmp_path / f"sweep/{number}/logs/version_0/hparams.yaml")
        assert (job["version"], job["solver"], job["tags"]) == (
            __version__,
            "exact",
            ["first", "try"],
        )
        assert all(logged[key] == job[key] for key in ("version", "solver", "data_hash", "tags"))
        assert logged.model == job["settings"]["model"]


def test_callbacks_plugins_profilers_and_strategies_take_effect(run, tmp_path):
    calls.clear()
    run(
        MINIBATCH,
        "+trainer.callbacks=[{_target_:mine.Noting}]",
        "+trainer.plugins={_target_:mine.Writer}",
        "+trainer.profiler={_target_:pytorch_lightning.profilers.SimpleProfiler,filename:times}",
        "trainer.strategy={_target_:pytorch_lightning.strategies.SingleDeviceStrategy}",
    )
    assert calls == ["SingleDeviceStrategy", "saved", "saved", "saved"]
    assert "training_step" in next(tmp_path.rglob("fit-times.txt")).read_text()


@pytest.mark.parametrize("wrong", ["[EarlyStopping]", "[{monitor:a}]", "[{_target_:no.Such}]"])
def test_a_callback_that_cannot_be_built_is_refused(run, capsys, wrong):
    assert run(f"+trainer.callbacks={wrong}", status=1) == []
    assert "trainer.callbacks" in capsys.readouterr().err


@pytest.mark.slow
def test_two_ranks_stop_early_and_print_a_profile(train):
    stopper = "_target_:pytorch_lightning.callbacks.EarlyStopping,monitor:val/loss,min_delta:9"
    done = train(
        *(*TINY, MINIBATCH, "trainer=ddp", "trainer.accelerator=cpu", "+trainer.profiler=simple"),
        "trainer.strategy={_target_:pytorch_lightning.strategies.DDPStrategy}",
        f"+trainer.callbacks=[{{{stopper},patience:1,verbose:true}}]",
        env=os.environ | {"GLOO_SOCKET_IFNAME": "lo"},
    )
    said = done.stdout + done.stderr
    assert "Profiler Report" in said and "Signaling Trainer to stop" in said
    assert done.stdout.count("generated: accuracy") == 1


@pytest.mark.slow
def test_mlflow_gets_one_run_for_each_job_even_if_it_resumes(run, results, monkeypatch, tmp_path):
    mlflow = pytest.importorskip("mlflow")
    sweep = ("logger=mlflow", MINIBATCH, "tags=[baseline]", "seed=0,1", "-m")

    def fail(module):
        if module.seed == 1 and module.current_epoch == 1:
            raise ValueError("Cut short.")

    def runs():
        client = mlflow.MlflowClient(f"sqlite:///{tmp_path}/mlflow.db")
        found = client.search_runs([client.get_experiment_by_name("teaser_torch").experiment_id])
        return sorted(found, key=lambda one: one.data.params["seed"])

    with monkeypatch.context() as patch:
        patch.setattr(MinibatchModule, "on_train_epoch_start", fail)
        run(*sweep, status=1)
    assert [one.info.status for one in runs()] == ["FINISHED", "FAILED"]
    assert run(*sweep) == [1]
    for one, job in zip(runs(), results(), strict=True):
        assert one.info.status == "FINISHED" and "baseline" in one.data.tags
        assert one.data.params["model/slave/solver"] == one.data.params["solver"] == "minibatch"
        assert one.data.params["data_hash"] == job["data_hash"]
        assert one.data.metrics["test/accuracy"] == job["accuracy"]
        assert "val/loss" in one.data.metrics


@pytest.mark.slow
def test_wandb_gets_one_run_for_each_job(train, results, tmp_path):
    pytest.importorskip("wandb")
    folders = {f"WANDB_{kind}_DIR": str(tmp_path) for kind in ("CACHE", "CONFIG", "DATA")}
    sweep = ("logger=wandb", "tags=[baseline]", "model.delay_cost=1,2", "-m")
    train(*TINY, *sweep, env=os.environ | folders)
    files = sorted(tmp_path.glob("sweep/*/wandb/offline-run-*/*.wandb"))
    assert len({file.name for file in files}) == 2
    for file, job in zip(files, results(), strict=True):
        content = file.read_bytes()
        assert all(
            word.encode() in content for word in (job["data_hash"], "baseline", "test/accuracy")
        )


def test_own_parts_train_sweep_and_load_only_when_named(run, tmp_path, capsys, monkeypatch):
    code = tmp_path / "my_parts.py"
    shutil.copy(Path(__file__).parents[2] / "examples/own_parts.py", code)
    own = (
        *("model/slave=own", "model.slave._target_=my_parts.NearestMean"),
        *("model/master=own", "model.master._target_=my_parts.Steady", "-m"),
    )
    assert run("+model.master.caution=0.1,0.3", *own, model=()) == [0]
    model = str(tmp_path / "sweep/1/model.pt")
    assert TeaserClassifier.load(model).master.caution == 0.3
    code.write_text(code.read_text() + "\n# edited\n")
    assert run("+model.master.caution=0.1,0.3", *own, model=()) == [0]

    np.save("new.npy", np.zeros((2, 24)))
    with monkeypatch.context() as patch:  # as in a new process
        patch.delitem(sys.modules, "my_parts")
        patch.setattr("teaser_torch.storage.registry._users_subclasses", lambda _: [])
        with pytest.raises(SystemExit):
            predict.main([model, "new.npy"])
        assert "--import MODULE" in capsys.readouterr().err and "my_parts" not in sys.modules
    monkeypatch.delitem(sys.modules, "my_parts")
    predict.main([model, "new.npy", "--import", "my_parts"])
    assert "my_parts" in sys.modules and "n_seen" in capsys.readouterr().out


def test_an_own_part_names_its_module_by_path_and_no_built_in_name(small, waves):
    from examples.own_parts import Steady, SteadyMasters

    named = type("Named", (Steady,), {"implementation": "examples.own_parts:SteadyMasters"})
    assert type(small(master=named()).fit(*waves[:2])._model.masters) is SteadyMasters
    with pytest.raises(ValueError, match="short_name of a built-in"):
        small(master=type("Twin", (Svdd,), {"short_name": "svdd"})()).fit(*waves[:2])
