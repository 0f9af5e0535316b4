"""How a table is to be read: what a row is, and each column's role."""

from dataclasses import dataclass, field
from typing import Any

from teaser_torch.data.tables.table import Table

_ROW = {"series": "a series", "points": "a point", "channels": "a channel of a series"}
_SERIES = {
    "file": "the file is one series",
    "id": "each id is a series",
    "block": "each block between empty lines is a series",
    "run": "each run of rising times is a series",
    "bout": "each bout of one label is a series",
}


@dataclass(frozen=True)
class TableLayout:
    """All that a reader needs to know. Columns are given by position.

    Attributes:
        rows: "series", "points" or "channels".
        series_per: What makes a series, unless each row is one.
        times: The columns that order the points, the most significant first.
        channel: The column that says which channel a row holds.
        marks: The columns that say which rows lie in an event.
        values: The columns of channels, where rows are points. Otherwise every free column holds
            points.
        skipped: The columns that are not read, each with what it holds.
    """

    table: Table
    rows: str = "series"
    series_per: str | None = None
    label: int | None = None
    ids: tuple[int, ...] = ()
    times: tuple[int, ...] = ()
    channel: int | None = None
    group: int | None = None
    marks: tuple[int, ...] = ()
    values: tuple[int, ...] = ()
    skipped: dict[int, str] = field(default_factory=dict)

    @property
    def taken(self) -> set[int]:
        roles = (self.label, self.channel, self.group, *self.ids, *self.times, *self.marks)
        return {index for index in (*roles, *self.values, *self.skipped) if index is not None}

    @property
    def free(self) -> list[int]:
        """The columns that have no role yet."""
        taken = {index % self.table.width for index in self.taken}
        return [index for index in range(self.table.width) if index not in taken]

    def options(self) -> dict[str, Any]:
        """The options of `load_series` that give this layout without a guess."""

        def named(*columns: int | None) -> str | list[str]:
            found = [self.table.column(index).name for index in columns if index is not None]
            return found if len(found) > 1 else found[0] if found else "none"

        options: dict[str, Any] = {"rows": self.rows}
        options |= {"label_column": named(self.label), "id_column": named(*self.ids)}
        if self.rows != "series":
            options["channel_column"] = named(self.channel)
        if self.rows == "points":
            options |= {"time_column": named(*self.times), "series_per": self.series_per}
        if self.rows == "points" and self.channel is None:
            options["channels"] = named(*self.values)
        return options

    def __str__(self) -> str:
        parts = [f"each row is {_ROW[self.rows]}"]
        parts += [_SERIES[self.series_per]] if self.series_per else []
        roles: dict[str, Any] = {"ids": self.ids, "times": self.times, "events": self.marks}
        for role, found in (
            roles | {"channel names": [self.channel], "groups": [self.group]}
        ).items():
            if columns := [str(self.table.column(index)) for index in found if index is not None]:
                parts.append(f"{role} in {' and '.join(columns)}")
        return "; ".join(parts)
