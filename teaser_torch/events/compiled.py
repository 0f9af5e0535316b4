"""From a detector's scorer and alarm rule to the arrays that the C runtime reads."""

import copy
import math
from typing import cast
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from torch import Tensor, nn

from teaser_torch.events.alarms import CALM_ODDS, PRIOR_WEIGHT, AlarmRule
from teaser_torch.events.scorers import summaries
from teaser_torch.events.scorers.bags import BAG_MEMORIES, LEAST_SHARE
from teaser_torch.events.scorers.base import MAX_ODDS, Scorer
from teaser_torch.events.scorers.candidates import CandidateScorer
from teaser_torch.events.scorers.experts import VALUE_LIMITS, ExpertScorer, Layer
from teaser_torch.events.scorers.steadying import Steadying
from teaser_torch.export.packing import (
    NO_SUCH_SLAVE,
    flat,
    in_steps,
    pack_conditioning,
    pack_weights,
    pack_words,
    round_to_int8,
)
from teaser_torch.model.modes import own_modes
from teaser_torch.native.runtime import structures

_N_VIEWS = 3
_latest: WeakKeyDictionary[Scorer, tuple[Tensor, AlarmRule, structures.Detector]] = (
    WeakKeyDictionary()
)


def packed_once(scorer: Scorer, rule: AlarmRule) -> structures.Detector:
    """One packed copy for all streams, until the rule changes or training writes new weights."""
    weight, known = _layers(_experts(scorer).outputs)[0].weight, _latest.get(scorer)
    if known is None or known[0] is not weight or known[1] != rule:
        with own_modes(scorer.device):
            known = _latest[scorer] = weight, rule, pack_detector(scorer, rule)
    return known[2]


def pack_detector(
    scorer: Scorer, rule: AlarmRule, info: structures.Info | None = None, int8: bool = False
) -> structures.Detector:
    """The whole detector, or a ValueError that says why the runtime cannot run it."""
    scorer, layout = _experts(scorer), scorer.layout
    experts = [
        structures.Expert(*(_pack_layer(one.weight, one.bias, int8) for one in layers))
        for layers in zip(_layers(scorer.hidden), _layers(scorer.outputs)[1:], strict=True)
    ]
    spectrum, contrast, level = experts + [structures.Expert()] * (_N_VIEWS - len(experts))
    return structures.Detector(
        info or structures.Info(layout.n_channels, layout.n_classes - 1),
        scorer.grid.stride,
        scorer.reach,
        MAX_ODDS,
        flat(scorer.shares, np.float64),
        flat(scorer.lengths, np.float64),
        pack_conditioning(scorer.conditioning, VALUE_LIMITS[layout.normalize]),
        _pack_steadying(scorer.steadying),
        _pack_bags(scorer, int8),
        _pack_views(scorer),
        spectrum,
        contrast,
        level,
        _pack_rule(rule),
    )


def with_int8_weights(scorer: Scorer) -> ExpertScorer:
    """A copy of the scorer that computes with the weights of an int8 export."""
    rounded = copy.deepcopy(_experts(scorer))
    for layer in (*rounded.hidden, *rounded.outputs):
        round_to_int8(layer.weight.T)
    return rounded


def count_changes(alarms: pd.DataFrame, others: pd.DataFrame) -> tuple[int, int]:
    """The alarms that are moved, renamed, lost or new in `others`, and the alarms compared."""
    ours, theirs = (
        set(one[["recording", "time", "label"]].itertuples(index=False)) for one in (alarms, others)
    )
    n_compared = max(len(ours), len(theirs))
    return n_compared - len(ours & theirs), n_compared


