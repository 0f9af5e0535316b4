import pytest
import torch
from pytorch_lightning.callbacks import ModelCheckpoint

from teaser_torch import DilatedWeasel, TeaserWarning

pytestmark = pytest.mark.filterwarnings("ignore:Be aware that when using `ckpt_path`")


def test_the_default_resumes_a_checkpoint_of_the_old_default(
    small, waves, assert_same, tmp_path, monkeypatch
):
    monkeypatch.setattr("teaser_torch.model.slaves.bag_learner._MAX_EPOCHS", 2)
    slave, path = DilatedWeasel(8, solver="minibatch", n_waves=8), tmp_path / "epoch=0.ckpt"

    def fit(n_snapshots, **options):
        return small(slave, "threshold", n_snapshots=n_snapshots).fit(*waves[:2], **options)

    def fit_and_save(n_snapshots):
        path.unlink(missing_ok=True)
        saver = ModelCheckpoint(tmp_path, "{epoch}", save_top_k=-1, save_on_train_epoch_end=True)
        return fit(n_snapshots, trainer={"callbacks": saver})

    dense = fit_and_save("auto")
    assert fit("auto", resume=path).snapshots_.tolist() == dense.snapshots_.tolist()

    even = fit_and_save(20)
    for dropped in ("nothing", "snapshots"):  # a fit that was cut again, and one of a release
        torch.save({key: v for key, v in torch.load(path).items() if key != dropped}, path)
        with pytest.warns(TeaserWarning, match="even snapshots"):
            assert_same(fit("auto", resume=path).decide(waves[2]), even.decide(waves[2]))
    with pytest.raises(ValueError, match="other data, settings or seed"):
        fit(10, resume=path)


def test_a_resumed_fit_keeps_its_course_or_is_refused(
    small, waves, assert_same, tmp_path, monkeypatch
):
    monkeypatch.setattr("teaser_torch.model.slaves.bag_learner._MAX_EPOCHS", 2)
    classifier = small(DilatedWeasel(8, solver="minibatch", n_waves=8), "threshold")
    saver = ModelCheckpoint(tmp_path, "{epoch}", save_top_k=-1, save_on_train_epoch_end=True)
    whole = classifier.fit(*waves[:2], trainer={"callbacks": saver}).decide(waves[2])
    monkeypatch.setattr("teaser_torch.model.slaves.bag_learner._MAX_EPOCHS", 5)  # a later release's
    path = tmp_path / "epoch=0.ckpt"
    assert_same(classifier.fit(*waves[:2], resume=path).decide(waves[2]), whole)
    with pytest.raises(ValueError, match="accumulate_grad_batches=1, and this fit has 2"):
        classifier.fit(*waves[:2], resume=path, trainer={"accumulate_grad_batches": 2})


def test_a_resumed_fit_keeps_the_words_of_its_checkpoint(
    small, waves, assert_same, tmp_path, monkeypatch
):
    monkeypatch.setattr("teaser_torch.model.slaves.bag_learner._MAX_EPOCHS", 2)
    slave = DilatedWeasel(8, solver="minibatch", n_waves=8)
    saver = ModelCheckpoint(tmp_path, "{epoch}", save_top_k=-1, save_on_train_epoch_end=True)
    whole = small(slave, "threshold").fit(*waves[:2], trainer={"callbacks": saver})
    monkeypatch.setattr("teaser_torch.model.words.dilated._CLEARANCE", 0.5)  # draws other words
    resumed = small(slave, "threshold").fit(*waves[:2], resume=tmp_path / "epoch=0.ckpt")
    assert_same(resumed.decide(waves[2]), whole.decide(waves[2]))
