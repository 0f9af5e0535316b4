"""Where the titles and the header of delimited text end, and its data begin."""

from itertools import takewhile

import numpy as np

from teaser_torch.data.files import names
from teaser_torch.data.files.delimiters import cells_of
from teaser_torch.data.files.labels import whole_number
from teaser_torch.data.files.points import is_number, is_word
from teaser_torch.data.files.records import ReadError, ReadOptions
from teaser_torch.data.files.text import Line

Row = list[str]

SAMPLE_ROWS = 50
SUSPICIOUS_RAMP = 6


def split_header(rows: list[Line], options: ReadOptions) -> tuple[Row, list[Line]]:
    """The column names, none if there is no header, and the rows of data."""
    rows = rows[_count_titles([cells_of(row) for row in rows[:SAMPLE_ROWS]]) :]
    first, *below = map(cells_of, rows[:SAMPLE_ROWS])
    has_header = options.header
    if has_header is None:
        has_header = _is_header(first, below, options, rows[0].number)
    if not has_header:
        return [], rows
    first[0] = first[0].removeprefix("# ")
    if below and all(len(row) == len(first) + 1 for row in below) and _has_row_names(below):
        first.insert(0, "")
    if all(map(is_number, first)):
        return first, rows[1:]
    # Files that were joined end to end repeat their header.
    return first, [row for row in rows[1:] if row.text != rows[0].text]


def _count_titles(head: list[Row]) -> int:
    """How many rows stand above the header, or above the data if there is none."""
    width = max(map(len, head[len(head) // 2 :]))
    prose = list(takewhile(lambda row: _could_be_title(row, head), head[:-1]))
    candidates = list(enumerate(head[: len(prose) + 1]))
    for looks_right in (_names_a_role, _is_wordy):
        for index, row in candidates:
            if len(row) >= width and looks_right(row):
                return index
    openers = (index for index, row in candidates if _opens_table(row, head[index + 1 :], width))
    return next(openers, len(prose))


def _opens_table(row: Row, below: list[Row], width: int) -> bool:
    """Whether a row that could be a title is a short header or a short series instead."""
    if row[0].startswith("#") or len(row) < 2:
        return False
    if _has_point(row):
        return len(row) >= width or all(is_word(other[0]) for other in below)
    return _names_a_role(row) or bool(names.numbered_columns(row))


def _could_be_title(row: Row, head: list[Row]) -> bool:
    """A comment, or words with one number at most, that open no other row of points."""
    if row[0].startswith("#") and (row[0] == "#" or row[0][1] == " " or not _has_point(row)):
        return True
    opener = next(filter(None, row), "")
    recurs = any(other is not row and other[0] == opener and _has_point(other) for other in head)
    return is_word(opener) and not recurs and sum(map(is_number, row)) <= 1


def _is_header(row: Row, below: list[Row], options: ReadOptions, line: int) -> bool:
    words = {index: cell for index, cell in enumerate(row) if is_word(cell)}
    if any(other != row and other[i : i + 1] == [words[i]] for other in below for i in words):
        return False
    asked = (options.label_column, options.id_column, options.time_column)
    if _is_wordy(row) or _names_a_role(row) or any(word in asked for word in words.values()):
        return True
    if _counts_columns(row, below):
        return True
    if _could_be_time_axis(row, below):
        raise ReadError(
            "these rising numbers could be column names or a series; "
            "set header=True or header=False",
            line,
        )
    return False


def _counts_columns(row: Row, below: list[Row]) -> bool:
    """Whether a row reads 0, 1, 2, as pandas names columns, above rows that are unlike it."""
    numbers = list(filter(is_number, row))
    counts = len(numbers) > 1 and numbers == [str(count) for count in range(len(numbers))]
    fractions = (is_number(cell) and whole_number(cell) is None for r in below for cell in r)
    return counts and (not row[0] or any(fractions))


def _could_be_time_axis(row: Row, below: list[Row]) -> bool:
    """Rising numbers after the only word in the first column, or the only evenly rising row."""
    if below and is_word(row[0]) and all(is_number(other[0]) for other in below):
        return bool((_steps(row) > 0).all())
    return _is_ramp(row) and not any(map(_is_ramp, below))


def _is_ramp(row: Row) -> bool:
    steps = _steps(row)
    return len(steps) + 1 >= SUSPICIOUS_RAMP and 0 < steps.max() * 0.99 < steps.min()


def _steps(row: Row) -> np.ndarray:
    cells = [cell.replace(",", ".") for cell in row if is_number(cell) and cell.isascii()]
    with np.errstate(all="ignore"):
        return np.diff(np.array(cells, dtype=np.float64))


def _names_a_role(row: Row) -> bool:
    """Numbers beside the name must rise as times do, for `target` may also be a class."""
    return any(map(names.is_role, filter(is_word, row))) and bool((_steps(row) > 0).all())


def _is_wordy(row: Row) -> bool:
    return sum(map(is_word, row)) > 1 and not _has_point(row)


def _has_point(row: Row) -> bool:
    return any(cell and not is_word(cell) for cell in row)


def _has_row_names(rows: list[Row]) -> bool:
    """R starts each row with a name of its own, and leaves that column out of the header."""
    openers = {row[0] for row in rows}
    return len(openers) == len(rows) and all(is_word(cell) or cell.isdigit() for cell in openers)
