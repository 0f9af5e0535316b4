"""The memory that a fit is planned to need, against the most that its tensors take."""

import weakref

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from teaser_torch import DilatedWeasel, TeaserClassifier
from teaser_torch.io.datasets.generated import generate_series
from teaser_torch.ops.sizes import SIZES
from teaser_torch.training.fit import plan_fit


class PeakMemory(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.live, self.peak = weakref.WeakKeyDictionary(), 0

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        result = func(*args, **(kwargs or {}))
        for leaf in tree_leaves(result):
            if isinstance(leaf, torch.Tensor) and leaf.is_cpu:
                storage = leaf.untyped_storage()
                if storage.nbytes() > 2**16 and storage not in self.live:
                    self.live[storage] = storage.nbytes()
                    self.peak = max(self.peak, sum(self.live.values()))
        return result


@pytest.mark.parametrize("sizes", SIZES)
@pytest.mark.parametrize(
    ("n_series", "n_channels", "length", "solver"),
    [(128, 1, 1_000, "exact"), (60, 8, 100, "exact"), (600, 1, 60, "minibatch")],
)
@pytest.mark.filterwarnings("ignore::teaser_torch.TeaserWarning")
def test_the_plan_covers_the_peak(monkeypatch, sizes, n_series, n_channels, length, solver):
    monkeypatch.setenv("TEASER_NATIVE", "off")  # the plan is for these, since C stores no bags
    monkeypatch.setitem(SIZES, "cpu", SIZES[sizes])
    monkeypatch.setattr("teaser_torch.model.slaves.bag_learner.BagLearner.series_to_see", 1)
    X, y = generate_series(n_series * n_channels, length, 3, 0.5, seed=0)
    classifier = TeaserClassifier(slave=DilatedWeasel(solver=solver), device="cpu")
    with PeakMemory() as memory:
        classifier.fit(X.reshape(n_series, n_channels, -1), y[:n_series])
    planned = plan_fit(classifier._model, n_series, torch.device("cpu")).need.n_bytes
    assert memory.peak <= planned <= 2.5 * memory.peak


@pytest.mark.parametrize(("n_series", "n_classes"), [(9_000, 150), (2_000, 500)])
@pytest.mark.filterwarnings("ignore::teaser_torch.TeaserWarning")
def test_the_plan_covers_the_judging_of_many_classes(n_series, n_classes):
    slave = DilatedWeasel(4, n_waves=4, max_epochs=1, max_rank=4)
    with PeakMemory() as memory:
        classifier = TeaserClassifier(6, slave=slave, device="cpu")
        classifier.fit(*generate_series(n_series, 12, n_classes, 0.5, seed=0))
    planned = plan_fit(classifier._model, n_series, torch.device("cpu")).need.n_bytes
    assert memory.peak <= planned <= 2.5 * memory.peak
