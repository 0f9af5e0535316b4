"""Networks whose weights are computed, which PyTorch alone cannot copy or cannot pickle."""

import copy
import pickle
from multiprocessing.reduction import ForkingPickler

import pytest
import torch
from sklearn.base import clone
from torch import nn
from torch.nn.utils import parametrizations, prune

from teaser_torch import Network, TeaserClassifier

pytestmark = pytest.mark.filterwarnings(
    "ignore::teaser_torch.TeaserWarning", "ignore:.*weight_norm` is deprecated"
)
WRAPPERS = {
    "old weight_norm": nn.utils.weight_norm,
    "old spectral_norm": nn.utils.spectral_norm,
    "pruned": lambda layer, name: prune.l1_unstructured(layer, name, 0.25),
    "weight_norm": parametrizations.weight_norm,
    "spectral_norm": parametrizations.spectral_norm,
    "orthogonal": parametrizations.orthogonal,
}


class Wrapped(nn.Module):
    def __init__(self, wrap):
        super().__init__()
        self.gru = wrap(nn.GRU(1, 4, batch_first=True), "weight_hh_l0")
        self.linear = wrap(nn.Linear(4, 3), "weight")

    def forward(self, points):
        return self.linear(self.gru(points.mT)[0]).mT


@pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)
def test_it_trains_and_survives_every_kind_of_copy(small, waves, wrap, tmp_path, assert_same):
    X, y, module = waves[0][:24, :12], waves[1][:24], Wrapped(wrap)
    module(torch.ones(1, 1, 5))  # as a network that has been used holds computed weights
    before, kind = copy.deepcopy(module.state_dict()), type(module.linear)
    fitted = small(Network(module, max_epochs=1), n_snapshots=3).fit(X, y)
    decisions = fitted.decide(X)
    fitted.save(tmp_path / "m")
    for other in (
        pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(fitted)))),
        copy.deepcopy(fitted),
        TeaserClassifier.load(tmp_path / "m", network=Wrapped(wrap)),
        pickle.loads(pickle.dumps(clone(fitted))).fit(X, y),
        fitted.retune(),
    ):
        assert_same(other.decide(X), decisions)
    assert pickle.loads(ForkingPickler.dumps(fitted._model)).is_finished  # as for a spawned rank
    assert copy.copy(fitted._model.slave).module is fitted._model.slave.module  # which it outlives

    learned = fitted._model.slaves.module.state_dict()
    weights = [name for name in before if name.startswith("linear") and "bias" not in name]
    assert any(not torch.equal(learned[name], before[name]) for name in weights)
    torch.testing.assert_close(module.state_dict(), before, rtol=0, atol=0)
    assert type(module.linear) is kind
    assert "__reduce_ex__" not in vars(kind)
