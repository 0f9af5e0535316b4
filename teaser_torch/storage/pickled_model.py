"""The model inside a pickled stream, which goes through the model format as a file's does."""

from dataclasses import dataclass
from typing import Any, ClassVar

import torch

from teaser_torch.model.modes import own_modes
from teaser_torch.model.slaves.copying import portable
from teaser_torch.model.teaser import Teaser
from teaser_torch.storage.migration import content_of_old_pickle
from teaser_torch.storage.model_format import FORMAT_VERSION, pack_model, unpack_model, up_to_date


@dataclass(frozen=True)
class PickledModel:
    """Unpickles as its model: on the same device if there is one, and otherwise on the CPU."""

    model: Any
    pack: ClassVar[Any] = staticmethod(pack_model)
    unpack: ClassVar[Any] = staticmethod(unpack_model)

    def __reduce__(self) -> tuple[Any, ...]:
        content = {"version": FORMAT_VERSION, "model": self.pack(self.model)}
        network = portable(getattr(self.model.slave, "module", None))
        return _reopen, (content, network, str(self.model.device), self.unpack)


def from_old_tree(old: Any) -> Teaser:
    """For a model that a release of format 1 or 2 pickled as a tree of objects."""
    goals = dict.fromkeys(("min_accuracy", "max_earliness", "delay_cost"))  # no stream reads them
    content: dict[str, Any] = content_of_old_pickle({"_model": old} | goals) | {"version": 1}
    if "record.logits" in content["state"]:
        content = {"version": 2, "model": content | {"goal": vars(old.goal)}}
    return _reopen(content, getattr(old.slave, "module", None), str(old.prior.device))


def _reopen(content: dict[str, Any], network: Any, place: str, unpack: Any = unpack_model) -> Any:
    device = torch.device(place)
    if device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count():
        device = torch.device("cpu")
    with own_modes(device):
        packed = up_to_date(content, "The pickle")["model"]
        return unpack(packed, "The pickle", network).to(device)
