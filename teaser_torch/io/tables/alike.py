"""A folder's recordings mostly begin alike, and are then read under the first one's layout."""

import io
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from teaser_torch.data.tables.layout import TableLayout
from teaser_torch.data.tables.order import order_rows
from teaser_torch.data.timing.clocks import Clock
from teaser_torch.io.records import ReadError, ReadOptions, SeriesFile
from teaser_torch.io.tables.contents import read_long
from teaser_torch.io.tables.text_table import TextTable, read_table_like
from teaser_torch.io.text import Text

_IN_NUMBERS = b"0123456789+-.eE\r\n "


@dataclass(frozen=True)
class Template:
    """A file that was one recording. Its methods give None for one that needs its own reading."""

    table: TextTable
    layout: TableLayout
    options: ReadOptions
    contents: SeriesFile

    def read(self, text: Text, with_labels: bool) -> SeriesFile | None:
        layout = self.layout
        with suppress(ReadError):
            table = read_table_like(text.lines, self.table)
            roles = [*layout.ids, *([] if layout.label is None else [layout.label])]
            if table is None or table.blocks[-1] or any(table.column(i).varies for i in roles):
                return None
            order = order_rows(table, layout)
            if isinstance(order.rows, slice) and not order.tied.any():
                new = read_long(table, layout, order, with_labels, self.options)
                changed = ("values", "labels", "ids", "groups", "clocks", "marks")
                return replace(self.contents, **{name: getattr(new, name) for name in changed})
        return None

    @cached_property
    def holds_only_numbers(self) -> bool:
        layout, table = self.layout, self.table
        others = layout.taken - {*layout.values, *layout.times[:1], *layout.skipped}
        is_plain = table.notation.decimal == "." and not table.notation.thousands
        return is_plain and not others and not any(table.column(i).is_text for i in layout.taken)

    @cached_property
    def _openings(self) -> list[bytes]:
        return [
            "".join(line.text + end for line in self.table.above).encode() for end in ("\n", "\r\n")
        ]

    def read_numbers(self, data: bytes) -> SeriesFile | None:
        """The quick way, for plain numbers with a rising clock and no gap or empty line."""
        layout, delimiter = self.layout, self.table.delimiter
        opening = next((one for one in self._openings if data.startswith(one)), None)
        body = b"" if opening is None else data[len(opening) :].rstrip(b"\r\n")
        if not body.strip() or body.translate(None, _IN_NUMBERS + delimiter.encode()):
            return None
        try:
            rows = np.loadtxt(
                io.StringIO(body.decode()), delimiter=delimiter.strip(" ") or None, ndmin=2
            )
        except ValueError:
            return None
        if rows.shape != (body.count(b"\n") + 1, self.table.width) or np.isinf(rows).any():
            return None
        clocks: list[Clock | None] | None = None
        for index in layout.times:
            times, title = rows[:, index].copy(), self.table.column(index).title
            if not (times[1:] > times[:-1]).all():
                return None
            clocks = [Clock.of_numbers(times, title, self.options.time_unit)]
        values = rows.T[list(layout.values)]
        return replace(
            self.contents, values=values if len(values) == 1 else values[None], clocks=clocks
        )
