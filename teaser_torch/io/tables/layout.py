"""How a table is to be read: what a row is, and each column's role."""

from dataclasses import dataclass, field, replace

from teaser_torch.io.tables.table import describe

# A table with fewer columns of numbers than this is more likely to hold channels than whole series.
FEWEST_POINTS = 8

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
        values: The columns of channels, where rows are points. Otherwise every free column holds
            points.
        skipped: The columns that are not read, each with what it holds.
    """

    header: tuple[str, ...]
    width: int
    rows: str = "series"
    series_per: str | None = None
    label: int | None = None
    ids: tuple[int, ...] = ()
    times: tuple[int, ...] = ()
    channel: int | None = None
    group: int | None = None
    values: tuple[int, ...] = ()
    skipped: dict[int, str] = field(default_factory=dict)

    @property
    def taken(self) -> set[int]:
        roles = (self.label, self.channel, self.group, *self.ids, *self.times, *self.values)
        return {index for index in (*roles, *self.skipped) if index is not None}

    @property
    def free(self) -> list[int]:
        """The columns that have no role yet."""
        taken = {index % self.width for index in self.taken}
        return [index for index in range(self.width) if index not in taken]

    def skipping(self, columns: list[int], what: str) -> "TableLayout":
        return replace(self, skipped=self.skipped | dict.fromkeys(columns, what))

    def skipped_columns(self) -> list[str]:
        return [f"{describe(self.header, i)} ({what})" for i, what in sorted(self.skipped.items())]

    def __str__(self) -> str:
        parts = [f"each row is {_ROW[self.rows]}"]
        parts += [_SERIES[self.series_per]] if self.series_per else []
        roles = {"ids": self.ids, "times": self.times}
        roles |= {"channel names": (self.channel,), "groups": (self.group,)}  # type: ignore[dict-item]
        for role, columns in roles.items():
            if found := [describe(self.header, index) for index in columns if index is not None]:
                parts.append(f"{role} in {' and '.join(found)}")
        return "; ".join(parts)
