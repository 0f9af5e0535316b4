"""Events from a column that marks each row: every run of one mark is an event."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from teaser_torch.data.channels import listing
from teaser_torch.data.numbers import is_number
from teaser_torch.data.tables.cells import GAPS, whole_number
from teaser_torch.io.annotations.marks import COLUMNS, Marks
from teaser_torch.io.records import ReadError

BACKGROUND = GAPS | {"0", "-", "false", "no", "n", "f", "off", "normal", "ok", "background", "idle"}
_YES = {"1", "true", "yes", "y", "t", "on", "x"}


def read_columns(
    columns: dict[str, list[np.ndarray]], recordings: Sequence[str], source: str, is_chosen: bool
) -> Marks:
    """A column of yes and no gives its own name to its events, and any other its words."""
    parts, doubts = [], []
    for title, cells in columns.items():
        runs = pd.concat(map(_runs, recordings, cells), ignore_index=True)
        words = runs["label"].unique().tolist()
        if sum(is_number(word) and whole_number(word) is None for word in words) > 4:
            raise ReadError(f"event_column={title!r} holds measurements, not marks")
        marks = [word for word in words if word.lower() not in BACKGROUND]
        if len(marks) == len(words) and not is_chosen:
            doubts.append(
                f"no value in column {title!r} means background, as 0 or an empty cell would, so "
                f"every row lies in an event. Choose among {listing(marks)} with event_labels="
            )
        runs = runs[runs["label"].isin(marks)]
        is_yes_or_no = len(marks) < len(words) and {word.lower() for word in marks} <= _YES
        parts.append(runs.assign(label=title) if is_yes_or_no else runs)
    table = pd.concat(parts, ignore_index=True).reindex(columns=COLUMNS, fill_value="")
    return Marks(table, source, "points", row="Event", doubts=tuple(doubts))


def _runs(recording: str, cells: np.ndarray) -> pd.DataFrame:
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    numbers = (whole_number(str(word)) for word in distinct)  # 1.0 is the same mark as 1
    words = np.array([str(w if n is None else n) for w, n in zip(distinct, numbers, strict=True)])
    starts = np.flatnonzero(np.diff(pd.factorize(words)[0][codes], prepend=-1))
    bounds = {"start": starts.astype(str), "end": np.r_[starts[1:], len(cells)].astype(str)}
    return pd.DataFrame({"recording": recording, **bounds, "label": words[codes[starts]]})
