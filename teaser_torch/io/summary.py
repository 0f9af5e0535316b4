"""What was read, in a few lines for a person to check."""

import numpy as np
import pandas as pd

from teaser_torch.data.channels import listing
from teaser_torch.io.records import SeriesFile

MOST_LISTED = 12


def summarise(name: str, contents: SeriesFile, lengths: np.ndarray, n_channels: int) -> str:
    shortest, longest = lengths.min(), lengths.max()
    points = f"{shortest:,} to {longest:,}" if shortest < longest else f"{longest:,}"
    channels = f"{n_channels:,} channel{'s' * (n_channels > 1)}"
    if contents.channel_names:
        channels += f" ({_some(list(contents.channel_names))})"
    lines = [f"Read {name}: {len(lengths):,} series of {points} points in {channels}."]
    if contents.layout:
        lines.append(f"Layout: {contents.layout}.")
    if contents.labels is not None:
        counts = pd.Series(contents.labels).value_counts().sort_index()
        classes = _some([f"{label} ({count:,})" for label, count in counts.items()])
        lines.append(f"Labels from {contents.label_source}, in {len(counts):,} classes: {classes}.")
    if contents.groups is not None:
        lines.append(f"Groups: {len(np.unique(contents.groups)):,}.")
    if skipped := [*([count_strays(contents)] if contents.strays else []), *contents.skipped]:
        lines.append(f"Skipped: {_some(skipped, '; ')}.")
    return "\n  ".join(lines)


def count_strays(contents: SeriesFile) -> str:
    count = len(contents.strays)
    return f"{count:,} stray file{'s' * (count > 1)} ({listing(contents.strays)})"


def _some(items: list[str], joint: str = ", ") -> str:
    more = len(items) - MOST_LISTED
    return joint.join(items[:MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")
