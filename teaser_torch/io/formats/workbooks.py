"""One sheet of an Excel workbook, as the text that the same table would be in a CSV file."""

import csv
import io
import warnings
import zipfile
from contextlib import suppress
from typing import IO, Any

from teaser_torch.data.channels import listing
from teaser_torch.io.formats.limits import check_text_size, require
from teaser_torch.io.formats.numpy_files import damage_reported
from teaser_torch.io.records import ReadError, locate


def is_workbook(stream: IO[bytes]) -> bool:
    found = False
    with suppress(Exception), zipfile.ZipFile(stream) as archive:  # the .npz reader tells of damage
        found = "xl/workbook.xml" in archive.namelist()
    stream.seek(0)
    return found


def as_text(stream: IO[bytes], sheet: str | None) -> str:
    """The chosen sheet, or the one that holds anything. A line's number is its row's."""
    require("openpyxl", "excel", "Excel workbooks")
    with damage_reported(), warnings.catch_warnings(action="ignore"):  # of styles it cannot keep
        with zipfile.ZipFile(stream) as archive:
            size = sum(one.file_size for one in archive.infolist())
        check_text_size(size, "the unpacked workbook")
        sheets = _sheets(stream, with_formulas=True)
        title = _chosen(sheets, sheet)
        rows = [list(row) for row in sheets[title].iter_rows(values_only=True)]
        if any(isinstance(cell, str) and cell[:1] == "=" for row in rows for cell in row):
            _put_stored_values(rows, _sheets(stream, with_formulas=False)[title])
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(map(_cells, rows))
    return text.getvalue()


def _sheets(stream: IO[bytes], with_formulas: bool) -> dict[str, Any]:
    from openpyxl import load_workbook

    book = load_workbook(stream, read_only=True, data_only=not with_formulas, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # or one far cell would make every row that long
    return {sheet.title: sheet for sheet in book.worksheets}


def _chosen(sheets: dict[str, Any], wanted: str | None) -> str:
    titles = list(sheets)
    if (index := locate(titles, len(titles), "sheet", wanted)) is not None:
        return titles[index]
    filled = [t for t in titles if any(map(_cells, sheets[t].iter_rows(values_only=True)))]
    if len(filled) > 1:
        raise ReadError(f"the sheets are {listing(filled)}; choose one with sheet=")
    return (filled or titles)[0]


def _put_stored_values(rows: list[list[Any]], sheet: Any) -> None:
    for number, (row, stored) in enumerate(zip(rows, sheet.iter_rows(), strict=False), 1):
        for index, cell in enumerate(stored):
            if row[index] is not None and cell.value is None and cell.data_type == "n":
                raise ReadError(
                    f"the formula in {cell.coordinate} has no stored value; open the workbook in "
                    "a spreadsheet program and save it again",
                    number,
                )
            row[index] = cell.value


def _cells(row: Any) -> list[Any]:
    """Without the empty ones at the end. A spreadsheet does not tell 2.0 from 2."""
    cells = [int(c) if isinstance(c, float) and c % 1 == 0 and abs(c) < 1e15 else c for c in row]
    while cells and cells[-1] in (None, ""):
        cells.pop()
    return cells
