"""Where the titles and the header of delimited text end, and its data begin."""

import numpy as np

from teaser_torch.data.files import names
from teaser_torch.data.files.delimiters import cells_of
from teaser_torch.data.files.labels import whole_number
from teaser_torch.data.files.points import is_gap, is_number, is_word
from teaser_torch.data.files.records import ReadError, ReadOptions
from teaser_torch.data.files.text import Line

SAMPLE_ROWS = 50
SUSPICIOUS_RAMP = 6


def split_header(rows: list[Line], options: ReadOptions) -> tuple[list[str], list[Line]]:
    """The column names, none if there is no header, and the rows of data."""
    rows = rows[_count_titles(rows) :]
    first, *below = map(cells_of, rows[:SAMPLE_ROWS])
    has_header = options.header
    if has_header is None:
        has_header = _is_header(first, below, options, rows[0].number)
    if not has_header:
        return [], rows
    first[0] = first[0].removeprefix("# ")
    if below and all(len(row) == len(first) + 1 for row in below) and _has_row_names(below):
        first.insert(0, "")
    return first, [row for row in rows[1:] if row.text != rows[0].text]


def _count_titles(rows: list[Line]) -> int:
    """How many rows stand above the header, or above the data if there is none."""
    head = [cells_of(row) for row in rows[:SAMPLE_ROWS]]
    width = max(map(len, head[len(head) // 2 :]))
    openers = [row[0] for row in head]
    for index, row in enumerate(head[:-1]):
        is_wide = len(row) >= max(2, width - 1)
        is_data = not row[0].startswith("#") and (
            not is_word(row[0]) or openers.count(row[0]) > 1 or _has_point(row)
        )
        if (
            is_wide
            and not is_data
            and _is_wordy(head[index + 1])
            and len(head[index + 1]) > len(row)
        ):
            continue
        if is_wide or (len(row) > 1 and any(map(names.is_role, row))):
            return index
        if is_data and not any(_is_wordy(later) and len(later) >= width for later in head[index:]):
            return index
    return len(head) - 1


def _is_header(row: list[str], below: list[list[str]], options: ReadOptions, line: int) -> bool:
    words = {index: cell for index, cell in enumerate(row) if is_word(cell)}
    if any(other != row and other[i : i + 1] == [words[i]] for other in below for i in words):
        return False
    if _is_wordy(row):
        return True
    asked = (options.label_column, options.id_column, options.time_column)
    if any(names.is_role(word) or word in asked for word in words.values()):
        return True
    return _is_time_axis(row, below, line)


def _is_time_axis(row: list[str], below: list[list[str]], line: int) -> bool:
    """Whether a row of numbers names the columns, as `0,1,2` from pandas does."""
    numbers = list(filter(is_number, row))
    counts = len(numbers) > 1 and numbers == [str(count) for count in range(len(numbers))]
    fractions = (is_number(cell) and whole_number(cell) is None for r in below for cell in r)
    if counts and (not row[0] or any(fractions)):
        return True
    if _is_ramp(row) and not any(map(_is_ramp, below)):
        raise ReadError(
            "these evenly rising numbers could be column names or a series; "
            "set header=True or header=False",
            line,
        )
    return False


def _is_ramp(row: list[str]) -> bool:
    cells = [cell.replace(",", ".") for cell in row if is_number(cell) and cell.isascii()]
    with np.errstate(all="ignore"):
        steps = np.diff(np.array(cells, dtype=np.float64))
        return len(cells) >= SUSPICIOUS_RAMP and steps[0] > 0 and np.allclose(steps / steps[0], 1)


def _is_wordy(row: list[str]) -> bool:
    """Whether a row holds several words and nothing that could be a point."""
    return sum(map(is_word, row)) > 1 and not _has_point(row)


def _has_point(row: list[str]) -> bool:
    return any(cell and (is_gap(cell) or not is_word(cell)) for cell in row)


def _has_row_names(rows: list[list[str]]) -> bool:
    """R starts each row with a name of its own, and leaves that column out of the header."""
    openers = {row[0] for row in rows}
    return len(openers) == len(rows) and all(is_word(cell) or cell.isdigit() for cell in openers)
