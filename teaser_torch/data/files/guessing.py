"""Labels and ids in a wide table, found by what the columns hold where no name gives them away."""

from dataclasses import replace

from teaser_torch.data.files import names
from teaser_torch.data.files.labels import whole_number
from teaser_torch.data.files.records import ReadError, ReadOptions, excerpt
from teaser_torch.data.files.roles import Roles
from teaser_torch.data.files.table import Column, Table


def guess_roles(table: Table, roles: Roles, options: ReadOptions) -> Roles:
    """Account for every column that is not a point, or refuse."""
    numbered = names.numbered_columns(table.header)
    if numbered:
        extras = sorted(set(range(table.width)) - numbered - roles.taken)
    else:
        extras = _text_at_edges(table, roles)
    if roles.label is None and options.labelled is not False:
        label = _label_among(table, extras, roles, options)
        free = _free_columns(table, roles.taken | set(extras))
        if label is None and (options.labelled or not numbered):
            label = _numeric_label(table, free, options)
        if label is None:
            _check_edges_are_points(table, free)
        roles = replace(roles, label=label)
    for index in extras:
        if index != roles.label:
            roles = _set_aside(table, roles, index, options)
    return roles


def _text_at_edges(table: Table, roles: Roles) -> list[int]:
    """The columns of words before the first point and after the last."""
    free = _free_columns(table, roles.taken)
    found: list[int] = []
    for columns in (free, free[::-1] if table.header else free[-1:]):
        for index in columns:
            if index in found or not table.column(index).is_text:
                break
            found.append(index)
    return found if len(found) < len(free) else found[:1]


def _free_columns(table: Table, taken: set[int]) -> list[int]:
    """Without a header rows may be ragged, so the last column is each row's own: -1."""
    positions = {index % table.width for index in taken}
    free = [index for index in range(table.width) if index not in positions]
    return [-1 if not table.header and 0 < index == table.width - 1 else index for index in free]


def _label_among(table: Table, extras: list[int], roles: Roles, options: ReadOptions) -> int | None:
    """The one extra column that looks like classes."""
    discrete = [index for index in extras if table.column(index).is_discrete]
    called_y = [index for index in extras if table.header and table.header[index].lower() == "y"]
    repeating = [index for index in discrete if table.column(index).repeats]
    if called_y or repeating or not discrete:
        return table.only(called_y or repeating, "label_column")
    if options.labelled:
        return table.only(discrete, "label_column")
    following = _free_columns(table, roles.taken | set(extras))[:2]
    if table.header or len(discrete) > 1 or _starts_with_classes(table, following):
        raise _unclear(table, discrete[0], "never repeats, so it could be labels or ids")
    return discrete[0]


def _numeric_label(table: Table, free: list[int], options: ReadOptions) -> int | None:
    """The first free column if it holds classes, as in the UCR archive; None if it holds points."""
    if options.labelled and len(free) > 1:
        return free[0]
    if len(free) < 2:
        raise ReadError(
            "each row holds one value at most, but a row should be a whole series; "
            "set labelled=False if these are series of one point"
        )
    first, second = table.column(free[0]), table.column(free[1])
    if first.is_discrete:
        if doubt := _doubt_about_classes(first, second):
            raise _unclear(table, free[0], doubt)
        if table.header and second.is_discrete:
            raise _unclear(table, free[0], "is like the next, so it could be labels or points")
        return free[0]
    if 1 < len(first.distinct) < len(second.distinct) / 4:
        raise _unclear(table, free[0], "has few distinct values, so it could be labels or points")
    return None


def _check_edges_are_points(table: Table, free: list[int]) -> None:
    """Refuse classes before or after the points, in a column that nothing marks as labels."""
    for pair in (free[:2], free[:-3:-1]):
        if _starts_with_classes(table, pair) and len(table.column(pair[0]).distinct) > 1:
            raise _unclear(table, pair[0], "holds whole numbers, so it could be labels or points")


def _doubt_about_classes(column: Column, following: Column) -> str | None:
    """Why a column of whole numbers may not be labels."""
    if not column.repeats:
        return "holds whole numbers that never repeat, so it could be labels, ids or points"
    if following.is_discrete and len(column.distinct) > max(3, len(column.cells) / 2):
        return "holds whole numbers that seldom repeat, so it could be labels or points"
    if all(len(cell) > 1 and whole_number(cell) == 0 for cell in column.distinct):
        return "is always zero, so it could be labels or points"
    return None


def _starts_with_classes(table: Table, pair: list[int]) -> bool:
    """Whether the first of two columns holds repeating whole numbers, and the second does not."""
    if len(pair) < 2:
        return False
    first, second = map(table.column, pair)
    return first.is_discrete and first.repeats and not second.is_discrete


def _set_aside(table: Table, roles: Roles, index: int, options: ReadOptions) -> Roles:
    """Keep an extra column out of the points: as the ids, or unread."""
    column = table.column(index)
    complete = len(column.distinct) == len(column.cells)
    if column.is_discrete and complete and roles.id is None:
        return replace(roles, id=index)
    unwanted_label = column.is_discrete and options.labelled is False
    if unwanted_label or column.is_remarks or not column.distinct:
        return replace(roles, ignored=roles.ignored | {index})
    raise ReadError(
        f"{table.describe(index)} does not look like the columns of points; "
        "name it with label_column= or id_column=, or remove it"
    )


def _unclear(table: Table, index: int, doubt: str) -> ReadError:
    column = table.column(index)
    name = table.header[index] if table.header else str(index)
    remedy = "labelled=True" if index == 0 else f"label_column={name!r}"
    return ReadError(
        f"{table.describe(index)} ({excerpt(column.cells[0])}, ...) {doubt}; "
        f"set {remedy}, id_column={name!r} or labelled=False",
        table.lines[0],
    )
