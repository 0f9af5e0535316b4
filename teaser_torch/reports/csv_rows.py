"""Rows of CSV that stay rows and stay text, whatever a label or an id holds."""

import csv
import io
from collections.abc import Iterable

from teaser_torch.reports.cells import as_cell


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """The rows as lines of CSV, each ending in a line feed."""
    lines = []
    for row in rows:
        # The writer quotes only the line breaks that are part of its own terminator.
        csv.writer(line := io.StringIO(), lineterminator="\r\n").writerow(map(as_cell, row))
        lines.append(line.getvalue().removesuffix("\r\n") + "\n")
    return "".join(lines)
