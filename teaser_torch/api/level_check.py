"""The warning for data whose class lies in a level or scale that the model was told to ignore."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import one_hot

from teaser_torch.data.series import Series
from teaser_torch.data.user_warnings import warn
from teaser_torch.model.draws import Draws
from teaser_torch.model.goals.targets import Targets
from teaser_torch.model.teaser import Teaser

_MOST_SERIES, _MOST_POINTS = 400, 2**21
_MOMENTS = (0.05, 0.1, 0.25, 0.5)  # of the horizon: when the level is compared with the slaves
_CLEAR_LEAD = 0.12  # in mean recall
_STANDARD_ERRORS = 2.5
_ABOVE_CHANCE = 0.15  # of the way from guessing to perfection
_N_FOLDS = 5
_ALIKE = 0.05  # of a typical deviation: means or deviations that differ by less were standardised


def warn_if_level_matters(
    model: Teaser, series: Series, codes: np.ndarray, groups: np.ndarray
) -> None:
    """Warn if, early on, level and scale alone name the classes clearly better than the slaves."""
    layout = model.layout
    if layout.normalize != "prefix" or model.has_fixed_rule:
        return None
    size = min(_MOST_SERIES, max(20, _MOST_POINTS // (series.n_channels * series.longest)))
    some = series.sample(size, 0)
    points = series.subset(some).points(series.longest).to(model.device)
    if were_standardised(points):
        return None
    labels, groups_of = (torch.tensor(a[some], device=model.device) for a in (codes, groups))
    targets, evidence = Targets(labels, groups_of, model.prior, len(some)), model.plain_evidence
    # The slaves are read with even odds, as the level is.
    guesses = (evidence.probabilities / evidence.targets.shares).argmax(-1)
    recalls = (guesses == evidence.labels).double() @ evidence.class_means
    by_shape = recalls[:, ~evidence.absent].mean(1).tolist()
    counts = targets.counts[targets.counts > 0]
    n_balanced, chance = float(len(counts) ** 2 / counts.reciprocal().sum()), 1 / len(counts)
    ends = np.array(layout.snapshots)
    for snapshot in sorted({np.abs(ends - moment * ends[-1]).argmin() for moment in _MOMENTS}):
        end, shape = layout.snapshots[snapshot], by_shape[snapshot]
        level = float(recall_by_level(points[..., :end], targets))
        variance = max(0, level * (1 - level) + shape * (1 - shape))  # a recall may round above 1
        error = (variance / n_balanced) ** 0.5
        # Held out, slaves that know nothing can fall below chance, which is no lead of the level's.
        leads = level - max(shape, chance) >= max(_CLEAR_LEAD, _STANDARD_ERRORS * error)
        if leads and level - chance >= _ABOVE_CHANCE * (1 - chance):
            return warn(
                f"Level or scale carries the class: by point {end} they alone name {level:.0%} "
                f"of each class on average, and this model, which ignores them, names {shape:.0%}. "
                'Set normalize="none" to use them.'
            )
    return None


def were_standardised(points: Tensor) -> bool:
    """Whether (series, channel, time) series were z-normalised whole, by channel or jointly.

    The level of a prefix then betrays later points, and must stay hidden.
    """
    for whole in (points, points.flatten(1)[:, None]):
        mean, deviation = _moments(whole)
        # `nanmedian` raises on a GPU under torch's deterministic mode.
        level, typical = (x.nanquantile(0.5, 0, interpolation="lower") for x in (mean, deviation))
        gaps = (mean - level).abs().maximum((deviation - typical).abs())
        if (gaps <= _ALIKE * typical).double().mean() >= 0.9:
            return True
    return False


def recall_by_level(prefixes: Tensor, targets: Targets) -> Tensor:
    """The mean recall, out of fold, of a classifier that sees each channel's mean and deviation.

    It is a Gaussian naive Bayes on their ranks, with one variance for all classes.

    Args:
        prefixes: (series, channel, time) raw points.
    """
    features = torch.cat(_moments(prefixes), 1).nan_to_num().T.contiguous()
    ranks = torch.searchsorted(features.sort().values, features).T.double() / len(targets)
    members = one_hot(targets.labels, len(targets.shares)).double()
    held_out = targets.folds(Draws(0, prefixes.device), _N_FOLDS)
    trains = (~held_out)[..., None] * members  # (fold, series, class)
    counts = trains.sum(1)[..., None]
    centres = trains.mT @ ranks / counts.clamp_min(1)
    residuals = (ranks - trains @ centres) * ~held_out[..., None]
    spread = (residuals.square().mean(1, keepdim=True) + 1e-3).sqrt()
    distances = torch.cdist(ranks / spread, centres / spread).masked_fill(counts.mT == 0, torch.inf)
    correct = ((distances.argmin(-1) == targets.labels) & held_out).any(0)
    return (correct.double() @ members / targets.counts).nanmean()


def _moments(points: Tensor) -> tuple[Tensor, Tensor]:
    """The (series, channel) means and deviations."""
    mean = points.nanmean(-1)
    return mean, (points - mean[..., None]).square().nanmean(-1).sqrt()
