"""A file with a sound checksum may still hold tensors that do not fit, which C must never see."""

from pathlib import Path

import pytest
import torch

from teaser_torch import EventDetector, TeaserClassifier

SAVED = Path(__file__).with_name("saved")
READ_BY_C = ("words.", "waves.", "logistic.", "conditioning.", "calibration.", "prior")
READ_BY_C += ("hidden.", "outputs.", "floor", "shares", "lengths")


def faults(tensor):
    for axis in range(tensor.ndim):
        yield torch.cat([tensor, tensor], axis)
        yield tensor.narrow(axis, 0, tensor.shape[axis] - 1)
    for wrong in (-1, 10**6) if tensor.dtype == torch.long else ():
        yield tensor.index_fill(-1, torch.tensor(tensor.shape[-1] - 1), wrong)


@pytest.mark.parametrize(
    ("name", "kind"), [("weighted", TeaserClassifier), ("detector", EventDetector)]
)
def test_each_wrong_size_or_index_is_refused_on_loading(name, kind):
    content = torch.load(SAVED / f"format_3_{name}.pt")
    state, n_tried = content["model"]["state"], 0
    kind._from_content(content, "it", "cpu", None)
    for key in [
        key for key in state if any(map(key.__contains__, READ_BY_C)) and "record" not in key
    ]:
        for fault in faults(state[key]):
            damaged = content | {"model": content["model"] | {"state": state | {key: fault}}}
            with pytest.raises(ValueError, match="it is a damaged"):
                kind._from_content(damaged, "it", "cpu", None)
            n_tried += 1
    assert n_tried > 50
    classes = content["classes"] | {"values": content["classes"]["values"][1:]}
    with pytest.raises(ValueError, match="number of labels"):
        kind._from_content(content | {"classes": classes}, "it", "cpu", None)
