"""The master for slaves that stop by a rule of their own: ECTS, EDSC and RelClass."""

from torch import Tensor

from teaser_torch.baselines.rivals.pointwise import CERTAIN
from teaser_torch.baselines.rivals.settings import Certainty
from teaser_torch.model.layout import Layout
from teaser_torch.model.masters.base import Masters


class CertaintyMasters(Masters):
    """Accepts a prediction whose top probability reaches `CERTAIN`, and learns nothing."""

    max_streak = 1

    def __init__(self, settings: Certainty, layout: Layout) -> None:
        super().__init__()

    def forward(
        self, probabilities: Tensor, previous: Tensor, snapshots: slice = slice(None)
    ) -> Tensor:
        return probabilities.amax(-1) - CERTAIN
