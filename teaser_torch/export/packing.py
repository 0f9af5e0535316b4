"""From a trained model's tensors to the arrays that the C runtime reads."""

import copy

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from teaser_torch.model.conditioning import Conditioning
from teaser_torch.model.masters.head import distances
from teaser_torch.model.masters.svdd import SvddMasters
from teaser_torch.model.masters.threshold import ThresholdMasters
from teaser_torch.model.slaves.dilated_weasel import DilatedWeaselSlaves
from teaser_torch.model.summaries.waves import SummaryWaves
from teaser_torch.model.teaser import Teaser
from teaser_torch.model.words.dilated import DilatedWords
from teaser_torch.native.runtime import structures
from teaser_torch.native.runtime.structures import BLOCK
from teaser_torch.ops.signals import ONES
from teaser_torch.ops.spelling import FIRST_TAP
from teaser_torch.ops.waves import SUMMARIES_PER_WAVE

NO_SUCH_SLAVE = (
    "its slave is {!r}, and the C runtime has only 'dilated_weasel' and 'tiny'. "
    "Train it with one of those"
)
_MOST_WEIGHTS = 2**31 - 1  # the runtime's offsets have 32 bits
_INT8_LEVELS = 127
_LIMIT = 1e36  # of a conditioned value, so that its sums over a window fit in float32


def why_unsupported(model: Teaser) -> str | None:
    """Why the runtime cannot run this model, or None if it can."""
    if type(model.slaves) is not DilatedWeaselSlaves:
        return NO_SUCH_SLAVE.format(model.slave.name())
    has_known_master = type(model.masters) in (SvddMasters, ThresholdMasters)
    if not has_known_master and not model.has_fixed_rule:
        return (
            f"its master is {model.master.name()!r}, and the C runtime has only 'svdd' and "
            "'threshold'. Train it with one of those"
        )
    if model.slaves.logistic.weight.numel() > _MOST_WEIGHTS:
        return f"it has over {_MOST_WEIGHTS:,} weights. Train it with slave='tiny'"
    return None


def pack_classifier(
    model: Teaser, info: structures.Info | None = None, int8: bool = False
) -> structures.Classifier:
    """The whole model, or a ValueError that says why the runtime cannot run it."""
    if reason := why_unsupported(model):
        raise ValueError(f"This model cannot be exported: {reason}.")
    info = info or structures.Info(model.layout.n_channels, model.layout.n_classes)
    slave, prior = _pack_slave(model, int8), flat(model.prior, np.float64)
    costs = (model.choice.matrix, model.choice.weights) if len(model.choice.errors) else ()
    choice = structures.Choice(*(flat(one, np.float64) for one in costs))
    return structures.Classifier(info, slave, choice, _pack_master(model), prior)


def _pack_slave(model: Teaser, int8: bool) -> structures.Slave:
    """Conditioning, slaves and calibration: everything from raw points to probabilities."""
    layout, slaves = model.layout, _slaves(model)
    return structures.Slave(
        layout.n_channels,
        layout.n_classes,
        layout.n_snapshots,
        flat(layout.snapshots, np.int32),
        pack_conditioning(model.conditioning, _LIMIT),
        pack_words(slaves.words),
        _pack_waves(slaves.waves) if slaves.waves else structures.Waves(),
        _pack_logistic(model, int8),
    )


def pack_conditioning(conditioning: Conditioning, limit: float) -> structures.Conditioning:
    """`limit` is the magnitude at which conditioned values are cut off."""
    is_relative = conditioning.from_first_point
    scale = torch.ones_like(conditioning.scale) if is_relative else conditioning.scale
    mean = flat(conditioning.mean, np.float64)
    return structures.Conditioning(int(is_relative), limit, mean, flat(scale, np.float64))


def with_int8_weights(model: Teaser) -> Teaser:
    """A copy of the model that computes with the weights of an int8 export."""
    slaves = _slaves(model)
    shared = (model.record, model.fingerprints, slaves.words)
    rounded = copy.deepcopy(model, {id(part): part for part in shared})
    for snapshot in _weights_in_use(rounded):
        for weight in snapshot:
            round_to_int8(weight)
    return rounded


def _slaves(model: Teaser) -> DilatedWeaselSlaves:
    assert isinstance(model.slaves, DilatedWeaselSlaves)
    return model.slaves


def pack_words(words: DilatedWords) -> structures.Words:
    """The runtime numbers extractors by span, and wants relative groups together by source."""
    signal, lag, span = (x.cpu().numpy() for x in (words.signal, words.lag, words.span))
    source, is_relative = signal[:, FIRST_TAP], signal[:, 0] != ONES * 2 * words.layout.n_channels
    dilation = lag[:, FIRST_TAP + 1] if words.max_taps > 1 else np.ones_like(source)
    groups = np.lexsort((source, is_relative))
    by_span = words.extractors.by_span.cpu().numpy()
    in_bag = by_span.argsort().reshape(words.n_groups, -1)
    shape = (words.n_groups, words.group_size, words.word_length, -1)
    filters = words.filters.cpu().numpy().reshape(shape)

    blocks = []
    for group in groups:
        order = in_bag[group].argsort()
        n_taps = (span.reshape(in_bag.shape)[group, order] - 1) // dilation[group] + 1
        letters = filters[group, order].reshape(-1, filters.shape[-1])
        n_rows = FIRST_TAP + n_taps.repeat(words.word_length)
        for start in range(0, len(letters), BLOCK):
            block = letters[start : start + BLOCK, : n_rows[start : start + BLOCK].max()]
            blocks.append(np.pad(block, ((0, BLOCK - len(block)), (0, 0))).T)
    block_rows = np.array([len(block) for block in blocks]).reshape(words.n_groups, -1)
    return structures.Words(
        words.n_groups,
        words.group_size,
        words.word_length,
        int(block_rows.max()),
        flat(source[groups], np.int32),
        flat(is_relative[groups], np.int32),
        flat(dilation[groups], np.int32),
        _offsets(BLOCK * block_rows.sum(1)),
        flat(block_rows, np.int32),
        flat(np.concatenate(blocks), np.float32),
        flat(np.sort(in_bag[groups]), np.int32),
        flat(span[by_span], np.int32),
    )


