"""The default slaves' words and waves, blended with small causal networks."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from teaser_torch.model.draws import Draws
from teaser_torch.model.goals.targets import Targets
from teaser_torch.model.layout import Layout
from teaser_torch.model.slaves.bag_learner import BagLearner
from teaser_torch.model.slaves.dilated_weasel import DilatedWeaselSlaves
from teaser_torch.model.slaves.learner import BatchPlan
from teaser_torch.model.slaves.pyramid import Pyramid
from teaser_torch.model.slaves.settings import Hybrid
from teaser_torch.model.summaries.waves import SummaryWaves
from teaser_torch.ops.precision import full_precision
from teaser_torch.ops.signals import no_sums, running_statistics, with_differences
from teaser_torch.ops.sizes import chunks
from teaser_torch.ops.summaries import N_SUMMARIES
from teaser_torch.ops.waves import SUMMARIES_PER_WAVE, tame

_N_OF_BAGS = 4  # tensors in the memory of the words and waves; the last two are the cells
_OPTIONS = {  # of Adam, for the networks
    "lr": 0.02,
    "betas": (0.9, 0.98),
    "weight_decay": 0.3,
    "decoupled_weight_decay": True,
    "warm_up": 0.1,
}


class HybridSlaves(DilatedWeaselSlaves):
    """Adds the logits of each member's network to those of the words and waves."""

    remedy = "Lower n_snapshots, or the slave's n_extractors, n_units or batch_size"
    settings: Hybrid
    waves: SummaryWaves
    steepness: Tensor  # (source, 1), one over each one's root mean square in training
    share: Tensor  # (snapshot, 1, 1), the weight of each network's logits

    def __init__(self, settings: Hybrid, layout: Layout) -> None:
        super().__init__(settings, layout, "steepness", "share")
        n_sources = 2 * layout.n_channels
        self.n_inputs = n_sources if layout.normalize == "prefix" else 2 * n_sources
        self.n_summaries = min(n_sources * N_SUMMARIES, settings.n_waves * SUMMARIES_PER_WAVE)
        self.networks: Any = nn.ModuleList()

    def new_network(self) -> Pyramid:
        return Pyramid(self.layout, self.n_inputs, self.n_summaries, self.settings.n_units)

    def forward(self, values: Tensor, lengths: Tensor) -> Tensor:
        logits = super().forward(values, lengths)
        for part in self._parts(len(values), self.layout.horizon, values.device):
            for network in self.networks:
                own = self.read_whole(network, values[part], lengths[part])
                logits[:, part] += self.share * own.mT
        return logits

    def prepare(self, values: Tensor, lengths: Tensor, draws: Draws) -> None:
        super().prepare(values, lengths, draws)
        is_there = torch.arange(values.shape[-1], device=values.device) < lengths[:, None, None]
        squares = torch.where(is_there, with_differences(values), 0).square().sum((0, 2))
        self.steepness = torch.where(squares > 0, lengths.sum() / squares, 0).sqrt()[:, None]

    def read_whole(self, network: Pyramid, values: Tensor, lengths: Tensor) -> Tensor:
        """A network's (snapshot, class, series) logits for whole series."""
        rows = torch.arange(len(values), device=values.device)
        at = slice(0, self.layout.n_snapshots)
        with full_precision(values.device):
            inputs = self._inputs(values, lengths, 0, no_sums(len(values), values))
            summaries = self._summaries(values, lengths, rows, at, [])
        memory = network.new_memory(len(values))
        return network(inputs, summaries, lengths, at, memory)[0].float()

    def check_sizes(self) -> None:
        super().check_sizes()
        layout = self.layout
        self.require_shapes(steepness=(2 * layout.n_channels, 1), share=(layout.n_snapshots, 1, 1))

    def learner(self, n_series: int, roomiest_batch: int, seed: int) -> "HybridLearner":
        return HybridLearner(self, n_series, roomiest_batch, seed)

    spare_learner = learner

    def new_memory(self, n_series: int, like: Tensor) -> list[Tensor]:
        """After that of the words and waves: the inputs' running sums, and each network's own."""
        own = (tensor for network in self.networks for tensor in network.new_memory(n_series))
        return [*super().new_memory(n_series, like), no_sums(n_series, like), *own]

    def advance_through(
        self, values: Tensor, lengths: Tensor, rows: Tensor, at: slice, memory: list[Tensor]
    ) -> Tensor:
        of_bags, (sums, *of_networks) = memory[:_N_OF_BAGS], memory[_N_OF_BAGS:]
        logits = super().advance_through(values, lengths, rows, at, of_bags)
        start, stop = (0, *self.layout.snapshots)[at.start], self.layout.snapshots[at.stop - 1]
        shares = chunks(len(of_networks), len(of_networks) // len(self.networks))
        for part in self._parts(len(rows), stop - start, rows.device):
            some = rows[part]
            stretch, own_sums = values[some, :, max(0, start - 1) : stop], sums[some]
            inputs, sums[some] = self._inputs(stretch, lengths[some], start, own_sums), own_sums
            summaries = self._summaries(values, lengths, some, at, of_bags[2:])
            for network, own in zip(self.networks, shares, strict=True):
                before = [tensor[some] for tensor in of_networks[own]]
                added, after = network(inputs, summaries, lengths[some], at, before)
                logits[:, part] += self.share[at] * added.mT
                for tensor, updated in zip(of_networks[own], after, strict=True):
                    tensor[some] = updated
        return logits

    def can_start_over(self, device: torch.device) -> bool:
        return False

    def network_bytes(self, n_points: int) -> float:
        """About what a network's inputs and activations take, for so many points of one series."""
        layout, share = self.layout, n_points / self.layout.horizon
        per_snapshot = 16 * self.n_summaries + 8 * layout.n_classes
        inputs = 200 * layout.n_channels * layout.horizon + layout.n_snapshots * per_snapshot
        return share * (inputs + Pyramid.activation_bytes(layout, self.settings.n_units))

    def _parts(self, n_rows: int, n_points: int, device: torch.device) -> list[slice]:
        return chunks(n_rows, self.layout.chunk_size(self.network_bytes(n_points) / 4, device))

    def _inputs(self, values: Tensor, lengths: Tensor, start: int, sums: Tensor) -> Tensor:
        """What the networks read: float32 (series, time, input), and 0 after a series' end.

        `values` begin at time 0, or one point before a later `start`. `sums` are updated in place.
        """
        sources = with_differences(values)[..., min(1, start) :]
        mean, deviation = running_statistics(sources, start, sums).chunk(2, 1)
        inputs = torch.where(deviation > 0, (sources - mean) / deviation, 0).float()
        if self.layout.normalize == "none":
            inputs = torch.cat([inputs, 2 * tame(sources, self.steepness)], 1)
        time = torch.arange(start, start + inputs.shape[-1], device=inputs.device)
        return torch.where(time < lengths[:, None, None], inputs, 0).mT

    def _summaries(self, *series: Any) -> Tensor:
        """Padded, since a network is made before the waves have chosen theirs."""
        chosen = self.waves.standardised(*series)
        return pad(chosen, (0, self.n_summaries - chosen.shape[-1]))

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *args: Any) -> None:
        n_networks = sum(f"{prefix}networks.{number}.gain" in state for number in range(2))
        self.networks = nn.ModuleList(self.new_network() for _ in range(n_networks))
        self.networks.requires_grad_(False).to(self.share.device)
        super()._load_from_state_dict(state, prefix, *args)


