"""A Trainer's option is supported or refused, and a fit that is cut short gives no model."""

import os
import signal
from dataclasses import replace

import pytest
import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.accelerators import CPUAccelerator
from pytorch_lightning.callbacks import EarlyStopping, ModelCheckpoint, TQDMProgressBar
from pytorch_lightning.plugins import HalfPrecision
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.strategies import DDPStrategy, SingleDeviceStrategy

from teaser_torch import DilatedWeasel
from teaser_torch.model.slaves.learner import BatchPlan
from teaser_torch.model.stages import listener, tracked
from teaser_torch.ops.sizes import SIZES
from teaser_torch.training.minibatch import MinibatchModule
from teaser_torch.training.options import make_trainer

OUTCOME = "out_of_fold/harmonic_mean"
pytestmark = pytest.mark.filterwarnings("ignore:Be aware that when using `ckpt_path`")


class At(Callback):
    """Acts after one batch of one epoch."""

    def __init__(self, epoch, batch, act):
        self.place, self.act = (epoch, batch), act

    def on_train_batch_end(self, trainer, module, outputs, batch, index):
        if (trainer.current_epoch, index) == self.place:
            self.act(trainer)


def stop(trainer):
    trainer.should_stop = True


def sigterm(trainer):
    os.kill(os.getpid(), signal.SIGTERM)


def state(classifier):
    assert classifier.training_metrics_  # worked out on first use, and then part of the state
    return classifier._model.state_dict()


@pytest.fixture
def fit(small, waves, monkeypatch):
    """Fits in several batches an epoch, and in 3 epochs of mini-batches."""
    monkeypatch.setitem(SIZES, "cpu", replace(SIZES["cpu"], training_batch=16))
    monkeypatch.setattr("teaser_torch.model.slaves.bag_learner._MAX_EPOCHS", 3)

    def run(solver, resume=None, **trainer):
        classifier = small(DilatedWeasel(8, solver=solver))
        return classifier.fit(*waves[:2], trainer=trainer, resume=resume)

    return run


@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("exact", {"max_time": {"seconds": 0}}),
        ("exact", {"callbacks": At(0, 1, stop)}),
        ("minibatch", {"max_steps": 3}),
        ("minibatch", {"callbacks": At(2, 0, stop)}),
        (
            "minibatch",
            {
                "callbacks": EarlyStopping(
                    "train/loss", stopping_threshold=99, check_on_train_epoch_end=True
                )
            },
        ),
    ],
)
def test_an_unfinished_fit_gives_no_model(fit, solver, options):
    with pytest.raises(ValueError, match="before the model was finished"):
        fit(solver, **options)


def test_limits_that_are_not_reached_change_nothing(fit):
    limited = fit("exact", max_time={"days": 1}, fast_dev_run=False, callbacks=At(0, 3, stop))
    torch.testing.assert_close(state(limited), state(fit("exact")), rtol=0, atol=0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fast_dev_run": True}, "fast_dev_run is not supported"),
        ({"max_epochs": 2}, "the slave sets the number of epochs"),
        ({"epochs": 2}, "no setting 'epochs'; it has (?!.*(fast_dev_run|overfit|max_epochs))"),
        ({"overfit_batches": 2}, "overfit_batches is not supported"),
        ({"val_check_interval": 0.5}, "val_check_interval is not supported"),
        ({"gradient_clip_val": 1.0}, "gradient_clip_val is for training in mini-batches"),
        ({"accumulate_grad_batches": 2}, "accumulate_grad_batches is for training in mini-batches"),
        ({"plugins": HalfPrecision()}, "precision must be one of"),
        ({"strategy": "deepspeed"}, "settings are wrong|must be 'auto' or a kind of DDP"),
    ],
)
def test_an_option_that_cannot_work_is_refused_before_any_work(fit, options, message):
    with pytest.raises(ValueError, match=message):
        fit("exact", callbacks=At(0, 0, pytest.fail), **options)


def test_a_trainer_is_refused_in_favour_of_its_arguments(small, waves):
    with pytest.raises(ValueError, match=r"trainer must be a dict .* not a Trainer"):
        small().fit(*waves[:2], trainer=Trainer(logger=False))


@pytest.mark.parametrize("accelerator", [None, CPUAccelerator()])
def test_a_strategy_object_serves_any_number_of_fits(fit, accelerator):
    strategy, trainers = SingleDeviceStrategy("cpu", accelerator), []
    strategy.mark = "the user's"
    for _ in range(2):
        fit("exact", strategy=strategy, callbacks=At(0, 0, trainers.append))
    assert [trainer.strategy.mark for trainer in trainers] == ["the user's"] * 2
    assert strategy.lightning_module is None


def test_a_strategy_with_its_own_devices_starts_ranks_as_any_other():
    cpu = torch.device("cpu")
    options = {"strategy": DDPStrategy(parallel_devices=[cpu, cpu])}
    trainer = make_trainer(cpu, BatchPlan(1, 1, 0), options)
    assert trainer.world_size == 2
    assert type(trainer.strategy.cluster_environment) is LightningEnvironment


