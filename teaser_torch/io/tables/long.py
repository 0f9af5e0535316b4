"""Tables with one point in each row, or one channel: the series that a layout makes of them."""

import numpy as np
import pandas as pd

from teaser_torch.data.channels import Names, excerpt
from teaser_torch.io.labels import parse_ids, parse_labels
from teaser_torch.io.points import stack_series
from teaser_torch.io.records import ReadError, SeriesFile
from teaser_torch.io.tables.clocks import Order, order_rows
from teaser_torch.io.tables.layout import TableLayout
from teaser_torch.io.tables.table import Table
from teaser_torch.io.tables.wide import row_points


def read_long(table: Table, layout: TableLayout, with_labels: bool) -> SeriesFile:
    """Series come out in the order of their ids, and points in the order of their times."""
    order = order_rows(table, layout)
    firsts = order.rows[order.starts]
    lines = [table.lines[row] for row in firsts]
    read = _read_rows_of_channels if layout.rows == "channels" else _read_rows_of_points
    series, channel_names = read(table, layout, order)
    ids = labels = groups = None
    if layout.ids:
        cells = table.joined(layout.ids).cells
        ids = parse_ids([cells[row] for row in firsts], lines)
        if len(np.unique(ids)) < len(ids):  # an id with several bouts
            counts = pd.Series(ids).groupby(ids).cumcount()
            ids = np.array([f"{id_}:{count}" for id_, count in zip(ids, counts, strict=True)])
    if layout.label is not None and with_labels:
        labels = parse_labels(table.column(layout.label).cells, table.lines)
        remedy = "; for a series per stretch of one label, set series_per='bout'"
        labels = _one_per_series(table, labels, order, ids, "labels", remedy)
    if layout.group is not None:
        groups = parse_ids(table.column(layout.group).cells, table.lines)
        groups = _one_per_series(table, groups, order, ids, "groups")
    reordered = bool((np.diff(np.minimum.reduceat(order.rows, order.starts)) < 0).any())
    values = stack_series(series, lines)
    return SeriesFile(values, labels, ids, groups, channel_names, reordered=reordered)


def _read_rows_of_points(
    table: Table, layout: TableLayout, order: Order
) -> tuple[list[np.ndarray], Names | None]:
    columns = [table.notation.parse(table.column(i).cells, table.lines) for i in layout.values]
    points, starts = np.stack(columns)[:, order.rows], order.starts
    names = tuple(table.header[index] for index in layout.values) if table.header else None
    if layout.channel is not None:
        points, starts, names = _unstacked(table, layout.channel, order, points, names)
    # A logger's clock may be coarser than its rate, and then its rows are in order.
    elif order.tied.any() and (layout.series_per == "id" or not order.keeps_rows):
        _refuse_twins(table, order, order.tied, "the same id and time")
    is_named = names is not None and all(names) and len(set(names)) == len(names)
    return np.split(points, starts[1:], axis=1), names if is_named else None


def _unstacked(
    table: Table, channel: int, order: Order, points: np.ndarray, names: Names | None
) -> tuple[np.ndarray, np.ndarray, Names]:
    """Set stacked channels side by side: by their times, or else first point beside first."""
    kinds, codes = _kinds(table, channel, order)
    rows = pd.DataFrame({"series": order.series, "kind": codes, "moment": np.cumsum(~order.tied)})
    sizes = rows.groupby(["series", "kind"]).size().groupby("series")
    if not order.tied.any() and (sizes.max() - sizes.min()).max() <= 1:
        rows["moment"] = rows.groupby(["series", "kind"]).cumcount()
    _refuse_twins(table, order, rows.duplicated().to_numpy(), "the same id, time and channel")
    moments = rows.groupby(["series", "moment"]).ngroup().to_numpy()
    wide = np.full((len(kinds), len(points), moments.max() + 1), np.nan)
    wide[codes, :, moments] = points.T
    if len(points) > 1:
        kinds = tuple(f"{kind}_{name}" for kind in kinds for name in names or range(len(points)))
    return wide.reshape(len(kinds), -1), np.minimum.reduceat(moments, order.starts), kinds


def _read_rows_of_channels(
    table: Table, layout: TableLayout, order: Order
) -> tuple[list[list[np.ndarray]], Names | None]:
    kinds, rows = None, order.rows
    if layout.channel is not None:
        kinds, codes = _kinds(table, layout.channel, order)
        twins = pd.DataFrame({"series": order.series, "kind": codes}).duplicated().to_numpy()
        _refuse_twins(table, order, twins, "the same id and channel")
        rows = rows[np.lexsort((codes, order.series))]
    points = row_points(table, layout)
    return [[points[row] for row in part] for part in np.split(rows, order.starts[1:])], kinds


def _kinds(table: Table, channel: int, order: Order) -> tuple[Names, np.ndarray]:
    """The channels that a column names, and each sorted row's. Every series must have them all."""
    column = table.column(channel)
    kinds, codes = tuple(dict.fromkeys(column.cells)), column.codes[order.rows]
    if not column.is_complete:
        raise ReadError(f"{table.describe(channel)} must name a channel in every row")
    present = np.zeros((len(order.starts), len(kinds)), bool)
    present[np.cumsum(np.diff(order.series, prepend=order.series[0]) > 0), codes] = True
    for series, kind in np.argwhere(~present):
        line = table.lines[order.rows[order.starts[series]]]
        raise ReadError(f"this series lacks the channel {excerpt(kinds[kind])}", line)
    return kinds, codes


def _refuse_twins(table: Table, order: Order, twins: np.ndarray, what: str) -> None:
    for twin in np.flatnonzero(twins):
        raise ReadError(
            f"{what} as line {table.lines[order.rows[twin - 1]]}; check id_column= and "
            "time_column=, or set time_column='none' to take the rows in their own order",
            table.lines[order.rows[twin]],
        )


def _one_per_series(
    table: Table, cells: np.ndarray, order: Order, ids: np.ndarray | None, what: str, hint: str = ""
) -> np.ndarray:
    firsts = cells[np.minimum.reduceat(order.rows, order.starts)]
    owners = order.owners
    for row in np.flatnonzero(cells != firsts[owners]):
        name = owners[row] if ids is None else excerpt(str(ids[owners[row]]))
        both = f"{excerpt(str(firsts[owners[row]]))} and {excerpt(str(cells[row]))}"
        raise ReadError(f"series {name} has two {what}, {both}{hint}", table.lines[row])
    return firsts
