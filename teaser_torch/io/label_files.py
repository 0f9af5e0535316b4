"""Labels kept apart from their series: in their order, or in a table that names each series."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from teaser_torch.data import column_names as names
from teaser_torch.data.channels import excerpt, listing
from teaser_torch.data.numbers import is_number
from teaser_torch.data.tables.cells import PLAIN_INTEGER, Notation, is_word, parse_ids, parse_labels
from teaser_torch.data.tables.columns import Column
from teaser_torch.data.tables.table import only
from teaser_torch.data.user_warnings import warn
from teaser_torch.io.formats import numpy_files as binary
from teaser_torch.io.opening import as_text, opened, path_in_read_errors, starts_with
from teaser_torch.io.records import ReadError, ReadOptions, SeriesFile
from teaser_torch.io.tables.delimiters import cells_of, split_labels
from teaser_torch.io.tables.text_table import TextTable
from teaser_torch.io.text import Line, Text, check_assumed_code_page

FILE_NAME = re.compile(r"(file_?)?(name|path)|file|recording|run")


class LabelFile:
    """Read before the series, since `label_column` and `group_column` may mean its columns."""

    def __init__(self, path: str, options: ReadOptions) -> None:
        self.path, self.options = path, options
        self.array: np.ndarray | None = None
        self.text, self.rows = Text([], False), list[Line]()
        with opened(path) as (stream, _):
            if starts_with(stream, binary.NPY_MAGIC):
                self.array = binary.read_npy(stream, None)
            else:
                self.text = as_text(stream, replace(options, sheet=None))
                self.rows = split_labels(self.text.lines, self.text.delimiter)
        self.header = cells_of(self.rows[0]) if self.rows else []

    def has(self, column: object) -> bool:
        return is_word(str(column or 0)) and str(column).lower() in map(str.lower, self.header)

    def options_of_series(self, are_files: bool) -> ReadOptions:
        """Without the columns that are this file's."""
        roles = ["label_column", "group_column", *["id_column"] * are_files]
        own: dict[str, Any] = {
            role: None for role in roles if self.has(getattr(self.options, role))
        }
        return replace(self.options, **own)

    def attach(self, contents: SeriesFile, are_files: bool) -> SeriesFile:
        """The same series with these labels. `are_files` says that their ids are paths."""
        n_series = len(contents.values)
        contents = replace(contents, label_source=self.path)
        with path_in_read_errors(self.path):
            if self.array is None and (joined := self._join(contents, are_files)) is not None:
                labels, contents = joined.labels, joined
            else:
                labels = self._in_order(n_series)
                if contents.ids is not None and (contents.reordered or are_files):
                    warn(
                        f"The labels in {self.path} were given to the series in the order of their "
                        f"sorted ids ({listing(contents.ids[:3].tolist())}, ...). To join them by "
                        "id instead, write lines of id,label.",
                    )
            if self.text.code_page_assumed:
                check_assumed_code_page([labels], self.path)
        return replace(contents, labels=labels)

    def _in_order(self, n_series: int) -> np.ndarray:
        if self.array is not None:
            return binary.as_labels(self.array, n_series)
        cells = {line.number: line.text.strip().strip('"') for line in self.text.lines}
        if len(self.header) == 1:
            cells = {row.number: cells_of(row)[0] for row in self.rows}
        first, *others = cells.values()
        is_name = names.matches(names.LABEL_KEY, first) or self.has(self.options.label_column)
        is_name = is_name or self.text.has_header or names.matches(names.LABEL_LIKE, first)
        if len(others) == n_series and is_name:
            del cells[min(cells)]
        if len(cells) != n_series:
            hint = f"; if {excerpt(first)} is a header, name it with label_column="
            hint *= len(others) == n_series
            raise ReadError(
                f"expected {n_series} labels, one per line, but found {len(cells)}{hint}"
            )
        return parse_labels(list(cells.values()), list(cells))

    def _join(self, contents: SeriesFile, are_files: bool) -> SeriesFile | None:
        """Labels by id, or None if the file is a plain list."""
        if len(self.header) < 2:
            return None
        ids = np.arange(len(contents.values)) if contents.ids is None else contents.ids
        aliases = _aliases([str(id_) for id_ in ids.tolist()], are_files)
        whole = TextTable([], self.rows, Notation())
        keys = [[_key(cell) for cell in whole.column(i).cells] for i in range(whole.width)]
        if contents.ids is None:  # rows may be counted from 1
            counted = {str(number + 1): number for number in range(len(ids))}
            if any("0" not in column and set(counted) <= set(column) for column in keys):
                aliases = counted
        owners = [[_owner(key, aliases) for key in column] for column in keys]
        key = self._key_column(whole, [len(set(one) - {None}) for one in owners], are_files)
        if key is None:
            return None
        is_header = owners[key][0] is None and self._is_header(whole, key)
        if is_header and len(self.rows) == 1:
            raise ReadError("the file holds only a header")
        table = TextTable(self.header, self.rows[1:], Notation()) if is_header else whole
        rows = _rows_of_series(table, owners[key][is_header:], ids, key)
        lines = [table.lines[row] for row in rows]
        grouping = self.options.group_column
        group = table.locate("group_column", grouping) if self.has(grouping) else None
        if group is not None:
            cells = table.column(group).cells
            contents = replace(contents, groups=parse_ids([cells[row] for row in rows], lines))
        label = self._label_column(table, {key, group})
        labels = parse_labels([label.cells[row] for row in rows], lines)
        return replace(contents, labels=labels, label_source=f"{label} of {self.path}")

    def _key_column(self, whole: TextTable, matched: list[int], are_files: bool) -> int | None:
        """The column of ids, given how many series each column names; None in a plain list."""
        if " ".join(self.header) == " ".join(self.text.lines[0].text.split()):
            return 0 if matched[0] >= max(2, len(whole) - 1) else None  # "class 1" is one label
        header = self.header + ["?"] * (whole.width - len(self.header))
        patterns = [names.SERIES_ID, FILE_NAME][:: -1 if are_files else 1]

        def claim(index: int) -> tuple[bool, ...]:
            """Labels or an index may spell some ids too, so names and place count for more."""
            name = header[index]
            is_first = index == 0 and not (
                names.matches(names.INDEX, name) or whole.column(0).repeats
            )
            is_named = [names.matches(pattern, name) for pattern in patterns]
            is_key = matched[index] > 0 and not names.matches(names.LABEL, name)
            is_stated = name == self.options.id_column
            return is_stated, is_key and any(is_named), *is_named, is_key and is_first

        best = max(range(whole.width), key=lambda i: (claim(i), matched[i], -i))
        column = whole.column(best)
        is_unique = column.n_distinct == len(whole) and (len(whole) > 2 or not column.is_text)
        return best if any(claim(best)) or is_unique or matched[best] > len(whole) / 2 else None

    def _is_header(self, whole: TextTable, key: int) -> bool:
        """A first row that names no series is a header, unless its other cells recur below."""
        others = (whole.column(index).cells for index in range(whole.width) if index != key)
        return not is_number(self.header[key]) and not any(c[0] in c[1:] for c in others)

    def _label_column(self, table: TextTable, taken: set[int | None]) -> Column:
        wanted = self.options.label_column
        if self.has(wanted) and (stated := table.locate("label_column", wanted)) is not None:
            return table.column(stated)
        free = [one for one in table.columns if one.index not in taken]
        named = [one for one in free if one.called(names.LABEL, names.LABEL_KEY)]
        plain = [one for one in free if not (table.header and names.is_bookkeeping(one.title))]
        plain = [one for one in plain if not one.called(names.REMARK)]
        classes = [one for one in plain if one.is_discrete and one.repeats]
        label = only(named or classes or plain or free, "label_column")
        if label is None:
            raise ReadError("no column is left for the labels")
        return label


