import pickle
from dataclasses import replace

import numpy as np
import pytest
import torch
from pytorch_lightning.callbacks import ModelCheckpoint
from sklearn.base import clone

from benchmarks.counting import OperatorCount
from teaser_torch import DilatedWeasel, EventDetector, Hybrid, TeaserClassifier
from teaser_torch.io.datasets.generated import generate_series
from teaser_torch.io.datasets.generated_events import generate_recordings
from teaser_torch.model.slaves.blending import fixed_blend

pytestmark = pytest.mark.filterwarnings("ignore::teaser_torch.TeaserWarning")
SLAVE = Hybrid(2, 2, n_waves=2, n_units=16, max_epochs=6, batch_size=32)  # its words know little
X, Y = generate_series(900, 36, 3, 0.3, seed=0)
X[::3, 25:] = np.nan
TRAIN, TEST, GROUPS = (X[:500], Y[:500]), (X[500:], Y[500:]), np.arange(500) % 4


@pytest.fixture(scope="module", params=["prefix", "none in halves"])
def hybrid(request, small):
    if request.param == "prefix":
        return small(SLAVE).fit(*TRAIN)
    return small(SLAVE, normalize="none").fit(*TRAIN, groups=GROUPS)


def test_the_network_learns_what_the_words_and_waves_miss(hybrid, small):
    alone = small(DilatedWeasel(2, 2, n_waves=2), normalize=hybrid.normalize).fit(*TRAIN)
    assert hybrid.score(*TEST) > alone.score(*TEST) + 0.05
    assert hybrid.training_metrics_.harmonic_mean == pytest.approx(hybrid.score(*TEST), abs=0.07)
    assert len(hybrid._model.slaves.networks) == (1 if hybrid.normalize == "prefix" else 2)


def test_it_reads_no_later_point_and_streams_and_is_stored(hybrid, tmp_path, assert_same):
    series, decisions = TEST[0], hybrid.decide(TEST[0])
    future = (np.arange(36) >= decisions.n_seen[:, None]) & ~np.isnan(series)
    assert_same(hybrid.decide(np.where(future, 99, series)), decisions)
    stream = hybrid.stream(len(series))
    for start in range(0, 36, 5):
        stream.update(series[:, start : start + 5])
        stream = pickle.loads(pickle.dumps(stream)) if start == 10 else stream
    assert_same(stream.finish(), decisions)
    hybrid.save(tmp_path / "model.pt")
    assert_same(TeaserClassifier.load(tmp_path / "model.pt", "cpu").decide(series), decisions)


def test_level_and_scale_do_not_matter_under_prefix(small, assert_same):
    classifier = small(replace(SLAVE, max_epochs=1)).fit(*TRAIN)
    assert_same(classifier.decide(1e6 + 50 * TEST[0].astype(float)), classifier.decide(TEST[0]))


def test_advancing_through_long_series_gives_the_logits_of_whole_ones(small):
    series = np.random.default_rng(0).normal(size=(24, 2, 1_303))
    series[::2, :, 1_000:] = np.nan
    classifier = small(replace(SLAVE, max_epochs=1), n_snapshots=7).fit(series, np.arange(24) % 2)
    model, points = classifier._model, torch.tensor(series)
    model.slaves.share.fill_(1)
    values, lengths = model.condition(points, (~points[:, 0].isnan()).sum(1))
    memory, whole = model.slaves.new_memory(24, values), model.slaves(values, lengths)
    for at in (slice(0, 1), slice(1, 4), slice(4, 6)):
        logits = model.slaves.advance_through(values, lengths, torch.arange(24), at, memory)
        torch.testing.assert_close(logits, whole[at], atol=1e-3, rtol=0)


def test_a_stream_reads_only_the_new_points(small):
    series = np.random.default_rng(0).normal(size=(20, 6_000))
    classifier = small(replace(SLAVE, max_epochs=1)).fit(series, np.arange(20) % 2)
    classifier._model.stopping.threshold.fill_(np.inf)
    stream, costs = classifier.stream(20), []
    for start in range(0, 6_000, 1_000):
        with OperatorCount() as count:
            stream.update(series[:, start : start + 1_000])
        costs.append(count.elements)
    assert costs[-1] <= 1.1 * costs[1]


