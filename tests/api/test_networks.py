import copy
import pickle
import re
import runpy
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import torch
from pytorch_lightning import Callback
from pytorch_lightning.callbacks import ModelCheckpoint
from sklearn.base import clone
from torch import nn

from benchmarks.counting import OperatorCount
from teaser_torch import Dtw, Gru, Network, TeaserClassifier, TeaserWarning
from teaser_torch.io.datasets.generated import generate_series
from teaser_torch.model.slaves.settings import SlaveSettings
from teaser_torch.storage.registry import built_in, parse_part

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.filterwarnings("ignore::teaser_torch.TeaserWarning")


def causal(width=12, activation=nn.ReLU, n_classes=3):
    return nn.Sequential(
        nn.ConstantPad1d((11, 0), 0.0),
        nn.Conv1d(1, width, 12),
        nn.BatchNorm1d(width),
        activation(),
        nn.Dropout(0.1),
        nn.Conv1d(width, n_classes, 1),
    )


class Wrapped(nn.Module):
    def __init__(self, change):
        super().__init__()
        self.inner, self.change = nn.Conv1d(1, 3, 1), change
        nn.init.zeros_(self.inner.weight)  # which hides any fault until training has begun

    def forward(self, points):
        return self.change(self.inner(points))


@pytest.fixture(scope="module")
def data():
    X, y = generate_series(500, 36, 3, 0.3, seed=0)
    X[::3, 25:] = np.nan
    return X[:350], y[:350], X[350:], y[350:]


@pytest.fixture(scope="module", params=["network", "gru"])
def trained(request, small, data):
    torch.manual_seed(0)
    slave = Gru(24, max_epochs=6, learning_rate=0.03, joint=True)
    slave = slave if request.param == "gru" else Network(causal(), max_epochs=6)
    return small(slave).fit(*data[:2])


def test_it_learns_and_serves_like_any_slave(trained, data, tmp_path, assert_same):
    X, y = data[2:]
    decisions = trained.decide(X)
    assert trained.retune(delay_cost=0.2).evaluate(X, y).accuracy > 0.6
    assert_same(trained.decide(1e6 + 50 * X.astype(float)), decisions)
    future = np.arange(36) >= decisions.n_seen[:, None]
    assert_same(trained.decide(np.where(future & ~np.isnan(X), 99, X)), decisions)
    stream = trained.stream(len(X))
    for start in range(0, 36, 5):
        stream.update(X[:, start : start + 5])
    assert_same(stream.finish(), decisions)

    trained.save(tmp_path / "m")
    network = causal() if isinstance(trained.slave, Network) else None
    assert_same(TeaserClassifier.load(tmp_path / "m", network=network).decide(X), decisions)
    assert_same(pickle.loads(pickle.dumps(trained)).decide(X), decisions)


def test_advancing_gives_the_training_logits(trained, data):
    model = trained._model
    points = torch.tensor(data[2][:9, None]).double()
    values, lengths = model.condition(points, (~points.isnan()).sum((1, 2)))
    expected = model.slaves.read_out(model.slaves.module, values, lengths).mT
    memory, rows = model.slaves.new_memory(9, values), torch.arange(9)
    for snapshot in range(5):
        logits = model.slaves.advance(values, lengths, rows, snapshot, memory)
        torch.testing.assert_close(logits.float(), expected[snapshot], atol=1e-4, rtol=0)


def test_a_gru_stream_reads_only_the_new_points(small):
    X = np.random.default_rng(0).normal(size=(20, 60))
    classifier = small(Gru(8, max_epochs=1)).fit(X, np.arange(20) % 2)
    classifier._model.stopping.threshold.fill_(np.inf)
    stream, costs = classifier.stream(20), []
    for start in range(0, 60, 10):
        with OperatorCount() as count:
            stream.update(X[:, start : start + 10])
        costs.append(count.elements)
    assert costs[-1] <= 1.05 * costs[1]


def test_a_seed_gives_one_model_and_touches_nothing_of_the_callers(small, data):
    module = causal()
    before, generator = copy.deepcopy(module.state_dict()), torch.get_rng_state()
    classifier = small(Network(module, max_epochs=2))
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", TeaserWarning)
        first = classifier.fit(*data[:2]).predict_proba(data[2])
    assert torch.equal(torch.get_rng_state(), generator)
    torch.rand(5)
    assert np.array_equal(clone(classifier).fit(*data[:2]).predict_proba(data[2]), first)
    torch.testing.assert_close(module.state_dict(), before, rtol=0, atol=0)
    assert module.training
    assert all(p.requires_grad and p.grad is None for p in module.parameters())


