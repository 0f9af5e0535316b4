"""Tables with one series in each row, as in the UCR archive: what a layout makes of them."""

import numpy as np

from teaser_torch.data import column_names as names
from teaser_torch.io.labels import parse_ids, parse_labels
from teaser_torch.io.points import trimmed
from teaser_torch.io.records import SeriesFile
from teaser_torch.io.tables.layout import TableLayout
from teaser_torch.io.tables.table import Table


def read_wide(table: Table, layout: TableLayout, with_labels: bool) -> SeriesFile:
    values, every = trimmed(row_points(table, layout)[:, None], table.lines), np.arange(len(table))
    labels = ids = groups = None
    if layout.label is not None and with_labels:
        labels = parse_labels(table.column(layout.label).spelled(every), table.lines)
    if layout.ids:
        ids = parse_ids(table.joined(layout.ids).spelled(every), table.lines)
    if layout.group is not None:
        groups = parse_ids(table.column(layout.group).spelled(every), table.lines)
    return SeriesFile(values, labels, ids, groups)


def row_points(table: Table, layout: TableLayout) -> np.ndarray:
    """The (row, time) points, in the order of time."""
    taken = layout.taken
    order = names.time_order([name for i, name in enumerate(table.header) if i not in taken])
    points = table.row_points(taken)
    return points if (np.diff(order) >= 0).all() else points[:, order]
