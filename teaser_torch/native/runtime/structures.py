"""The structures of teaser_model.h, which explains their fields, with arrays for pointers."""

import ctypes
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

FORMAT = 2
BLOCK = 16
TICK = np.dtype(
    [
        *((name, np.int64) for name in ("time", "start")),
        *((name, np.float64) for name in ("probability", "odds", "progress", "score")),
        ("label", np.int32),
        *((name, np.bool_) for name in ("is_alarm", "is_armed", "is_swamped")),
    ],
    align=True,
)


@dataclass(frozen=True)
class Info:
    n_channels: int
    n_labels: int
    rate: float = 0.0
    channel_names: tuple[str, ...] | None = None
    labels: tuple[str, ...] | None = None


@dataclass(frozen=True)
class Weights:
    exact: np.ndarray | None = None
    rounded: np.ndarray | None = None


@dataclass(frozen=True)
class Conditioning:
    is_relative: int
    limit: float
    mean: np.ndarray
    scale: np.ndarray


@dataclass(frozen=True)
class Words:
    n_groups: int
    group_size: int
    word_length: int
    max_rows: int
    source: np.ndarray
    is_relative: np.ndarray
    dilation: np.ndarray
    first_filter: np.ndarray
    block_rows: np.ndarray
    filters: np.ndarray
    extractor: np.ndarray
    span: np.ndarray

    @property
    def n_words(self) -> int:
        return len(self.span) << self.word_length


@dataclass(frozen=True)
class Waves:
    n_summaries: int = 0
    n_waves: int = 0
    chosen: np.ndarray | None = None
    median: np.ndarray | None = None
    steepness: np.ndarray | None = None
    gain: np.ndarray | None = None
    summary: np.ndarray | None = None
    frequency: np.ndarray | None = None


@dataclass(frozen=True)
class Logistic:
    n_rows: int
    n_words: np.ndarray
    first_weight: np.ndarray
    weights: Weights
    factor: np.ndarray
    mixing: np.ndarray | None
    bias: np.ndarray


@dataclass(frozen=True)
class Slave:
    n_channels: int
    n_classes: int
    n_snapshots: int
    snapshots: np.ndarray
    conditioning: Conditioning
    words: Words
    waves: Waves
    logistic: Logistic


@dataclass(frozen=True)
class Choice:
    errors: np.ndarray | None = None
    weights: np.ndarray | None = None


@dataclass(frozen=True)
class Master:
    streak: int
    threshold: float
    radius: np.ndarray
    metric: np.ndarray


class Model(ABC):
    """A whole model. `kind` is the word for it in the names of the runtime's functions."""

    kind: ClassVar[str]
    info: Info

    @cached_property
    def pointer(self) -> Any:
        """The model as an argument for the runtime's functions. It is valid while `self` lives."""
        return ctypes.pointer(_to_ctypes(self))

    @property
    @abstractmethod
    def state(self) -> np.dtype:
        """One sensor's state. Python must know its size where nothing can be compiled."""


@dataclass(frozen=True)
class Classifier(Model):
    kind = "classifier"

    info: Info
    slave: Slave
    choice: Choice
    master: Master
    prior: np.ndarray

    @cached_property
    def state(self) -> np.dtype:
        """A series' state, as teaser_classifier.c lays it out."""
        slave, words = self.slave, self.slave.words
        n_mixed = 0 if slave.logistic.mixing is None else slave.logistic.n_rows
        counters = ("length", "n_gaps", "n_spelt", "snapshot", "streak", "label", "decided")
        layout = [
            *((name, np.int32) for name in counters),
            ("probabilities", np.float64, (slave.n_classes,)),
            ("previous", np.float64, (slave.n_classes,)),
            ("origin", np.float64, (slave.n_channels,)),
            ("sums", np.float64, (2 * slave.n_channels, 2)),
            ("values", np.float64, (slave.snapshots[-1], slave.n_channels)),
            ("counts", np.float32, (words.n_words,)),
            ("measures", np.float32, (2 * slave.n_channels, 2)),
            ("scratch", np.float32, (max(words.max_rows, slave.waves.n_summaries, n_mixed),)),
        ]
        return np.dtype(layout, align=True)


@dataclass(frozen=True)
class Steadying:
    n_peaks: int
    keep: float
    limits: np.ndarray | None