def tensor_state(scorer: Scorer, states: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The C runtime's states as the tensor path names them, and its (stream, channel, time) points
    that wait for their stride to end."""
    scorer = _experts(scorer)
    words, reach = scorer.bags.words, scorer.reach
    scale = pack_conditioning(scorer.conditioning, 0).scale
    raw = (states["values"] * scale + states["origin"][:, None]).swapaxes(1, 2)
    # The tensor path keeps waiting points at the end of their room, and stops at the latest tick.
    latest = np.arange(scorer.grid.stride) + states["n_waiting"][:, None, None]
    waiting = np.take_along_axis(raw, (latest + reach - scorer.grid.stride).clip(0), 2)
    values = np.where(states["age"][:, None, None], states["values"][:, :reach], np.nan)
    bags = states["bags"].reshape(len(states), len(BAG_MEMORIES), words.n_extractors, -1)
    state = {
        name: states[name] for name in ("recent", "background", "contrasts", "smoothed", "n_low")
    }
    last = raw[..., reach - 1]
    if len(scorer.steadying.limits):
        state |= {name: states[name] for name in ("peaks", "unsteadied")}
        state["steadied"] = states["values"][:, reach - 1]
        last = states["unsteadied"] * scale + states["origin"]
    return state | {
        "first": states["origin"],
        "last": last,
        "values": values.swapaxes(1, 2),
        "cells": states["cells"][:, 1:],
        "bags": bags[:, :, words.extractors.by_span.argsort().cpu().numpy()],
        "calm": np.stack([states["calm"], states["calm_total"]], 1),
        "armed": states["tick"]["is_armed"],
    }, waiting


def _experts(scorer: Scorer) -> ExpertScorer:
    if type(scorer) is ExpertScorer:
        return scorer
    reason = NO_SUCH_SLAVE.format(scorer.slave.name())
    if isinstance(scorer, CandidateScorer):
        reason = (
            "it was trained by an earlier release, whose method the C runtime lacks. Fit it again"
        )
    raise ValueError(f"This detector cannot be exported: {reason}.")


def _layers(layers: nn.ModuleList) -> list[Layer]:
    return cast(list[Layer], list(layers))


def _pack_layer(weight: Tensor, bias: Tensor, int8: bool) -> structures.Layer:
    """From (input, output) weights."""
    steps, step = in_steps(weight.T, int8)
    weights, factor = pack_weights([steps], int8), flat(step, np.float32)
    return structures.Layer(len(weight), len(bias), weights, factor, flat(bias, np.float32))


def _pack_bags(scorer: ExpertScorer, int8: bool) -> structures.Bags:
    words, output = scorer.bags.words, _layers(scorer.outputs)[0]
    by_extractor = output.weight.unflatten(0, (len(BAG_MEMORIES), words.n_extractors, -1))
    weight = by_extractor[:, words.extractors.by_span].flatten(0, 2)
    return structures.Bags(
        len(BAG_MEMORIES),
        LEAST_SHARE,
        flat([_keep(memory * scorer.grid.window_ticks) for memory in BAG_MEMORIES], np.float64),
        pack_words(words),
        _pack_layer(weight, output.bias, int8),
    )


def _pack_steadying(steadying: Steadying) -> structures.Steadying:
    if not len(steadying.limits):
        return structures.Steadying(0, 0, None)
    limits = flat(steadying.limits, np.float64)
    return structures.Steadying(steadying.n_peaks, _keep(steadying.memory), limits)


def _pack_views(scorer: ExpertScorer) -> structures.Views:
    views, window = scorer.summaries, scorer.grid.window_ticks
    return structures.Views(
        len(views.lags),
        len(summaries.MEMORIES),
        len(views.edges) - 1,
        views.n_contrasted,
        _keep(summaries.BACKGROUND_MEMORY * window),
        summaries.FLOOR_SHARE,
        summaries.LEAST_VARIANCE,
        summaries.LEAST_NOVELTY,
        summaries.SWAMPING,
        window,
        flat(views.lags, np.int32),
        flat(views.edges, np.int32),
        flat([_keep(memory * window) for memory in summaries.MEMORIES], np.float64),
        flat(views.floor, np.float64),
    )


def _pack_rule(rule: AlarmRule) -> structures.Rule:
    return structures.Rule(
        rule.quiet,
        rule.threshold,
        rule.release,
        _keep(rule.smoothing),
        rule.following,
        rule.usual,
        _keep(rule.memory),
        CALM_ODDS,
        PRIOR_WEIGHT,
        rule.ending,
    )


def _keep(memory: float) -> float:
    """The share of a running mean's sum that outlasts a tick, for a memory in ticks."""
    return math.exp(-1 / memory) if memory else 0.0
