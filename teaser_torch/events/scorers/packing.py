"""A scorer as tensors and plain values, for files and pickles."""

from dataclasses import asdict
from typing import Any

from torch import nn

from teaser_torch.events.scorers.base import Scorer
from teaser_torch.events.scorers.candidates import CandidateScorer
from teaser_torch.events.scorers.experts import ExpertScorer
from teaser_torch.events.scorers.windows import TeaserScorer, WindowScorer
from teaser_torch.storage.model_format import (
    damage_reported,
    pack_model,
    plain,
    unpack_layout,
    unpack_model,
)
from teaser_torch.storage.pickled_model import PickledModel
from teaser_torch.storage.registry import parse_part

_AROUND_A_TEASER = {"windows": WindowScorer, "candidates": CandidateScorer}


def pack_scorer(scorer: Scorer) -> dict[str, Any]:
    if isinstance(scorer, TeaserScorer):
        name = next(name for name, kind in _AROUND_A_TEASER.items() if kind is type(scorer))
        return pack_model(scorer.model) | {"scorer": name, "stride": scorer.grid.stride}
    settings = {"layout": asdict(scorer.layout), "slave": scorer.slave, "scorer": "experts"}
    state = {name: tensor.cpu() for name, tensor in scorer.state_dict().items()}
    return plain(settings) | {"stride": scorer.grid.stride, "state": state}


def unpack_scorer(packed: dict[str, Any], source: object, network: nn.Module | None) -> Scorer:
    """The scorer, on the CPU. `network` is the code for one that was trained with `Network`."""
    if packed.get("scorer") != "experts":
        model = unpack_model(packed, source, network)
        with damage_reported(source):
            return _AROUND_A_TEASER[packed["scorer"]](model, packed["stride"])
    if network is not None:
        raise ValueError(f"{source} was not trained with Network(module), so it takes no network.")
    with damage_reported(source):
        slave = parse_part("slave", packed["slave"])
        scorer = ExpertScorer(unpack_layout(packed["layout"]), slave, packed["stride"])
        scorer.load_state_dict(packed["state"])
        scorer.check_sizes()
    return scorer


class PickledScorer(PickledModel):
    pack, unpack = staticmethod(pack_scorer), staticmethod(unpack_scorer)