@dataclass(frozen=True)
class Views:
    n_lags: int
    n_memories: int
    n_stretches: int
    n_contrasted: int
    background_keep: float
    floor_share: float
    least_variance: float
    least_novelty: float
    swamping: float
    n_settling: int
    lags: np.ndarray
    edges: np.ndarray
    keep: np.ndarray
    floor: np.ndarray


@dataclass(frozen=True)
class Layer:
    n_inputs: int = 0
    n_outputs: int = 0
    weights: Weights = field(default_factory=Weights)
    factor: np.ndarray | None = None
    bias: np.ndarray | None = None


@dataclass(frozen=True)
class Expert:
    hidden: Layer = field(default_factory=Layer)
    output: Layer = field(default_factory=Layer)


@dataclass(frozen=True)
class Bags:
    n_memories: int
    least_share: float
    keep: np.ndarray
    words: Words
    output: Layer


@dataclass(frozen=True)
class Rule:
    quiet: int
    threshold: float
    release: float
    smoothing_keep: float
    following: float
    usual: float
    calm_keep: float
    calm_odds: float
    prior_weight: float
    ending: float


@dataclass(frozen=True)
class Detector(Model):
    kind = "detector"

    info: Info
    stride: int
    reach: int
    max_odds: float
    shares: np.ndarray
    lengths: np.ndarray
    conditioning: Conditioning
    steadying: Steadying
    bags: Bags
    views: Views
    spectrum: Expert
    contrast: Expert
    level: Expert
    rule: Rule

    @cached_property
    def state(self) -> np.dtype:
        """A stream's state, as teaser_detector.c lays it out."""
        n, views, words = self.info.n_channels, self.views, self.bags.words
        cell, contrasted = (2 + views.n_lags, n), (views.n_contrasted, n)
        hidden = [expert.hidden for expert in (self.spectrum, self.contrast, self.level)]
        doubles = {
            **dict.fromkeys(("smoothed", "smoothed_total", "calm", "calm_total"), ()),
            "origin": (n,),
            "values": (self.reach + self.stride, n),
            "bag_totals": (self.bags.n_memories,),
            "totals": (views.n_memories + 1,),
            "recent": (views.n_memories, *cell),
            "background": cell,
            "cells": (views.edges[-1], *contrasted),
            "contrasts": (2, views.n_stretches, *contrasted),
            "mean": cell,
            "scratch": cell,
        }
        if n_peaks := self.steadying.n_peaks:
            doubles |= {"peaks": (n, n_peaks), "unsteadied": (n,)}
        floats = {
            "usual": cell,
            "bags": (self.bags.n_memories, words.n_words),
            "shares": (words.n_words,),
            "measures": (2 * n, 2),
            "outputs": (self.info.n_labels + 2,),
            "summed": (self.info.n_labels + 2,),
            "hidden": (max(layer.n_outputs for layer in hidden),),
            "features": (max(words.max_rows, *(layer.n_inputs for layer in hidden)),),
        }
        layout = [
            *(("tick", TICK), ("age", np.int64), ("n_waiting", np.int32), ("n_low", np.int32)),
            *((name, np.float64, shape) for name, shape in doubles.items()),
            *((name, np.float32, shape) for name, shape in floats.items()),
        ]
        return np.dtype(layout, align=True)


def members(structure: Any) -> dict[str, Any]:
    """A structure's values by name, in C's order. Each number has its declared type."""
    values = {one: getattr(structure, one.name) for one in fields(structure)}
    return {
        one.name: int(value) if one.type is int else float(value) if one.type is float else value
        for one, value in values.items()
    }


def _to_ctypes(value: Any) -> Any:
    """Arrays are pointed at, and texts, which only programs read, are left out."""
    if is_dataclass(value):
        values = {name: _to_ctypes(member) for name, member in members(value).items()}
        layout = {"_fields_": [(name, type(member)) for name, member in values.items()]}
        return type(type(value).__name__, (ctypes.Structure,), layout)(**values)
    if isinstance(value, int):
        return ctypes.c_int32(value)
    if isinstance(value, float):
        return ctypes.c_double(value)
    return ctypes.c_void_p(value.ctypes.data if isinstance(value, np.ndarray) else None)