def read_groups(contents: SeriesFile, options: ReadOptions, are_files: bool) -> np.ndarray | None:
    """Those of `group_file`, which is read as a file of labels is."""
    own = replace(options, label_column=options.group_column, group_column=None)
    try:
        file = LabelFile(str(options.group_file), own)
        if own.label_column is None and len(file.header) == 1 < len(file.rows):
            is_header = file.header not in map(cells_of, file.rows[1:])
            own.label_column = file.header[0] if is_header else None
        if options.group_column is not None and not file.has(options.group_column):
            raise ValueError(f"{file.path} has no column named {options.group_column!r}")
        return file.attach(contents, are_files).labels
    except ValueError as error:
        raise ValueError(f"group_file is read as labels would be, and {error}") from None


def _key(cell: str) -> str:
    """One spelling for an id or a path."""
    return cell.removesuffix(".0") if PLAIN_INTEGER.fullmatch(cell) else cell.replace("\\", "/")


def _aliases(ids: Sequence[str], are_files: bool) -> dict[str, int]:
    """Each name by which a table may call a series, with the first series of that id."""
    firsts = {id_: index for index, id_ in reversed(list(enumerate(ids)))}
    short = []
    for id_, index in firsts.items():
        path = PurePosixPath(id_.removesuffix(".gz"))
        forms = {id_}
        if are_files:
            forms |= {id_.rpartition("/")[2], path.stem, str(path.parent / path.stem)}
        forms |= {form.lstrip("0") or "0" for form in forms if form.isdigit()}
        short += [(form, index) for form in forms]
    counts = Counter(form for form, _ in short)
    return {form: index for form, index in short if counts[form] == 1} | firsts


def _owner(key: str, aliases: dict[str, int]) -> int | None:
    """The series that a cell names. A path may start above the folder."""
    while key not in aliases and "/" in key:
        key = key.partition("/")[2]
    return aliases.get(key, aliases.get(key.lstrip("0") or "0") if key.isdigit() else None)


def _rows_of_series(table: TextTable, owners: list[Any], ids: np.ndarray, key: int) -> list[int]:
    """The row of the label table for each series."""
    row_of: dict[object, int] = {}
    for row, owner in enumerate(owners):
        if owner is not None:
            first = row_of.setdefault(ids[owner], row)
            if cells_of(table.rows[first]) != cells_of(table.rows[row]):
                cause = f"series {excerpt(str(ids[owner]))} is also on line {table.lines[first]}"
                raise ReadError(cause, table.lines[row])
    if missing := [id_ for id_ in ids.tolist() if id_ not in row_of]:
        where = f"{listing(missing)} not found in {table.column(key)}"
        raise ReadError(f"no label for {len(missing):,} series: {where}")
    return [row_of[id_] for id_ in ids.tolist()]
