"""Tables with one series in each row, as in the UCR archive: what a layout makes of them."""

from dataclasses import replace
from typing import Any

import numpy as np

from teaser_torch.data import column_names as names
from teaser_torch.io.labels import parse_ids, parse_labels
from teaser_torch.io.points import trimmed
from teaser_torch.io.records import SeriesFile
from teaser_torch.io.tables.layout import TableLayout
from teaser_torch.io.tables.table import Table


def read_wide(
    table: Table, layout: TableLayout, with_labels: bool, values: Any = None
) -> SeriesFile:
    """`values` are the points, if they have been found in another way."""
    if values is None:
        values = trimmed(row_points(table, layout)[:, None], table.lines)
    return described_rows(SeriesFile(values), table, layout, with_labels)


def described_rows(
    contents: SeriesFile, table: Table, layout: TableLayout, with_labels: bool
) -> SeriesFile:
    """The series with the labels, ids and groups of their rows."""
    labels = ids = groups = None
    every = np.arange(len(table))
    if layout.label is not None and with_labels:
        labels = parse_labels(table.column(layout.label).spelled(every), table.lines)
    if layout.ids:
        ids = parse_ids(table.joined(layout.ids).spelled(every), table.lines)
    if layout.group is not None:
        groups = parse_ids(table.column(layout.group).spelled(every), table.lines)
    return replace(contents, labels=labels, ids=ids, groups=groups)


def row_points(table: Table, layout: TableLayout) -> np.ndarray:
    """The (row, time) points, in the order of time."""
    order, points = _time_order(table, layout), table.row_points(layout.taken)
    return points if (np.diff(order) >= 0).all() else points[:, order]


def point_columns(table: Table, layout: TableLayout) -> list[int]:
    """Those of a table with a header, in the order of time."""
    return np.array(layout.free, int)[_time_order(table, layout)].tolist()


def _time_order(table: Table, layout: TableLayout) -> Any:
    taken = layout.taken
    return names.time_order([name for i, name in enumerate(table.header) if i not in taken])
