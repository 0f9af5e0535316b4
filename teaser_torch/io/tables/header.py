"""Where the titles and the header of delimited text end, and its data begin."""

import re
from itertools import takewhile

import numpy as np

from teaser_torch.data import column_names as names
from teaser_torch.data.numbers import is_number
from teaser_torch.data.tables.cells import is_gap, is_word, whole_number
from teaser_torch.data.timing.stamps import is_stamp
from teaser_torch.io.records import ReadError, ReadOptions, listed, unclear
from teaser_torch.io.tables.delimiters import cells_of
from teaser_torch.io.text import Line

Row = list[str]

SAMPLE_ROWS = 50
PREAMBLE_ROWS = 300
SETTING_VALUES = 8
SUSPICIOUS_RAMP = 6
UNIT = re.compile(
    r"[(\[].*[)\]]|-+|1|%|°.?|\w{1,3}[/·*][\w^²³/]+|(?i:units?|sec(ond)?s?|volts?|deg\w{0,4}|rpm|bpm"
    r"|celsius|kelvin|amp(ere)?s?|counts?|percent)"
    r"|[kMmµunh]?(s|m|g|V|A|W|Hz|Pa|N|Nm|bar|rad|dB)|[mµun]T|C|K"
)


def split_header(rows: list[Line], options: ReadOptions) -> tuple[Row, list[Line], list[str]]:
    """The column names (none if there is no header), the rows of data, and what was skipped."""
    head = [cells_of(row) for row in rows[:SAMPLE_ROWS]]
    found = None if options.header is False else _header_above_data(rows)
    n_titles, n_units = found or (_count_titles(head), 0)
    skipped = [f"{n_titles} line{'s' * (n_titles > 1)} above the table"] if n_titles else []
    skipped += [f"line {row.number} (units)" for row in rows[n_titles + 1 :][:n_units]]
    rows = [rows[n_titles], *rows[n_titles + 1 + n_units :]]
    first, *below = map(cells_of, rows[:SAMPLE_ROWS]) if n_titles or n_units else head
    has_header = options.header
    if has_header is None:
        has_header = bool(found) or _is_header(first, below, options, rows[0].number)
    if not has_header:
        return [], rows, skipped
    first[0] = first[0].removeprefix("# ")
    if not n_units and len(below) > 1 and _is_units(below[0]) and not _is_like(below[0], below[1]):
        skipped.append(f"line {rows.pop(1).number} (units)")
    if below and all(len(row) == len(first) + 1 for row in below) and _has_row_names(below):
        first.insert(0, "")
    if all(map(is_number, first)):
        return first, rows[1:], skipped
    # Files that were joined end to end repeat their header.
    return first, [row for row in rows[1:] if row.text != rows[0].text], skipped


def _header_above_data(rows: list[Line]) -> tuple[int, int] | None:
    """Where an instrument's header lies: how many rows stand above it, and how many give units.

    It is among the rows without numbers that stand right above the first row of data, which is
    the first to have words and numbers where the rows far below have them.
    """
    reach = min(len(rows), PREAMBLE_ROWS)
    last_rows = map(cells_of, rows[reach - 1 :: -1][:3])
    typical = next((row for row in last_rows if any(map(is_number, row))), [])
    head: list[Row] = []
    for row in map(cells_of, rows[:reach]):
        if _is_like(row, typical) or (_has_point(row) and not _is_setting(row)):
            break
        head.append(row)
    else:
        return None
    numbers = [index for index, cell in enumerate(typical) if is_number(cell)]
    start = len(head)
    while start and not any(map(is_number, head[start - 1])) and len(head) - start < 3:
        start -= 1
    wordy = [i for i in range(start, len(head)) if len(head[i]) >= len(typical)]
    named = [i for i in wordy if all(_could_be_name(head[i][j]) for j in numbers[1:] or numbers)]
    named = [i for i in named if not _is_units(head[i]) and not any(map(is_stamp, head[i]))]
    named = [i for i in named if any(character.isalpha() for character in "".join(head[i]))]
    if not numbers or not named:
        return None
    header = max(named, key=lambda i: (any(map(_is_column_name, head[i])), i))
    openers = {cells_of(row)[0] for row in rows[len(head) : len(head) + SAMPLE_ROWS]}
    if any(row[0] and row[0] in openers for row in head):
        return None
    # A row of gaps or of a spreadsheet's errors is a point that is missing, not a row of units.
    below = ([row[i] for i in numbers if i < len(row)] for row in head[header + 1 :])
    return header, len(list(takewhile(lambda cells: any(map(_could_be_name, cells)), below)))


def _could_be_name(cell: str) -> bool:
    return is_word(cell) and not re.fullmatch(r"#[A-Z/0]+[!?]", cell)


def _is_like(row: Row, other: Row) -> bool:
    """Whether two rows have words and numbers in the same places."""
    if len(row) != len(other) or not any(is_number(cell) or is_stamp(cell) for cell in row):
        return False
    pairs = zip(row, other, strict=True)
    return all(is_word(a) == is_word(b) or is_gap(a) or is_gap(b) for a, b in pairs)


def _is_setting(row: Row) -> bool:
    """A line of a preamble: a word and a few values. Or units, which may leave cells empty."""
    n_numbers = sum(map(is_number, row))
    return not n_numbers or (is_word(row[0]) and n_numbers <= SETTING_VALUES)


def _is_units(row: Row) -> bool:
    filled = list(filter(None, row))
    n_units = sum(UNIT.fullmatch(cell) is not None for cell in filled)
    return n_units >= len(filled) * 2 / 3 and sum(map(is_word, filled)) > len(filled) / 2


def _is_column_name(cell: str) -> bool:
    return names.is_role(cell) or bool(re.fullmatch(r"(?i)ch(annel)? ?\d+", cell))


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
    stated = (options.label_column, options.id_column, options.time_column, options.channels)
    asked = [name for option in stated for name in listed(option)]
    if _is_wordy(row) or _names_a_role(row) or any(word in asked for word in words.values()):
        return True
    if _counts_columns(row, below):
        return True
    if row == ["0"] and len(below) >= SUSPICIOUS_RAMP and all("." in other[0] for other in below):
        readings = {"the name of the column": "header=True", "a point": "header=False"}
        raise unclear("0 is the only whole number", readings, line)
    if _could_be_time_axis(row, below):
        doubt = "these rising numbers could be column names or a series"
        raise ReadError(f"{doubt}; set header=True or header=False", line)
    return False


def _counts_columns(row: Row, below: list[Row]) -> bool:
    """Whether a row reads 0, 1, 2, as pandas names columns, above rows that are unlike it."""
    numbers = list(filter(is_number, row))
    counts = bool(numbers) and numbers == [str(count) for count in range(len(numbers))]
    fractions = (is_number(cell) and whole_number(cell) is None for r in below for cell in r)
    return counts and (not row[0] or (len(numbers) > 1 and any(fractions)))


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
