"""Checks that a network has the right shape, and that no output depends on a later point."""

import torch
from torch import Tensor, nn

from teaser_torch.model.draws import seeded
from teaser_torch.model.layout import Layout
from teaser_torch.model.slaves.copying import copy_network
from teaser_torch.ops.precision import full_precision, rounds_convolutions

_N_SERIES = 3
_TOLERANCE, _TOLERANCE_IF_ROUNDED = 1e-4, 2e-2  # of the largest logit
_CONTRACT = (
    "A network maps (series, channel, time) to (series, class, time) logits, at any length. For a "
    "detector, the last class is the background"
)


def run(module: nn.Module, points: Tensor, n_classes: int) -> Tensor:
    """The network's logits, or a refusal that says what is wrong with them."""
    try:
        logits = module(points)
    except Exception as error:
        raise ValueError(
            f"The network fails on input of shape {tuple(points.shape)}: {error}. {_CONTRACT}."
        ) from error
    wanted = (len(points), n_classes, points.shape[-1])
    if not isinstance(logits, Tensor) or logits.shape != wanted:
        got = (
            f"shape {tuple(logits.shape)}" if isinstance(logits, Tensor) else type(logits).__name__
        )
        raise ValueError(
            f"For input of shape {tuple(points.shape)} the network must return shape {wanted}, "
            f"not {got}. {_CONTRACT}."
        )
    return logits


def check_causal(module: nn.Module, layout: Layout, device: torch.device, shake: bool) -> None:
    """Refuse a network whose output changes with points after a snapshot, or with other series.

    The network is on `device`, and is left as it is. `shake` adds noise to the weights of a copy,
    since untrained ones may be zero and hide the fault.
    """
    with torch.no_grad(), seeded(0, device), full_precision(device):
        module = copy_network(module).eval()
        for parameter in module.parameters() if shake else ():
            if parameter.is_floating_point():
                parameter.add_(torch.randn_like(parameter), alpha=0.02)
        shape = (2, _N_SERIES, layout.n_channels, layout.horizon)
        points, other = torch.randn(shape, dtype=torch.float32, device=device)
        logits = run(module, points, layout.n_classes)
        if not logits.isfinite().all():
            raise ValueError("The network's logits are not finite, even for plain noise.")
        if _differ(run(module, points, layout.n_classes), logits):
            raise ValueError("The network gives other logits each time, even in eval mode.")
        if _differ(run(module, points[:1], layout.n_classes), logits[:1]):
            raise ValueError(
                "The network's logits for a series depend on the other series in its batch, even "
                "in eval mode. A recurrent layer may need batch_first=True."
            )
        for cut in layout.snapshots[:-1]:
            changed = torch.cat([points[..., :cut], 3 * other[..., cut:] + 1], -1)
            for seen in (changed, points[..., :cut]):
                if _differ(run(module, seen, layout.n_classes)[..., :cut], logits[..., :cut]):
                    raise ValueError(
                        f"The network looks ahead: its logits for the first {cut} points change "
                        "with later points. Pad convolutions on the left only, use no backward "
                        "recurrence, mask attention, and do not pool or normalise over time."
                    )


def _differ(logits: Tensor, expected: Tensor) -> bool:
    tolerance = _TOLERANCE_IF_ROUNDED if rounds_convolutions(logits.device) else _TOLERANCE
    return not bool((logits - expected).abs().max() <= tolerance * expected.abs().max() + 1e-7)