def test_it_stops_early_keeps_its_best_epoch_and_resumes_alike(small, data, tmp_path):
    class Epochs(Callback):
        def __init__(self, fatal=None):
            self.fatal, self.seen = fatal, []

        def on_train_epoch_start(self, trainer, module):
            self.seen.append(trainer.current_epoch)
            self.learner = module.learner
            if trainer.current_epoch == self.fatal:
                raise KeyboardInterrupt

    X, y = data[0][:120], np.arange(120) % 3  # noise, so that more epochs soon stop helping
    classifier = small(Network(causal(), max_epochs=60, patience=2))
    epochs = Epochs()
    expected = classifier.fit(X, y, trainer={"callbacks": [epochs]}).predict_proba(X)
    assert 3 <= len(epochs.seen) < 30
    kept = classifier._model.slaves.module.state_dict()
    torch.testing.assert_close(kept, epochs.learner.best.state_dict())
    assert not torch.equal(kept["1.weight"], epochs.learner.module[1].weight)

    saver = ModelCheckpoint(tmp_path, "last", save_on_train_epoch_end=True)
    with pytest.raises(KeyboardInterrupt):
        classifier.fit(X, y, trainer={"callbacks": [Epochs(fatal=2), saver]})
    for _ in range(2):  # the second time from the checkpoint of the finished fit
        saver = ModelCheckpoint(tmp_path, "last", save_on_train_epoch_end=True)
        newest = max(tmp_path.glob("*.ckpt"), key=lambda path: path.stat().st_mtime_ns)
        classifier.fit(X, y, resume=newest, trainer={"callbacks": [saver]})
        assert np.array_equal(classifier.predict_proba(X), expected)


def test_mixed_precision_and_lazy_layers(small, data):
    module = nn.Sequential(*causal()[:-1], nn.LazyConv1d(3, 1))
    classifier = small(Network(module, max_epochs=4))
    classifier.fit(*data[:2], trainer={"precision": "bf16-mixed"})
    assert classifier.retune(delay_cost=0.2).evaluate(*data[2:]).accuracy > 0.55


@pytest.mark.parametrize(
    ("module", "message"),
    [
        (nn.Conv1d(1, 3, 3, padding=1), "looks ahead"),
        (Wrapped(lambda x: x - x.mean(-1, keepdim=True)), "looks ahead"),
        (Wrapped(lambda x: x / x.shape[-1]), "looks ahead"),
        (Wrapped(lambda x: x.cumsum(0).flip(0)), "other series in its batch"),
        (Wrapped(lambda x: x.mT), r"must return shape \(3, 3, 36\), not shape \(3, 36, 3\)"),
        (Wrapped(lambda x: (x, None)), "not tuple"),
        (causal(n_classes=2), "must return shape"),
        (nn.Conv1d(4, 3, 1), "fails on input of shape"),
        (causal().requires_grad_(False), "no parameter to train"),
    ],
)
def test_a_bad_network_is_refused_before_training(small, data, module, message):
    class Never(Callback):
        def on_train_start(self, *_):
            pytest.fail("Training began.")

    with pytest.raises(ValueError, match=message):
        small(Network(module)).fit(*data[:2], trainer={"callbacks": Never()})


class Blocks(nn.Module):
    """Pools blocks of 8 points, so it looks ahead to the end of each."""

    def __init__(self):
        super().__init__()
        self.inner = nn.Conv1d(1, 3, 1)

    def forward(self, points):
        pooled = nn.functional.avg_pool1d(self.inner(points), 8, ceil_mode=True)
        return pooled.repeat_interleave(8, -1)[..., : points.shape[-1]]


@pytest.mark.parametrize("inside", [10, 50, 83])
def test_every_snapshot_is_checked_for_looking_ahead(inside):
    X, y = generate_series(30, 96, 3, 0.3, seed=0)
    classifier = TeaserClassifier(slave=Network(Blocks()), snapshots=[*range(8, 97, 8)])
    classifier.snapshots = sorted([*classifier.snapshots, inside])
    with pytest.raises(ValueError, match=f"looks ahead: its logits for the first {inside} points"):
        classifier.fit(X, y)


