"""What was read, in a few lines for a person to check."""

import shlex
from typing import Any

import numpy as np
import pandas as pd

from teaser_torch.data.channels import listing
from teaser_torch.data.timing.clocks import common_spacing
from teaser_torch.io.records import SeriesFile

MOST_LISTED = 12


def summarise(
    name: str, contents: SeriesFile, lengths: np.ndarray, n_channels: int, as_flags: bool
) -> str:
    shortest, longest = lengths.min(), lengths.max()
    points = f"{shortest:,} to {longest:,}" if shortest < longest else f"{longest:,}"
    channels = f"{n_channels:,} channel{'s' * (n_channels > 1)}"
    if contents.channel_names:
        channels += f" ({_some(list(contents.channel_names))})"
    lines = [f"Read {name}: {len(lengths):,} series of {points} points in {channels}."]
    if spacing := contents.spacing or common_spacing(contents.clocks or ()):
        lines.append(f"Points are {spacing}.")
    if contents.layout:
        lines.append(f"Layout: {contents.layout}.")
    if contents.remembered:
        lines.append(f"To state it: {_as_arguments(contents.remembered['options'], as_flags)}")
    if contents.labels is not None:
        n_classes, classes = len(np.unique(contents.labels)), _counted(contents.labels)
        lines.append(f"Labels from {contents.label_source}, in {n_classes:,} classes: {classes}.")
    if contents.groups is not None:
        lines.append(f"Groups: {len(np.unique(contents.groups)):,}.")
    if skipped := [*([count_strays(contents)] if contents.strays else []), *contents.skipped]:
        lines.append(f"Skipped: {_some(skipped, '; ')}.")
    return "\n  ".join(lines)


def summarise_events(source: str, events: pd.DataFrame) -> str:
    classes = _counted(events["label"])
    return f"  {len(events):,} events from {source}{': ' * bool(classes)}{classes}."


def _counted(labels: Any) -> str:
    counts = pd.Series(labels).value_counts().sort_index()
    return _some([f"{label} ({count:,})" for label, count in counts.items()])


def _as_arguments(options: dict[str, Any], as_flags: bool) -> str:
    """To paste into a shell: the flags of teaser-predict, or the keys of teaser-train."""
    words = []
    for name, value in options.items():
        values, flag = value if isinstance(value, list) else [value], name.replace("_", "-")
        if as_flags and isinstance(value, bool):
            words.append(f"--{'' if value else 'no-'}{flag}")
        elif as_flags:
            words.append(f"--{flag}={','.join(map(str, values))}")
        else:
            is_odd = (isinstance(v, str) and not (v.isascii() and v.isidentifier()) for v in values)
            text = ",".join(
                f'"{v}"' if odd else str(v) for v, odd in zip(values, is_odd, strict=True)
            )
            words.append(f"data.{name}={f'[{text}]' if isinstance(value, list) else text}")
    return shlex.join(words)


def count_strays(contents: SeriesFile) -> str:
    count = len(contents.strays)
    return f"{count:,} stray file{'s' * (count > 1)} ({listing(contents.strays)})"


def _some(items: list[str], joint: str = ", ") -> str:
    more = len(items) - MOST_LISTED
    return joint.join(items[:MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")
