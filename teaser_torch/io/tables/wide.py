"""Tables with one series in each row, as in the UCR archive: what a layout makes of them."""

import numpy as np

from teaser_torch.data import column_names as names
from teaser_torch.io.labels import parse_ids, parse_labels
from teaser_torch.io.points import stack_series
from teaser_torch.io.records import SeriesFile
from teaser_torch.io.tables.delimiters import JOINT
from teaser_torch.io.tables.layout import TableLayout
from teaser_torch.io.tables.table import Table
from teaser_torch.io.text import Line


def read_wide(table: Table, layout: TableLayout, with_labels: bool) -> SeriesFile:
    values = stack_series([[row] for row in row_points(table, layout)], table.lines)
    labels = ids = groups = None
    if layout.label is not None and with_labels:
        labels = parse_labels(table.column(layout.label).cells, table.lines)
    if layout.ids:
        ids = parse_ids(table.joined(layout.ids).cells, table.lines)
    if layout.group is not None:
        groups = parse_ids(table.column(layout.group).cells, table.lines)
    return SeriesFile(values, labels, ids, groups)


def row_points(table: Table, layout: TableLayout) -> list[np.ndarray]:
    """The points of each row, in the order of time."""
    taken = layout.taken
    order = names.time_order([name for i, name in enumerate(table.header) if i not in taken])
    rows = [_points(table, row, taken) for row in table.rows]
    if (np.diff(order) >= 0).all():
        return rows
    return [np.pad(row, (0, len(order) - len(row)), constant_values=np.nan)[order] for row in rows]


def _points(table: Table, row: Line, taken: set[int]) -> np.ndarray:
    cells = row.text.split(JOINT)
    size = len(cells)
    for index in sorted({i % size for i in taken if -size <= i < size}, reverse=True):
        del cells[index]
    return table.notation.parse(cells, row.number)
