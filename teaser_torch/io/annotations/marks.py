"""What every reader of annotations gives: events as they were written, not yet as points."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from teaser_torch.io.records import ReadError

COLUMNS = ["recording", "start", "end", "duration", "label"]


@dataclass(frozen=True)
class Marks:
    """The events of one file or table.

    Attributes:
        table: `COLUMNS`, with the times as text and "" for what is not given. Its index is each
            event's line or row.
        source: What a message calls the file or table.
        unit: What plain numbers count: "points", a unit of time, "clock" for whatever the
            recording's column of times does, or None if only the numbers can tell.
        by_tool: Whether a tool wrote them, which counts seconds from the recording's start and has
            its own names for files.
        row: What a message calls one event.
        is_held: Whether they lie in an instrument's file, which has instants and its own unit.
    """

    table: pd.DataFrame
    source: str
    unit: str | None = None
    by_tool: bool = False
    row: str = "Line"
    doubts: tuple[str, ...] = ()
    is_held: bool = False

    def describe(self, at: int) -> str:
        cells = ", ".join(str(cell) for cell in self.table.iloc[at][COLUMNS] if cell != "")
        return f"{self.row} {self.table.index[at]} of the events ({cells})"

    def refuse(self, is_bad: ArrayLike, fault: str) -> None:
        if (is_bad := np.asarray(is_bad, bool)).any():
            raise ReadError(f"{self.describe(int(is_bad.argmax()))} {fault}")