def test_gradients_can_be_clipped_in_mixed_precision(fit):
    norms = []

    def measure(trainer):
        gradients = [p.grad for p in trainer.lightning_module.parameters() if p.grad is not None]
        norms.append(torch.nn.utils.get_total_norm(gradients).item())

    fit("minibatch", precision="bf16-mixed", gradient_clip_val=1e-3, callbacks=At(0, 1, measure))
    assert norms == [pytest.approx(1e-3, rel=0.01)]


def test_accumulated_steps_still_end_at_a_rate_of_zero(fit):
    trainers = []
    fit("minibatch", accumulate_grad_batches=2, callbacks=At(0, 0, trainers.append))
    assert isinstance(trainers[0].lightning_module, MinibatchModule)
    assert trainers[0].optimizers[0].param_groups[0]["lr"] == 0


@pytest.mark.parametrize("solver", ["exact", "minibatch"])
def test_a_users_checkpoint_monitors_the_outcome_and_restores_the_model(fit, solver, tmp_path):
    saver = ModelCheckpoint(tmp_path, monitor=OUTCOME, mode="max")
    callbacks = [saver, EarlyStopping(OUTCOME, mode="max")]
    first = fit(solver, callbacks=callbacks)
    assert len(callbacks) == 2
    assert saver.best_model_score.item() == pytest.approx(first.training_metrics_.harmonic_mean)
    again = fit(solver, resume=saver.best_model_path)
    torch.testing.assert_close(state(again), state(first), rtol=0, atol=0)


def test_a_file_that_is_no_checkpoint_is_refused(fit, tmp_path):
    fit("exact").save(tmp_path / "model.pt")
    (tmp_path / "cut.ckpt").write_bytes((tmp_path / "model.pt").read_bytes()[:500])
    for name in ("model.pt", "cut.ckpt"):
        with pytest.raises(ValueError, match=f"{name} is not the checkpoint of a fit"):
            fit("exact", resume=tmp_path / name)


def test_a_checkpoint_from_before_the_solve_is_refused(fit, tmp_path):
    fit("exact", callbacks=At(0, 1, lambda trainer: trainer.save_checkpoint(tmp_path / "a.ckpt")))
    with pytest.raises(ValueError, match="holds no solved slaves"):
        fit("exact", resume=tmp_path / "a.ckpt")


def test_a_checkpoint_from_any_step_resumes_to_the_same_model(fit, tmp_path):
    saver = ModelCheckpoint(tmp_path, "{step}", every_n_train_steps=1, save_top_k=-1)
    whole = state(fit("minibatch", callbacks=saver))
    for step in (1, 6, 7, 8, 9, 14, 20):  # an epoch has 7
        resumed = fit("minibatch", resume=tmp_path / f"step={step}.ckpt")
        torch.testing.assert_close(state(resumed), whole, rtol=0, atol=0)


@pytest.mark.parametrize(("act", "error"), [(stop, ValueError), (sigterm, SystemExit)])
def test_a_cut_fit_names_the_checkpoint_that_resumes_it(fit, tmp_path, capsys, act, error):
    saver = ModelCheckpoint(tmp_path, "{epoch}", save_on_train_epoch_end=True)
    with pytest.raises(error) as raised:
        fit("minibatch", callbacks=[saver, At(1, 2, act)])
    message = str(raised.value)
    if error is SystemExit:
        assert raised.value.code == 143
        assert capsys.readouterr().err == f"error: {message}\n"
    assert message.endswith(f"resume={tmp_path / 'epoch=0.ckpt'}")
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    resumed = fit("minibatch", resume=message.partition("resume=")[2])
    torch.testing.assert_close(state(resumed), state(fit("minibatch")), rtol=0, atol=0)


def test_a_program_that_handles_sigterm_decides_what_it_means(fit):
    heard = []
    before = signal.signal(signal.SIGTERM, lambda number, _: heard.append(number))
    try:
        assert fit("exact", callbacks=At(0, 0, sigterm)).classes_.tolist() == [0, 1, 2]
    finally:
        signal.signal(signal.SIGTERM, before)
    assert heard == [signal.SIGTERM]


@pytest.mark.parametrize("solver", ["exact", "minibatch"])
def test_the_bar_names_each_stage_and_is_never_full_early(fit, solver, capsys):
    loop = At(0, 0, lambda _: list(tracked("abc", "letters")))
    fit(solver, enable_progress_bar=True, callbacks=loop)
    printed, drawn = capsys.readouterr()
    places = [drawn.index(f"Fitting {stage}") for stage in ("words", "slaves", "masters")]
    assert places == sorted(places)
    assert "Fitting letters:   0%" in drawn
    assert "100%" not in drawn
    assert not printed
    assert listener.get() is None


def test_a_users_own_bar_is_used(fit, capsys):
    fit("exact", callbacks=TQDMProgressBar())
    assert "Fitting slaves" in capsys.readouterr().out
