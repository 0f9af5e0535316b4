"""Recordings and events on disk: a folder that holds `events.csv` and `recordings/`."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from teaser_torch.data.channels import Names, with_names
from teaser_torch.data.recordings import Events, Recordings, as_events, as_recordings
from teaser_torch.io import Context, ReadOptions, SeriesFile, read_file
from teaser_torch.io.labels import MISSING, parse_labels
from teaser_torch.io.opening import as_path, as_text, opened
from teaser_torch.io.tables.table import read_table

_SUFFIX = re.compile(r"(\.[a-z]\w*)?(\.gz)?$", re.I)


def read_recordings(
    path: str | Path,
    options: ReadOptions,
    n_channels: int | None = None,
    channel_names: Names | None = None,
) -> tuple[Recordings, SeriesFile]:
    """The recordings in a file or a folder, and an account of the reading.

    Each is named after its file, without the suffix, or by its id in a file of several.
    """
    context = Context(
        in_folder=True, predicting=True, n_channels=n_channels, channel_names=channel_names
    )
    file = read_file(path, options, context)
    if as_path(path).is_dir():
        names = [_SUFFIX.sub("", name, 1) for name in np.asarray(file.ids).tolist()]
    elif len(file.values) == 1:
        names = [_SUFFIX.sub("", Path(path).name, 1)]
    else:
        names = list(map(str, range(len(file.values)) if file.ids is None else file.ids))
    if (twice := pd.Index(names).duplicated()).any():
        raise ValueError(f"{path}: two files hold the recording {names[twice.argmax()]!r}.")
    try:
        values = with_names(file.by_channel, file.channel_names)
        return replace(as_recordings(values, n_channels, channel_names), names=names), file
    except ValueError as error:
        raise ValueError(f"{path}: {str(error).removeprefix('X: ')}") from None


def read_events(path: Path, recordings: Recordings, encoding: str | None = None) -> Events:
    """A table with a header. A recording may be named with or without its file's suffix."""
    with opened(path) as (stream, _):
        text = as_text(stream, ReadOptions(encoding=encoding))
        if len(text.lines) == 1 and "start" in text.lines[0].text.lower():
            return as_events([], recordings)
        table = read_table(text.lines, ReadOptions(header=True), text.delimiter)
        cells = [table.column(index).cells for index in range(table.width)]
        frame = pd.DataFrame(cells, [name.lower() for name in table.header], table.lines).T
        frame = frame.mask(frame.isin(MISSING))
        if list(frame).count("label") == 1 and frame["label"].notna().all():
            frame["label"] = parse_labels(frame["label"].tolist(), table.lines)
    if list(frame).count("recording") == 1:
        bare = frame["recording"].map(lambda name: _SUFFIX.sub("", name, 1), na_action="ignore")
        is_file_name = bare.isin(recordings.names) & ~frame["recording"].isin(recordings.names)
        frame["recording"] = frame["recording"].mask(is_file_name, bare)
    try:
        return as_events(frame, recordings, row="Line")
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
