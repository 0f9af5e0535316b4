"""Parquet files and Excel workbooks, as the text that the same table would be in a CSV file."""

import importlib.util
import warnings
import zipfile
from contextlib import suppress
from typing import IO

import numpy as np
import pandas as pd

from teaser_torch.data.channels import listing
from teaser_torch.io.formats.numpy_files import damage_reported
from teaser_torch.io.records import ReadError, locate

PARQUET_MAGIC = b"PAR1"
OLD_EXCEL_MAGIC = b"\xd0\xcf\x11\xe0"
DELIMITER = "\t"


def is_workbook(stream: IO[bytes]) -> bool:
    found = False
    with suppress(Exception), zipfile.ZipFile(stream) as archive:  # the .npz reader tells of damage
        found = "xl/workbook.xml" in archive.namelist()
    stream.seek(0)
    return found


def parquet_text(stream: IO[bytes]) -> str:
    _require("pyarrow", "parquet", "Parquet files")
    with damage_reported():
        frame = pd.read_parquet(stream)
    for name, cell in frame.iloc[0].items() if len(frame) else ():
        if np.ndim(cell) or isinstance(cell, dict):
            raise ReadError(f"column {name!r} holds lists; give each point a row or a column")
    has_index = any(frame.index.names) or frame.index.dtype.kind not in "iu"
    if frame.index.dtype.kind == "M" and frame.index.name is None:
        frame = frame.rename_axis("time")
    return frame.to_csv(sep=DELIMITER, index=has_index, lineterminator="\n")


def workbook_text(stream: IO[bytes], sheet: str | None) -> str:
    """The one sheet that holds anything. Its empty rows stay, so that a line is a row's number."""
    _require("openpyxl", "excel", "Excel workbooks")
    with damage_reported(), warnings.catch_warnings(action="ignore"):  # of styles it cannot keep
        sheets = pd.read_excel(stream, None, header=None, dtype=object, na_filter=False)
    titles = list(sheets)
    if (index := locate(titles, len(titles), "sheet", sheet)) is not None:
        titles = [titles[index]]
    titles = [title for title in titles if sheets[title].size] or titles[:1]
    if len(titles) > 1:
        raise ReadError(f"the sheets are {listing(titles)}; choose one with sheet=")
    return sheets[titles[0]].to_csv(sep=DELIMITER, index=False, header=False, lineterminator="\n")


def _require(package: str, extra: str, what: str) -> None:
    if importlib.util.find_spec(package) is None:
        raise ReadError(f"{what} need {package}: pip install 'teaser-torch[{extra}]'")
