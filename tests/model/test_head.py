import pytest
import torch

from teaser_torch import Svdd, SvddHead
from teaser_torch.model.goals.evidence import Evidence
from teaser_torch.model.goals.expectation import SOFTNESS
from teaser_torch.model.goals.goal import Goal
from teaser_torch.model.goals.outcome import harmonic_mean, outcome
from teaser_torch.model.goals.targets import Targets
from teaser_torch.model.layout import Layout


def problem(dtype=torch.float64):
    labels = torch.arange(9) % 3
    return (torch.randn(4, 9, 3) + torch.eye(3)[labels]).cumsum(0).to(dtype), labels


def test_the_loss_is_minus_the_expected_harmonic_mean():
    (logits, labels), head = problem(), SvddHead(4, 3, snapshots=[1, 2, 6, 10])
    stop, accuracy, earliness = (head(logits) / SOFTNESS).sigmoid(), 0, 0
    for series, label in enumerate(labels):
        running = 1
        for snapshot, end in enumerate([1, 2, 6, 10]):
            here = running * (1 if end == 10 else stop[snapshot, series])
            accuracy += here * logits[snapshot, series].softmax(0)[label] / 9
            earliness += here * end / 10 / 9
            running -= here
    torch.testing.assert_close(head.loss(logits, labels), -2 / (1 / accuracy + 1 / (1 - earliness)))
    assert torch.autograd.gradcheck(lambda x: head.loss(x, labels), logits.requires_grad_())


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float32, torch.float64])
def test_any_float_dtype_with_gradients_to_both(dtype):
    (logits, labels), head = problem(dtype), SvddHead(4, 3)
    loss = head.loss(logits.requires_grad_(), labels)
    loss.backward()
    assert loss.dtype == head(logits).dtype == dtype
    assert loss.item() == pytest.approx(head.loss(logits.double(), labels).item(), abs=0.01)
    for gradient in (logits.grad, *(parameter.grad for parameter in head.parameters())):
        assert gradient.isfinite().all()
        assert gradient.any()


def test_it_is_the_default_master(fitted):
    model = fitted()._model
    head, evidence = SvddHead(6, 3, model.layout.snapshots).double(), model.evidence
    head.load_state_dict(model.masters.head.state_dict())
    expected = model.masters(evidence.probabilities, evidence.previous)
    torch.testing.assert_close(head(evidence.probabilities.log()), expected)


def test_wrong_shapes_are_named():
    logits, labels = problem()
    with pytest.raises(ValueError, match=r"\(4, any, 3\), not \(9, 4, 3\)"):
        SvddHead(4, 3)(logits.transpose(0, 1))
    with pytest.raises(ValueError, match="one class number for each series"):
        SvddHead(4, 3).loss(logits, labels[:5])


def test_the_head_waits_out_snapshots_that_are_sure_and_wrong():
    """No sphere alone can: the first predictions are the surest, and say nothing."""
    labels, ends = torch.arange(400) % 2, (1, 2, 3, 4, 6, 9, 50, 100)
    logits = 2 * torch.eye(2).double()[labels] + torch.randn(8, 400, 2)
    logits[:4] = 3 * torch.eye(2)[torch.randint(2, (400,))]
    lengths = torch.full((400,), 100)
    evidence = Evidence(logits.softmax(-1), Targets.plain(labels, 2), lengths, torch.tensor(ends))
    masters = Svdd().build(Layout(ends, 1, 2, "none", 1.0))
    masters.tune(evidence, Goal())
    result = outcome(masters(evidence.probabilities, evidence.previous) >= 0, evidence)
    assert harmonic_mean(result.accuracy, result.earliness) > 0.9


def test_the_loss_compiles_as_one_graph():
    (logits, labels), head = problem(torch.float32), SvddHead(4, 3)
    arguments = logits.requires_grad_(), labels, torch.tensor([1.0, 2.0, 0.5])
    losses = [
        f(*arguments)
        for f in (head.loss, torch.compile(head.loss, fullgraph=True, backend="aot_eager"))
    ]
    torch.testing.assert_close(*losses)
    torch.testing.assert_close(*(torch.autograd.grad(loss, logits) for loss in losses))
