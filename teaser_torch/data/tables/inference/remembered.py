"""The layout of a model's training file, applied to a new file as far as that is alike."""

from dataclasses import replace
from typing import Any

from teaser_torch.data.tables.layout import TableLayout
from teaser_torch.data.tables.options import Context, ReadOptions, listed
from teaser_torch.data.tables.table import Table

TEXT_OPTIONS = ("header", "skip_lines", "sheet", "encoding", "decimal")
_BY_NAME = ("id_column", "time_column", "channel_column")
_ROLES = (*_BY_NAME, "label_column", "channels", "rows", "series_per")


def to_remember(layout: TableLayout, options: ReadOptions) -> dict[str, Any]:
    """Plain values: the layout as options, and what tells a file of the same kind."""
    stated = {name: getattr(options, name) for name in (*TEXT_OPTIONS, "time_unit")}
    known = layout.options() | {name: value for name, value in stated.items() if value is not None}
    table = layout.table
    form = {"columns": list(table.header), "width": table.width, "delimiter": table.delimiter}
    return form | {"options": known}


def has_the_form(table: Table, remembered: dict[str, Any]) -> bool:
    """Whether the options for the training file's text have made sense of this one too."""
    shares_columns = not set(table.header).isdisjoint(remembered["columns"])
    # Without a header, nothing would show that skip_lines has skipped points.
    is_as_wide = not remembered["columns"] and table.width == remembered["width"]
    is_as_wide = is_as_wide and "skip_lines" not in remembered["options"]
    return table.delimiter == remembered["delimiter"] and (shares_columns or is_as_wide)


def with_remembered(table: Table, options: ReadOptions, context: Context) -> ReadOptions:
    """A table with the same columns gets the whole layout, and another the roles that it can."""
    if context.layout is None:
        return options
    known, header = dict(context.layout["options"]), table.header
    stated = {one for name in _ROLES for one in listed(getattr(options, name), header)}
    is_open = not (stated or context.is_stream)  # a stream may mix series that files kept apart
    if is_open and _lacks_only_the_label(table, context.layout):
        known["label_column"] = "none"
        known.pop("series_per" if known.get("series_per") == "bout" else "", None)
    elif not is_open or not _has_the_columns(table, context.layout):
        usable = set(header) - stated - {""}
        kept = [name for name in _BY_NAME if set(listed(known.get(name, ""), header)) <= usable]
        known = {name: known[name] for name in (*kept, "time_unit") if name in known}
    if context.channel_names:
        known.pop("channels", None)
    unset = (name for name in (*_ROLES, "time_unit") if getattr(options, name) is None)
    return replace(options, **{name: known.get(name) for name in unset})


def _has_the_columns(table: Table, remembered: dict[str, Any]) -> bool:
    if table.width != remembered["width"] or set(table.header) != set(remembered["columns"]):
        return False
    label = remembered["options"]["label_column"]
    return bool(table.header) or label == "none" or table.column(int(label)).is_discrete


def _lacks_only_the_label(table: Table, remembered: dict[str, Any]) -> bool:
    known = remembered["options"]
    if known["label_column"] == "none" or table.width != remembered["width"] - 1:
        return False
    if table.header or remembered["columns"]:
        return set(table.header) == set(remembered["columns"]) - {known["label_column"]}
    if known["rows"] != "series" or known["id_column"] != "none" or table.width < 2:
        return False
    edges = ((table.column(at), table.column(beside)) for at, beside in ((0, 1), (-1, -2)))
    return not any(edge.is_text or edge.stands_out(beside) for edge, beside in edges)