class HybridLearner(BagLearner):
    """A network is one more expert, with its own loss."""

    slaves: HybridSlaves
    series_to_see, min_steps = 100_000, 1_500

    def plan(self, n_series: int, roomiest_batch: int) -> BatchPlan:
        slaves, plan = self.slaves, super().plan(n_series, roomiest_batch)
        weights = sum(parameter.nbytes for parameter in slaves.new_network().parameters())
        return replace(
            plan,
            n_bytes=plan.n_bytes + 5 * weights,
            bytes_each=plan.bytes_each + slaves.network_bytes(slaves.layout.horizon),
            may_extend=False,
        )

    def allocate(self, resumed: Mapping[str, Tensor]) -> None:
        super().allocate(resumed)
        draws, members = Draws(self.seed, torch.device("cpu")), range(self.batch_plan.n_members)
        self.networks: Any = nn.ModuleList(self.slaves.new_network().draw(draws) for _ in members)

    def optimizer(self, n_series: int, fused: bool) -> torch.optim.Optimizer:
        optimizer = super().optimizer(n_series, fused)
        optimizer.add_param_group({"params": list(self.networks.parameters()), **_OPTIONS})
        return optimizer

    def forward(self, values: Tensor, lengths: Tensor, member: int) -> Tensor:
        own = self.slaves.read_whole(self.networks[member], values, lengths)
        return torch.cat([super().forward(values, lengths, member), own])

    def predict_held_out(self, values: Tensor, lengths: Tensor, member: int) -> Tensor:
        own = self.slaves.read_whole(self.networks[member], values, lengths)
        return torch.cat([super().predict_held_out(values, lengths, member), own[None]])

    def finish(self, held_out_logits: Tensor, targets: Targets | None) -> Tensor:
        blend = self.blend(held_out_logits[:-1], targets, held_out_logits[-1].mT)
        self.slaves.networks = copy.deepcopy(self.networks).requires_grad_(False)
        self.slaves.share = blend.weights[-1, :, None, None] / len(self.networks)
        return blend.logits
