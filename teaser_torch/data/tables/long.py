"""Tables with one point in each row: the channels and the clocks that a layout makes of them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from teaser_torch.data.channels import Names, excerpt, shares_a_name
from teaser_torch.data.checks import ReadError
from teaser_torch.data.tables.layout import TableLayout
from teaser_torch.data.tables.options import ReadOptions, listed
from teaser_torch.data.tables.order import Order, sorted_clock
from teaser_torch.data.tables.table import Table
from teaser_torch.data.timing.clocks import Clock


@dataclass(frozen=True)
class Points:
    """The series laid end to end.

    Attributes:
        channels: the points of each, which are read only when their turn comes.
        bounds: where each series begins, and where the last ends.
        rows: the sorted rows that begin a point.
    """

    names: Names
    channels: Iterable[np.ndarray]
    bounds: np.ndarray
    clock: Clock | None
    rows: np.ndarray | slice

    @property
    def clocks(self) -> list[Clock | None] | None:
        clock = self.clock and self.clock[self.rows]
        return [clock[slice(*ends)] for ends in pairwise(self.bounds.tolist())] if clock else None


def read_points(table: Table, layout: TableLayout, order: Order, options: ReadOptions) -> Points:
    columns = list(map(table.column, layout.values))
    points = Points(
        tuple(one.title for one in columns),
        (one.points(table.notation)[order.rows] for one in columns),
        np.r_[order.starts, len(table)],
        sorted_clock(table, layout, order, options.time_unit),
        slice(None),
    )
    if layout.channel is None:
        return points
    kinds, codes = kinds_of(table, layout.channel, order)
    moments = _moments(table, kinds, codes, order, options)
    wide = np.full((len(kinds), len(columns), moments.max() + 1), np.nan)
    wide[codes, :, moments] = np.stack(list(points.channels), 1)
    parts = [f"_{name or at}" for at, name in enumerate(points.names)] if columns[1:] else [""]
    return replace(
        points,
        names=tuple(kind + part for kind in kinds for part in parts),
        channels=wide.reshape(-1, wide.shape[-1]),
        bounds=np.r_[np.minimum.reduceat(moments, order.starts), wide.shape[-1]],
        rows=np.unique(moments, return_index=True)[1],
    )


def _moments(
    table: Table, kinds: Names, codes: np.ndarray, order: Order, options: ReadOptions
) -> np.ndarray:
    """Which point each row of stacked channels belongs to: by time, or else first beside first."""
    rows = pd.DataFrame({"series": order.series, "kind": codes, "moment": np.cumsum(~order.tied)})
    sizes = rows.groupby(["series", "kind"]).size().groupby("series")
    if not options.rate and not order.tied.any() and (sizes.max() - sizes.min()).max() <= 1:
        rows["moment"] = rows.groupby(["series", "kind"]).cumcount()
    wanted = listed(options.channels, kinds)
    is_chosen = bool(wanted) and all(shares_a_name([name], kinds) for name in wanted)
    is_read = np.array([not is_chosen or shares_a_name([kind], wanted) for kind in kinds])
    twins = rows.duplicated().to_numpy() & is_read[codes]
    refuse_twins(table, order, twins, "the same id, time and channel")
    return rows.groupby(["series", "moment"]).ngroup().to_numpy()


def kinds_of(table: Table, channel: int, order: Order) -> tuple[Names, np.ndarray]:
    """The channels that a column names, and each sorted row's. Every series must have them all."""
    column = table.column(channel)
    kinds, codes = tuple(column.words), column.codes[order.rows]
    if not column.is_complete:
        raise ReadError(f"{column} must name a channel in every row")
    present = np.zeros((len(order.starts), len(kinds)), bool)
    present[order.series, codes] = True
    for series, kind in np.argwhere(~present):
        line = table.lines[order.firsts[series]]
        raise ReadError(f"this series lacks the channel {excerpt(kinds[kind])}", line)
    return kinds, codes


def refuse_twins(table: Table, order: Order, twins: np.ndarray, what: str) -> None:
    for twin in np.flatnonzero(twins):
        earlier, later = np.arange(len(table))[order.rows][twin - 1 : twin + 1]
        raise ReadError(
            f"{what} as line {table.lines[earlier]}; check id_column= and "
            "time_column=, or set time_column='none' to take the rows in their own order",
            table.lines[later],
        )