def test_blocks_that_end_at_the_snapshots_never_read_past_a_series(data):
    slave = Network(Blocks(), max_epochs=1)
    classifier = TeaserClassifier(slave=slave, snapshots=[8, 16, 32]).fit(*data[:2])
    classifier._model.stopping.threshold.fill_(np.inf)
    short, long = data[2][0, :25], data[2][1]
    in_a_batch = classifier.predict_proba([short, long])[:1]
    assert classifier.predict_proba([short]) == pytest.approx(in_a_batch, abs=1e-6)


def test_a_network_and_its_check_ignore_the_default_device(small, waves):
    classifier = small(Network(causal(), max_epochs=1))
    expected = classifier.fit(*waves[:2]).predict_proba(waves[2])
    with torch.device("meta"):
        assert np.array_equal(classifier.fit(*waves[:2]).predict_proba(waves[2]), expected)


@pytest.mark.parametrize(
    ("prepare", "is_frozen"),
    [
        (lambda net: net, False),
        (lambda net: net[2].eval(), True),
        (lambda net: net.eval(), False),
        (lambda net: net.eval()[:3].requires_grad_(False), True),
    ],
    ids=["training", "one layer in eval", "all in eval", "all in eval and some frozen"],
)
def test_submodules_keep_their_modes(small, waves, prepare, is_frozen):
    class Modes(Callback):
        def on_train_batch_start(self, trainer, module, *_):
            seen.add((module.learner.module[2].training, module.learner.module[4].training))

    module, seen = causal(), set()
    prepare(module)
    fitted = small(Network(module, max_epochs=2)).fit(*waves[:2], trainer={"callbacks": Modes()})
    assert seen == {(not is_frozen, True)}
    kept = fitted._model.slaves.module[2].running_mean
    assert torch.equal(kept, module[2].running_mean) == is_frozen


@pytest.mark.parametrize("whole", [True, False], ids=["whole", "one layer"])
def test_weights_pass_between_a_compiled_network_and_the_plain_one(
    small, waves, tmp_path, assert_same, whole
):
    def compiled():
        module = causal()
        module[1] = module[1] if whole else torch.compile(module[1], backend="eager")
        return torch.compile(module, backend="eager") if whole else module

    for trained_with, loaded_into in ((compiled, causal), (causal, compiled)):
        classifier = small(Network(trained_with(), max_epochs=1), n_snapshots=2).fit(*waves[:2])
        classifier.save(tmp_path / "model.pt")
        loaded = TeaserClassifier.load(tmp_path / "model.pt", "cpu", loaded_into())
        assert_same(loaded.decide(waves[2]), classifier.decide(waves[2]))


def test_a_bare_module_or_name_is_explained(data):
    for slave, message in ((causal(), r"slave=Network\(module\)"), ("network", "needs its module")):
        with pytest.raises(ValueError, match=message):
            TeaserClassifier(slave=slave).fit(*data[:2])


def test_only_the_same_network_is_accepted_by_load(trained, tmp_path):
    trained.save(tmp_path / "m")
    wrong = {"takes no network": causal()}
    if isinstance(trained.slave, Network):
        wrong = {
            "holds only its weights": None,
            "does not match.*size mismatch": causal(width=8),
            "does not match.*other logits": causal(activation=nn.Tanh),
        }
    for message, network in wrong.items():
        with pytest.raises(ValueError, match=message):
            TeaserClassifier.load(tmp_path / "m", network=network)


@dataclass(frozen=True)
class Narrow(SlaveSettings):
    def build(self, layout):
        return Dtw(band=0).build(layout)


@dataclass(frozen=True)
class Wide(Dtw):
    band: float = 1.0


@pytest.mark.parametrize("kind", [Narrow, Wide])
def test_a_stored_name_means_one_class(small, waves, kind, tmp_path):
    small(kind(), n_snapshots=2).fit(*waves[:2]).save(tmp_path / "m")
    assert type(TeaserClassifier.load(tmp_path / "m")._model.slave) is kind
    with pytest.raises(ValueError, match="fits 2 classes"):
        parse_part("slave", "test_networks")  # as format 1 would have named either


def test_training_knows_no_slave():
    source = "".join(path.read_text() for path in ROOT.glob("teaser_torch/training/*.py"))
    for name, kind in built_in("slave").items():
        assert f"slaves.{name}" not in source
        assert not re.search(rf"\b{kind.__name__}\b", source)


@pytest.mark.parametrize("name", ["own_network", "head_as_loss"])
@pytest.mark.filterwarnings("ignore")
def test_the_examples_run(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / f"examples/{name}.py"), run_name="__main__")
    assert float(capsys.readouterr().out.split("HM ")[-1]) > 0.8
