"""Read other systems' figures from a CSV file."""

import io
from pathlib import Path

import pandas as pd

from teaser_torch.reports.runs import METRICS

_REQUIRED = ["system", "dataset", "accuracy", "earliness"]


def read_peers(path: Path) -> pd.DataFrame:
    """Give the columns system, dataset and `METRICS`; `normalize` becomes part of the system."""
    try:
        return _figures(_read_cells(path))
    except UnicodeDecodeError as error:
        raise ValueError(f"{path}: not UTF-8 text; save it as a UTF-8 CSV file") from error
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def _read_cells(path: Path) -> pd.DataFrame:
    """Read the cells as text, without blank rows or unnamed columns."""
    text = path.read_text(encoding="utf-8-sig").strip()
    if not text:
        raise ValueError("the file is empty")
    separator = max(",;\t", key=text.partition("\n")[0].count)
    rows = pd.read_csv(io.StringIO(text), sep=separator, header=None, dtype=str, na_filter=False)
    rows = rows.map(str.strip)
    cells = rows[1:].set_axis(rows.iloc[0].str.lower(), axis="columns")
    cells = cells.loc[(cells != "").any(axis="columns"), cells.columns != ""]
    if missing := [column for column in _REQUIRED if column not in cells]:
        raise ValueError(f"no column {', '.join(missing)}; needed are {', '.join(_REQUIRED)}")
    if cells.columns.has_duplicates:
        raise ValueError("two columns have the same name")
    if cells.empty:
        raise ValueError("no rows below the header")
    return cells


def _figures(cells: pd.DataFrame) -> pd.DataFrame:
    if (cells[["system", "dataset"]] == "").any(axis=None):
        raise ValueError("every row needs a system and a dataset")
    peers = cells[["system", "dataset"]].assign(
        **{metric: _fractions(cells, metric) for metric in METRICS if metric in cells}
    )
    if "normalize" in cells:
        peers["system"] += (" [" + cells["normalize"] + "]").replace(" []", "")
    if "harmonic_mean" not in cells:
        peers["harmonic_mean"] = 2 / (1 / peers["accuracy"] + 1 / (1 - peers["earliness"]))
    return peers


def _fractions(cells: pd.DataFrame, column: str) -> pd.Series:
    """Parse a column of numbers from 0 to 1, with a decimal point or comma."""
    numbers = pd.to_numeric(cells[column].str.replace(",", "."), errors="coerce").astype(float)
    bad = cells[~numbers.between(0, 1)]
    if len(bad):
        row = bad.iloc[0]
        raise ValueError(
            f"{column} of {row['system']!r} on {row['dataset']!r} is {row[column]!r}; "
            "give a number from 0 to 1"
        )
    return numbers
