"""A detector's fit takes the Trainer's options, checkpoints and networks as a classifier's does."""

import copy
import pickle

import pandas as pd
import pytest
import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.callbacks import ModelCheckpoint
from pytorch_lightning.strategies import SingleDeviceStrategy
from torch import nn

from teaser_torch import EventDetector, Network
from teaser_torch.io.datasets.generated_events import generate_recordings

pytestmark = pytest.mark.filterwarnings(
    "ignore::teaser_torch.TeaserWarning", "ignore:Be aware that when using `ckpt_path`"
)
RECORDINGS, EVENTS = generate_recordings(3, 640, 2, 1, event_length=20, noise=0.2)
STRATEGY = SingleDeviceStrategy("cpu")  # one object for many fits


def network(n_outputs=3):
    module = nn.Sequential(nn.ConstantPad1d((3, 0), 0.0), nn.Conv1d(1, n_outputs, 4))
    return Network(module, max_epochs=2)


@pytest.fixture(scope="module", autouse=True)
def few_steps():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("teaser_torch.events.learning.module._STEP_LIMITS", (15, 15))
        patch.setattr("teaser_torch.events.learning.fit._N_WINDOWS", 60)
        yield


@pytest.fixture(scope="module", params=["tiny", "network"])
def slave(request):
    return network() if request.param == "network" else request.param


@pytest.fixture(scope="module")
def whole(slave, tmp_path_factory):
    """A detector, and the checkpoint of each of its epochs."""
    folder = tmp_path_factory.mktemp("checkpoints")
    saver = ModelCheckpoint(folder, "{epoch}", save_top_k=-1, save_on_train_epoch_end=True)
    return fit(slave, callbacks=saver), sorted(folder.iterdir())


def fit(slave, resume=None, events=EVENTS, **trainer):
    detector = EventDetector(slave=slave, false_alarm_interval=300, device="cpu")
    return detector.fit(RECORDINGS, events, trainer=trainer, resume=resume)


def weights(detector):
    state = detector._model.state_dict()
    return torch.cat([state[name].flatten() for name in state if "weight" in name])


def assert_same(first, second):
    assert torch.equal(weights(first), weights(second))
    pd.testing.assert_frame_equal(first.curve_, second.curve_)
    pd.testing.assert_frame_equal(first.detect(RECORDINGS), second.detect(RECORDINGS))


def test_a_strategy_object_and_the_default_device_change_nothing(slave, whole, tmp_path):
    with torch.device("meta"):
        detector = fit(slave, strategy=STRATEGY)
        detector.save(tmp_path / "m")
        loaded = EventDetector.load(tmp_path / "m", "cpu", getattr(slave, "module", None))
        for other in (copy.deepcopy(detector), pickle.loads(pickle.dumps(detector)), loaded):
            assert_same(other, whole[0])


@pytest.mark.parametrize("epoch", [0, -1])
def test_a_checkpoint_resumes_to_the_same_detector(slave, whole, epoch):
    assert_same(fit(slave, whole[1][epoch]), whole[0])


def test_a_bad_checkpoint_or_option_is_refused_before_any_training(slave, tmp_path, monkeypatch):
    monkeypatch.setattr(Callback, "on_train_start", lambda *_: pytest.fail("Training began."))
    (tmp_path / "text.ckpt").write_text("no checkpoint")
    torch.save({"weights": torch.zeros(1)}, tmp_path / "other.ckpt")
    for name in ("missing.ckpt", "text.ckpt", "other.ckpt"):
        with pytest.raises((ValueError, FileNotFoundError), match=r"(?i)checkpoint"):
            fit(slave, tmp_path / name)
    with pytest.raises(ValueError, match="not a Trainer"):
        EventDetector(slave=slave).fit(RECORDINGS, EVENTS, trainer=Trainer(logger=False))


def test_mixed_precision_gives_nearly_the_same_weights(slave, whole):
    exact, mixed = weights(whole[0]), weights(fit(slave, precision="bf16-mixed"))
    assert 0 < (exact - mixed).norm() < 0.2 * exact.norm()


def test_a_network_is_accepted_though_a_class_lies_in_one_recording():
    events = EVENTS.assign(label=["lone", *["common"] * (len(EVENTS) - 1)])
    assert fit(network(), events=events).classes_.tolist() == ["common", "lone"]


def test_a_network_without_an_output_for_background_is_told_so():
    with pytest.raises(ValueError, match=r"must return shape \(3, 3, .*background"):
        fit(network(n_outputs=2))
