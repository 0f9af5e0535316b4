"""One file: recognise its format by content, and hand it to that reader."""

import os
from dataclasses import replace

from teaser_torch.data.channels import listing
from teaser_torch.io.formats import numpy_files as binary
from teaser_torch.io.formats.sheets import is_workbook
from teaser_torch.io.formats.tagged import is_tagged, read_tagged
from teaser_torch.io.opening import as_text, opened, starts_with
from teaser_torch.io.records import Context, ReadError, ReadOptions, SeriesFile, listed, locate
from teaser_torch.io.tables.inference import decide_layout
from teaser_torch.io.tables.long import read_long
from teaser_torch.io.tables.table import read_table
from teaser_torch.io.tables.wide import read_wide
from teaser_torch.io.text import Text, check_assumed_code_page


def read_single(path: str | os.PathLike[str], options: ReadOptions, context: Context) -> SeriesFile:
    # These formats mark their own labels, which need not be sound if others replace them.
    own = replace(options, labelled=False) if context.labels_apart else options
    with opened(path) as (stream, mappable):
        if starts_with(stream, binary.NPY_MAGIC):
            array = binary.read_npy(stream, None if context.in_folder else mappable)
            contents = SeriesFile(binary.as_values(binary.as_set(array, options, context)))
            contents = replace(contents, is_recording=len(contents.values) == 1 < len(array))
        elif starts_with(stream, binary.ZIP_MAGIC) and not is_workbook(stream):
            contents = binary.read_npz(stream, mappable, own)
        else:
            text = as_text(stream, options)
            lines = [line for line in text.lines if line.number > (options.skip_lines or 0)]
            if not lines:
                raise ReadError(f"nothing is left after skip_lines={options.skip_lines}")
            if is_tagged(lines):
                contents = read_tagged(lines, own)
            else:
                contents, options = _read_table(replace(text, lines=lines), options, context)
            if text.code_page_assumed:
                check_assumed_code_page([contents.labels, contents.ids], os.fspath(path))
        if options.group_column is not None and contents.groups is None and not context.n_channels:
            raise ReadError("group_column= needs a table; put the groups in a label_file")
        return contents if options.channels is None else _with_channels(contents, options.channels)


def keep_channels(contents: SeriesFile, kept: list[int]) -> SeriesFile:
    values, given = contents.by_channel[:, kept], contents.channel_names
    return replace(
        contents,
        values=values[:, 0] if len(kept) == 1 else values,
        channel_names=given and tuple(given[index] for index in kept),
    )


def _read_table(
    text: Text, options: ReadOptions, context: Context
) -> tuple[SeriesFile, ReadOptions]:
    """The series, and the options that are still to be applied to them."""
    stated = replace(options, header=True) if text.has_header else options
    table = read_table(text.lines, stated, text.delimiter)
    layout = decide_layout(table, options, context)
    is_unread = options.labelled is False or context.predicting
    is_replaced = context.labels_apart and not context.in_folder
    if layout.label is not None and (is_unread or is_replaced):
        table.skipped = [*table.skipped, f"{table.describe(layout.label)} (the file's own labels)"]
    read = read_wide if layout.rows == "series" else read_long
    contents = replace(
        read(table, layout, not (is_unread or is_replaced)),
        layout=str(layout),
        is_recording=layout.series_per == "file" and not layout.ids,
        label_source="" if layout.label is None else table.describe(layout.label),
        skipped=(*table.skipped, *layout.skipped_columns()),
    )
    chose_columns = layout.rows == "points" and layout.channel is None
    return contents, replace(options, channels=None) if chose_columns else options


def _with_channels(contents: SeriesFile, wanted: object) -> SeriesFile:
    given, count = contents.channel_names or (), contents.by_channel.shape[1]
    try:
        found = [locate(given, count, "channels", one) for one in listed(wanted, given)]
    except ReadError:
        known = f"are {listing(given)}" if given else f"have no names, but positions below {count}"
        raise ReadError(f"channels={wanted!r} does not fit: the channels {known}") from None
    kept = [index % count for index in found if index is not None]
    if not kept or len(set(kept)) < len(found):
        raise ReadError("channels= must name distinct channels")
    return keep_channels(contents, kept)
