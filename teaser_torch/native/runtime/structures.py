"""The structures of teaser_model.h, which explains their fields, with arrays for pointers."""

import ctypes
from dataclasses import dataclass, fields, is_dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

FORMAT = 1
BLOCK = 16


@dataclass(frozen=True)
class Info:
    n_channels: int
    n_labels: int
    rate: float = 0.0
    channel_names: tuple[str, ...] | None = None
    labels: tuple[str, ...] | None = None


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
    n_words: np.ndarray
    first_weight: np.ndarray
    weights: np.ndarray | None
    small_weights: np.ndarray | None
    factor: np.ndarray
    bias: np.ndarray


@dataclass(frozen=True)
class Slave:
    n_channels: int
    n_classes: int
    n_snapshots: int
    is_relative: int
    snapshots: np.ndarray
    mean: np.ndarray
    scale: np.ndarray
    words: Words
    waves: Waves
    logistic: Logistic


@dataclass(frozen=True)
class Master:
    streak: int
    threshold: float
    radius: np.ndarray
    metric: np.ndarray


@dataclass(frozen=True)
class Classifier:
    kind: ClassVar[str] = "classifier"

    info: Info
    slave: Slave
    master: Master
    prior: np.ndarray

    @cached_property
    def pointer(self) -> Any:
        """The model as an argument for the runtime's functions. It is valid while `self` lives."""
        return ctypes.pointer(_to_ctypes(self))

    @cached_property
    def state(self) -> np.dtype:
        """A series' state, as teaser_classifier.c lays it out."""
        slave, words = self.slave, self.slave.words
        counters = ("length", "n_gaps", "n_spelt", "snapshot", "streak", "label", "decided")
        layout = [
            *((name, np.int32) for name in counters),
            ("probabilities", np.float64, (slave.n_classes,)),
            ("previous", np.float64, (slave.n_classes,)),
            ("origin", np.float64, (slave.n_channels,)),
            ("sums", np.float64, (2 * slave.n_channels, 2)),
            ("values", np.float64, (slave.snapshots[-1], slave.n_channels)),
            ("counts", np.float32, (len(words.span), 2**words.word_length)),
            ("scratch", np.float32, (max(words.max_rows, slave.waves.n_summaries),)),
        ]
        return np.dtype(layout, align=True)


def members(structure: Any) -> dict[str, Any]:
    """A structure's values by name, in the order in which C has them."""
    return {field.name: getattr(structure, field.name) for field in fields(structure)}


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
