"""The columns that hold labels, ids and times, as the options and the header tell."""

from dataclasses import dataclass

from teaser_torch.data.files import names
from teaser_torch.data.files.records import ReadError, ReadOptions
from teaser_torch.data.files.table import Table


@dataclass(frozen=True)
class Roles:
    """Positions of the columns that are not points. Only a long table has a time column."""

    label: int | None = None
    id: int | None = None
    time: int | None = None
    ignored: frozenset[int] = frozenset()

    @property
    def taken(self) -> set[int]:
        return {i for i in (self.label, self.id, self.time, *self.ignored) if i is not None}


def named_roles(table: Table, options: ReadOptions) -> Roles:
    label = table.locate("label_column", options.label_column)
    id_ = table.locate("id_column", options.id_column)
    time = table.locate("time_column", options.time_column)
    asked = [index % table.width for index in (label, id_, time) if index is not None]
    if len(set(asked)) < len(asked):
        raise ReadError("label_column=, id_column= and time_column= must be different columns")

    def free(candidates: list[int]) -> list[int]:
        return [index for index in candidates if index not in (label, id_, time)]

    if label is None and options.labelled is not False:
        label = table.only(free(table.named(names.LABEL)), "label_column")
    ids = [id_] if id_ is not None else free(table.named(names.SERIES_ID))
    others = [i for i in free(table.named(names.OTHER_ID)) if not names.is_role(table.header[i])]
    ids = ids or others
    if time is None and not _has_one_row_per_series(table, ids):
        time = table.only(free(table.named(names.TIME)), "time_column")
    if time is None:
        id_ = min(ids, key=lambda index: table.column(index).repeats, default=None)
    else:
        id_ = table.only([i for i in ids if table.column(i).repeats] or ids, "id_column")
    ignored = free([i for i, name in enumerate(table.header) if names.is_bookkeeping(name)])
    channels = [] if time is None else table.named(names.TIME_OR_CHANNEL)
    return Roles(label, id_, time, frozenset(ignored).difference(channels))


def _has_one_row_per_series(table: Table, ids: list[int]) -> bool:
    """With numbered columns and ids that never repeat, a date belongs to a whole series."""
    if not ids or any(table.column(index).repeats for index in ids):
        return False
    return bool(names.numbered_columns(table.header))
