"""What every reader takes, returns and raises."""

from dataclasses import dataclass

import numpy as np


@dataclass
class ReadOptions:
    """Settings for an ambiguous file, as described in `load_series`. None asks the file."""

    labelled: bool | None = None
    label_column: str | None = None
    id_column: str | None = None
    time_column: str | None = None
    label_file: str | None = None
    header: bool | None = None
    encoding: str | None = None
    decimal: str | None = None


@dataclass(frozen=True)
class SeriesFile:
    """The contents of a file.

    Attributes:
        values: (series, time) for one channel, otherwise (series, channel, time). Gaps, and the
            padding after a short series, are NaN.
        labels: (series,), or None for a file without labels.
        ids: (series,), or None for a file without ids.
    """

    values: np.ndarray
    labels: np.ndarray | None = None
    ids: np.ndarray | None = None


class ReadError(ValueError):
    """Why a file cannot be read, and on which line. `read_file` adds the file's name."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause if line is None else f"line {line}: {cause}")


def excerpt(text: str) -> str:
    """Quote a piece of a file, cut to a length that suits a message."""
    return repr(text if len(text) <= 40 else text[:40] + "...")