def _pack_waves(waves: SummaryWaves) -> structures.Waves:
    frequencies = waves.frequencies.T.cpu().numpy()
    read = np.argsort(frequencies == 0, kind="stable")[:, :SUMMARIES_PER_WAVE]
    padding = ((0, 0), (0, SUMMARIES_PER_WAVE - read.shape[1]))
    return structures.Waves(
        len(waves.chosen),
        waves.n_waves,
        flat(waves.chosen, np.int32),
        flat(waves.median, np.float32),
        flat(waves.steepness, np.float32),
        flat(waves.gain, np.float32),
        flat(np.pad(read, padding), np.int32),
        flat(np.pad(np.take_along_axis(frequencies, read, 1), padding), np.float32),
    )


def _weights_in_use(model: Teaser) -> list[tuple[Tensor, Tensor]]:
    """For each snapshot, (row, feature) views of the words that fit in it and of the waves."""
    slaves, words = _slaves(model), _slaves(model).words
    n_extractors = (words.span <= model.layout.ends(model.device)[:, None]).sum(1).tolist()
    return [
        (weight[:, : n << words.word_length], weight[:, slaves.n_words :])
        for weight, n in zip(slaves.logistic.weight, n_extractors, strict=True)
    ]


def in_steps(weight: Tensor, int8: bool) -> tuple[Tensor, Tensor]:
    """(output, input) weights as multiples of an (output, 1) step: whole ones if `int8`."""
    if not int8:
        return weight, weight.new_ones(len(weight), 1)
    largest = pad(weight.abs(), (0, 1)).amax(1, keepdim=True)
    step = (largest / _INT8_LEVELS).clamp_min(torch.finfo(torch.float32).tiny)
    return (weight / step).round(), step


def round_to_int8(weight: Tensor) -> None:
    """Give (output, input) weights the values that they have in an int8 export."""
    weight.copy_(torch.mul(*in_steps(weight, int8=True)))


def pack_weights(parts: list[Tensor], int8: bool) -> structures.Weights:
    """Results of `in_steps`, one after the other."""
    joined = flat(torch.cat([part.flatten() for part in parts]), np.int8 if int8 else np.float32)
    return structures.Weights(rounded=joined) if int8 else structures.Weights(exact=joined)


def _pack_logistic(model: Teaser, int8: bool) -> structures.Logistic:
    """The calibration is folded into the factors and the bias."""
    in_use, rows, factors = _weights_in_use(model), [], []
    for parts in in_use:
        (words, waves), steps = zip(*(in_steps(part, int8) for part in parts), strict=True)
        rows.append(torch.cat([words, waves.unflatten(1, (2, -1)).mT.flatten(1)], 1))
        factors.append(torch.cat(steps, 1).T)
    sharpness, logistic = model.calibration.sharpness, _slaves(model).logistic
    bias = logistic.bias[:, None] * sharpness + model.calibration.bias
    return structures.Logistic(
        logistic.weight.shape[1],
        flat([words.shape[1] for words, _ in in_use], np.int32),
        _offsets(np.array([row.numel() for row in rows])),
        pack_weights(rows, int8),
        flat(torch.stack(factors) * sharpness, np.float32),
        flat(logistic.mixing, np.float32) if len(logistic.mixing) else None,
        flat(bias, np.float64),
    )


def _pack_master(model: Teaser) -> structures.Master:
    """Every supported rule is a sphere around certainty, with a radius by snapshot and class."""
    layout, masters = model.layout, model.masters
    eye = torch.eye(layout.n_classes, dtype=torch.float64, device=model.device)
    certain, metric = eye.expand(layout.n_snapshots, -1, -1), eye.new_zeros(4)
    if model.has_fixed_rule:
        pass  # its score is the same at any distance
    elif isinstance(masters, SvddMasters):
        metric[:3] = masters.head.log_metric.softmax(-1)
        metric[3] = distances(eye.new_zeros(1, 1, 3), masters.head.log_metric).square().sum()
    elif isinstance(masters, ThresholdMasters):
        metric[("probability", "margin").index(masters.settings.measure)] = 1
    radius = model.score(certain, certain) + metric[3].sqrt()
    return structures.Master(
        int(model.stopping.streak),
        float(model.stopping.threshold),
        flat(radius, np.float64),
        flat(metric, np.float64),
    )


def _offsets(sizes: np.ndarray) -> np.ndarray:
    return flat(sizes.cumsum() - sizes, np.int32)


def flat(values: Tensor | np.ndarray | list | tuple, dtype: type) -> np.ndarray:
    """A flat copy on the host, aligned so that no vector of it lies across two cache lines."""
    on_host = values.detach().cpu().numpy() if isinstance(values, Tensor) else values
    return torch.from_numpy(np.array(on_host, dtype, order="C").ravel()).clone().numpy()
