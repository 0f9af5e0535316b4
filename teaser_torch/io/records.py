"""What every reader takes, returns and raises."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from teaser_torch.data.channels import Names, listing
from teaser_torch.data.checks import ReadError
from teaser_torch.data.lazy.array import LazyArray
from teaser_torch.data.tables.options import Context, ReadOptions, listed, locate, unclear
from teaser_torch.data.timing.clocks import Clock, Spacing

__all__ = ["Context", "ReadError", "ReadOptions", "SeriesFile", "listed", "locate", "unclear"]


@dataclass(frozen=True)
class SeriesFile:
    """The contents of a file or a folder.

    Attributes:
        values: (series, time) for one channel, otherwise (series, channel, time). Gaps, and the
            padding after a short series, are NaN. A `LazyArray` if the context allows one.
        labels: (series,), or None for a file without labels.
        ids: (series,), or None for a file without ids.
        groups: (series,), from `group_column` or `group_file`.
        units: Each channel's, where the file names them.
        layout: How it was read, in words.
        label_source: Where the labels were found, in words.
        skipped: The columns and lines that were not read, in words.
        strays: The files of a folder that were not read.
        reordered: Whether sorting by id changed the order of the series.
        is_recording: Whether the whole file is one series, which has no id.
        clocks: The times of each series' points, if it has any.
        spacing: In their place, that of all series of a large set.
        marks: For each `event_column`, each series' cells.
        annotations: Those that the file holds: `series`, `start` and `end` in seconds, `label`.
        remembered: A table's layout as `options`, with its `columns`, `width` and `delimiter`.
        doubts: What to warn of.
    """

    values: Any
    labels: np.ndarray | None = None
    ids: np.ndarray | None = None
    groups: np.ndarray | None = None
    channel_names: Names | None = None
    units: dict[str, str] = field(default_factory=dict)
    layout: str = ""
    label_source: str = "the file"
    skipped: tuple[str, ...] = ()
    strays: tuple[str, ...] = ()
    reordered: bool = False
    is_recording: bool = False
    clocks: list[Clock | None] | None = None
    spacing: Spacing | None = None
    marks: dict[str, list[np.ndarray]] = field(default_factory=dict)
    annotations: pd.DataFrame | None = None
    remembered: dict[str, Any] | None = None
    doubts: tuple[str, ...] = ()

    def doubting(self, *doubts: str) -> "SeriesFile":
        return replace(self, doubts=(*self.doubts, *doubts))

    @property
    def is_lazy(self) -> bool:
        return isinstance(self.values, LazyArray)

    @property
    def n_channels(self) -> int:
        return self.values.n_channels if self.is_lazy else self.by_channel.shape[1]

    @property
    def by_channel(self) -> np.ndarray:
        """The values in memory as (series, channel, time), even for one channel."""
        return self.values[:, None] if self.values.ndim == 2 else self.values[:]

    def pieces(self) -> Iterator[np.ndarray]:
        """The same, in parts if they are lazy."""
        pieces = self.values.pieces() if self.is_lazy else [(0, self.by_channel)]
        return (piece for _, piece in pieces)


def choose_channels(
    given: Names | None, count: int, wanted: object, more: object = None, option: str = "channels"
) -> list[int]:
    """The positions of the `wanted` channels, and of any `more`, among all that a file has."""
    titles = given or ()
    try:
        asked = listed(wanted, titles) + listed(more, titles)
        found = [locate(titles, count, option, one) for one in asked]
    except ReadError:
        known = f"are {listing(titles)}" if given else f"have no names, but positions below {count}"
        raise ReadError(f"{option}={wanted!r} does not fit: the channels {known}") from None
    kept = [index % count for index in found if index is not None]
    if not kept or len(set(kept)) < len(found):
        raise ReadError(f"{option}= must name distinct channels")
    return kept
