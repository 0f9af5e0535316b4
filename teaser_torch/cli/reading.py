"""Files as checked series for the commands, which say on standard error what they read."""

import sys
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from teaser_torch.data.arrays import as_series
from teaser_torch.data.channels import Names, with_names
from teaser_torch.data.lazy.array import WINDOW_BYTES
from teaser_torch.data.recordings import Events, Recordings, as_events, as_recordings
from teaser_torch.data.series import Series
from teaser_torch.io import Context, ReadOptions, SeriesFile, read_file
from teaser_torch.io.gridding import at_one_rate
from teaser_torch.io.loading import warned
from teaser_torch.io.merging import name_series
from teaser_torch.io.opening import path_in_read_errors
from teaser_torch.io.recordings import Annotated, EventOptions, read_annotated
from teaser_torch.io.shards import is_pattern
from teaser_torch.io.summary import summarise, summarise_events

MOST_SUMMARIES = 5


def tell(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def read_series(
    path: str | Path, options: ReadOptions, context: Context, quiet: bool = False
) -> tuple[SeriesFile, Series]:
    """A file or a folder, with its channels in the order that the context asks for."""
    file = read_file(path, options, replace(context, lazy_from=WINDOW_BYTES))
    with path_in_read_errors(path):
        file = warned(path, at_one_rate(file)[0])
    try:
        values = with_names(file.values, file.channel_names, file.spacing)
        series = as_series(values, context.n_channels, context.channel_names)
    except ValueError as error:
        raise ValueError(f"{path}: {str(error).removeprefix('X: ')}") from None
    if not quiet:
        shown = replace(file, channel_names=series.channel_names)
        tell(summarise(str(path), shown, series.lengths, series.n_channels, context.predicting))
    return file, replace(series, clocks=file.clocks, layout=file.remembered)


def read_recordings(
    path: str | Path, options: ReadOptions, context: Context, marking: EventOptions | None = None
) -> tuple[Annotated, Recordings]:
    """Long recordings, and with `marking` their events, with an account on standard error."""
    found = read_annotated(path, options, marking, context)
    try:
        recordings = as_recordings(found.frames(), context.n_channels, context.channel_names)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    shown = replace(found.file, channel_names=recordings.channel_names)
    tell(summarise(str(path), shown, recordings.lengths, recordings.n_channels, marking is None))
    if found.events is not None:
        tell(summarise_events(found.source, found.events))
    return found, recordings


def checked_events(found: Annotated, recordings: Recordings) -> Events | None:
    """The events that were read with the recordings, unless one overlaps another."""
    try:
        return None if found.events is None else as_events(found.events, recordings, "Line")
    except ValueError as error:
        raise ValueError(f"{found.source}: {error}") from None


def read_to_predict(
    paths: Sequence[str],
    options: ReadOptions,
    n_channels: int,
    channel_names: Names | None,
    layout: dict[str, Any] | None = None,
) -> Iterator[tuple[Sequence[object], Series]]:
    """The ids and the series of each path. A recording is named after its file."""
    context = Context(
        predicting=True, n_channels=n_channels, channel_names=channel_names, layout=layout
    )
    for index, path in enumerate(paths):
        with warnings.catch_warnings(record=len(paths) > 1) as caught:
            file, series = read_series(path, options, context, quiet=index >= MOST_SUMMARIES)
        for warning in caught or ():
            warnings.warn(f"{path}: {warning.message}", stacklevel=1)
        ids = np.arange(len(series)) if file.ids is None else file.ids
        if is_pattern(path):
            yield list(ids), series
        elif Path(path).is_dir():
            yield [str(Path(path) / id_) for id_ in ids] if len(paths) > 1 else list(ids), series
        elif len(paths) > 1 or file.is_recording:
            yield list(name_series(path, file)), series
        else:
            yield list(ids), series
    if len(paths) > MOST_SUMMARIES:
        tell(f"Read {len(paths) - MOST_SUMMARIES:,} more in the same way.")