def test_the_masters_learn_from_the_logits_that_the_model_gives(small, monkeypatch):
    plainly = "teaser_torch.model.slaves.logistic.fit_blend"  # which also leaves each series out
    monkeypatch.setattr(plainly, lambda sources, *_: fixed_blend(sources))
    model = small(replace(SLAVE, max_epochs=1)).fit(*TRAIN)._model
    points = torch.tensor(TRAIN[0][:, None]).double()
    logits = model.slaves(*model.condition(points, (~points[:, 0].isnan()).sum(1)))
    assert torch.cdist(model.record.logits[2].double(), logits[2]).amin(1).max() < 0.01


def test_a_floor_holds_on_average(hybrid):
    """One fit holds 75 series out, which leaves its accuracy uncertain by 0.045."""
    groups = GROUPS if hybrid.normalize == "none" else None
    others = [clone(hybrid).set_params(random_state=seed) for seed in (1, 2, 3)]
    fits = [hybrid, *(other.fit(*TRAIN, groups=groups) for other in others)]
    assert np.mean([fit.retune(min_accuracy=0.8).evaluate(*TEST).accuracy for fit in fits]) > 0.76


def test_certificates(hybrid):
    certified = hybrid.certify(X[500:700], Y[500:700], min_accuracy=0.6)
    assert certified.evaluate(X[700:], Y[700:]).accuracy > 0.6


def test_mixed_precision(small):
    full, mixed = (
        small(replace(SLAVE, max_epochs=3)).fit(*TRAIN, trainer=options).score(*TEST)
        for options in ({}, {"precision": "bf16-mixed"})
    )
    assert mixed == pytest.approx(full, abs=0.04)


@pytest.mark.filterwarnings("ignore:Be aware that when using `ckpt_path`")
@pytest.mark.parametrize("epoch", [0, 1])
def test_it_resumes_to_the_same_model_and_draws_on_no_global_generator(small, tmp_path, epoch):
    noise, classifier = np.random.default_rng(0).normal(size=(500, 36)), small(SLAVE)
    classifier.set_params(slave=replace(SLAVE, max_epochs=2, batch_size=100))
    saver = ModelCheckpoint(tmp_path, "{epoch}", save_top_k=-1, save_on_train_epoch_end=True)
    generator = torch.get_rng_state()
    classifier.fit(noise, TRAIN[1], groups=GROUPS, trainer={"callbacks": [saver]})
    assert torch.equal(torch.get_rng_state(), generator)
    unbroken = classifier._model.slaves.state_dict()
    classifier.fit(noise, TRAIN[1], groups=GROUPS, resume=tmp_path / f"epoch={epoch}.ckpt")
    torch.testing.assert_close(classifier._model.slaves.state_dict(), unbroken, rtol=0, atol=0)


@pytest.mark.slow
@pytest.mark.parametrize("groups", [None, GROUPS], ids=["one member", "two"])
def test_two_processes_train_as_one_does(small, groups):
    one, two = (
        small(SLAVE).fit(*TRAIN, groups=groups, trainer=options).score(*TEST)
        for options in ({}, {"devices": 2, "strategy": "ddp_spawn"})
    )
    assert two == pytest.approx(one, abs=0.04)


def test_what_it_cannot_do_is_refused(hybrid, tmp_path):
    with pytest.raises(ValueError, match="'hybrid', and the C runtime has only"):
        hybrid.export(tmp_path / "model")
    with pytest.raises(ValueError, match="no hybrid slave"):
        EventDetector(300, slave="hybrid").fit(*generate_recordings(3, 1_500, 2, 1, 24, seed=0))
    for settings in ({"solver": "exact"}, {"n_waves": 0}, {"n_units": 0}):
        with pytest.raises(ValueError, match=next(iter(settings))):
            Hybrid(**settings)
