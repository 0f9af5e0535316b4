"""One file: recognise its format by content, and hand it to that reader."""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from teaser_torch.data.tables.inference import decide_layout, without_unknown_group
from teaser_torch.data.tables.inference.remembered import TEXT_OPTIONS, has_the_form, to_remember
from teaser_torch.data.tables.inference.weighing import Case
from teaser_torch.data.tables.options import listed
from teaser_torch.data.tables.table import Table
from teaser_torch.io.formats import numpy_files as binary
from teaser_torch.io.formats import parquet, parquet_sets, signals, variables
from teaser_torch.io.formats.json_lines import is_json, read_json
from teaser_torch.io.formats.limits import check_size, check_text_size
from teaser_torch.io.formats.tagged import is_tagged, read_tagged
from teaser_torch.io.formats.workbooks import is_workbook
from teaser_torch.io.opening import as_path, as_text, opened
from teaser_torch.io.records import Context, ReadError, ReadOptions, SeriesFile, choose_channels
from teaser_torch.io.tables.alike import Template
from teaser_torch.io.tables.contents import read_long, read_wide
from teaser_torch.io.tables.text_table import TextTable, read_table
from teaser_torch.io.text import Text, check_assumed_code_page

_HEAD = 1024  # bytes that tell a format
_SMALL = 2**18  # bytes, up to which a file is read at once to see if it is like the last
_SMALL_TABLE = 2**21  # values, up to which all rows of a Parquet file decide its layout


class FileReader:
    """Reads files with the same options. Plain recordings that begin alike share one layout."""

    def __init__(self, options: ReadOptions, context: Context) -> None:
        self.options, self.context = options, context
        self._template: Template | None = None

    def read(self, path: str | os.PathLike[str]) -> SeriesFile:
        if contents := self._quickly(path):
            return contents
        options, file = self.options, as_path(path)
        if not file.suffix and not file.exists() and file.with_suffix(".hea").is_file():
            path = file = file.with_suffix(".hea")  # WFDB's users name a record without a suffix
        with opened(path) as (stream, mappable):
            contents = self._read(stream, file, mappable)
            if not len(contents.values):
                raise ReadError("the file holds annotations, but no signal")
            needs_groups = options.group_column is not None and not self.context.n_channels
            if needs_groups and contents.groups is None:
                raise ReadError("group_column= needs a table or named arrays; set group_file=")
            return contents

    def _quickly(self, path: str | os.PathLike[str]) -> SeriesFile | None:
        if self._template is None or not self._template.holds_only_numbers:
            return None
        with suppress(OSError), open(path, "rb") as file:  # noqa: PTH123 (for speed)
            if len(data := file.read(_SMALL)) < _SMALL:
                return self._template.read_numbers(data)
        return None

    def _read(self, stream: IO[bytes], path: Path, mappable: Path | None) -> SeriesFile:
        options, context, head = self.options, self.context, stream.read(_HEAD)
        stream.seek(0)
        if head.startswith(binary.NPY_MAGIC):
            return self._chosen(binary.read_npy_file(stream, mappable, options, context))
        if head.startswith(binary.ZIP_MAGIC) and not is_workbook(stream):
            return self._chosen(binary.read_npz(stream, mappable, self._own_labels, context))
        if head.startswith(parquet.MAGIC):
            return self._read_parquet(parquet.open_parquet(stream), mappable)
        if header := signals.wfdb_header(path, head):
            return self._with_marks(signals.read_wfdb(header, options, context))
        if signals.is_wav(head):
            return self._with_marks(signals.read_wav(stream, options, context))
        if signals.is_edf(head):
            return self._with_marks(signals.read_edf(stream, mappable, options, context))
        if head.startswith(variables.HDF5_MAGIC) or variables.is_matlab(head):
            with variables.variables_of(stream, head, context.lazy_path(mappable)) as found:
                own, read_table = self._own_labels, self._from_table
                contents = variables.read_variables(found, own, context, read_table)
            return contents if contents.layout or contents.is_recording else self._chosen(contents)
        if head.lstrip()[:2] in (b'{"', b"[{"):
            check_text_size(stream.seek(0, 2), "the JSON text")
        return self._read_text(stream, os.fspath(path))

    def _read_parquet(self, file: Any, mappable: Path | None) -> SeriesFile:
        options, context, path = self.options, self.context, self.context.lazy_path(mappable)
        if parquet_sets.holds_lists(file):
            own = without_unknown_group(self._own_labels, context, file.schema_arrow.names)
            return self._chosen(parquet_sets.read_lists(file, path, own, self._reads_labels))
        table = parquet.as_table(file)
        if path and table.numbered:
            is_large = len(table) * table.width > _SMALL_TABLE
            case = decide_layout(
                parquet_sets.sample_of_rows(file) if is_large else table, options, context
            )
            case.set(table=table)
            if case.layout.rows == "series" and (
                values := parquet_sets.wide_points(file, path, case.layout)
            ):
                return self._from_case(case, values)
        check_size(len(table) * table.width)
        return self._from_table(table, options)

    @property
    def _own_labels(self) -> ReadOptions:
        """Some formats mark their own labels, which need not be sound if others replace them."""
        return replace(self.options, labelled=False) if self.context.labels_apart else self.options

    def _read_text(self, stream: IO[bytes], name: str) -> SeriesFile:
        text, table, options = self._as_remembered(stream)
        if table is not None:
            contents = self._from_table(table, options)
        elif self._template and (alike := self._template.read(text, self._reads_labels)):
            contents = alike
        elif is_tagged(text.lines):
            contents = self._chosen(read_tagged(text.lines, self._own_labels))
        elif is_json(text.lines[0].text):
            contents = self._from_table(read_json(text.lines), options)
        else:
            contents = self._from_table(read_table(text.lines, options, text.delimiter), options)
        if text.code_page_assumed:
            marks = [cells for column in contents.marks.values() for cells in column]
            check_assumed_code_page([contents.labels, contents.ids, *marks], name)
        return contents

    @staticmethod
    def _text(stream: IO[bytes], options: ReadOptions) -> Text:
        stream.seek(0)
        text = as_text(stream, options)
        if not options.skip_lines:
            return text
        if not (lines := [line for line in text.lines if line.number > options.skip_lines]):
            raise ReadError(f"nothing is left after skip_lines={options.skip_lines}")
        return replace(text, lines=lines)

    def _as_remembered(self, stream: IO[bytes]) -> tuple[Text, Table | None, ReadOptions]:
        """The text, and its table if it makes sense under the options of the training file's."""
        stated, remembered = self.options, self.context.layout or {"options": {}}
        unset = (name for name in TEXT_OPTIONS if getattr(stated, name) is None)
        known = {
            name: remembered["options"][name] for name in unset if name in remembered["options"]
        }
        with suppress(ReadError):
            if "encoding" in known and not self._text(stream, stated).code_page_assumed:
                del known["encoding"]
            if known:
                text = self._text(stream, options := replace(stated, **known))
                if has_the_form(
                    table := read_table(text.lines, options, text.delimiter), remembered
                ):
                    return text, table, options
        return self._text(stream, stated), None, stated

    def _from_table(self, table: Table, options: ReadOptions) -> SeriesFile:
        return self._from_case(decide_layout(table, options, self.context))

    def _from_case(self, case: Case, values: Any = None) -> SeriesFile:
        layout, table, options, label = case.layout, case.layout.table, case.options, case.label
        own = [f"{label} (the file's own labels)"] if label and not self._reads_labels else []
        others = [f"{table.column(i)} ({what})" for i, what in sorted(layout.skipped.items())]
        if layout.rows == "series":
            contents = read_wide(layout, self._reads_labels, values)
        else:
            channels = self.context.channel_names if options.channels is None else options.channels
            stated = replace(options, series_per=self.options.series_per, channels=channels)
            contents = read_long(table, layout, case.order, self._reads_labels, stated)
        contents = replace(
            contents,
            layout=str(layout),
            is_recording=layout.series_per == "file" and not layout.ids,
            label_source=str(label or ""),
            skipped=(*table.skipped, *own, *others),
            remembered=to_remember(layout, options),
            doubts=(*case.doubts, *contents.doubts),
        )
        if layout.rows != "points" or layout.channel is not None:
            return self._chosen(contents)
        if layout.series_per == "file" and isinstance(table, TextTable):
            self._template = Template(
                table, layout, options, replace(contents, doubts=tuple(case.doubts))
            )
        return contents

    @property
    def _reads_labels(self) -> bool:
        is_replaced = self.context.labels_apart and not self.context.in_folder
        return not (self.options.labelled is False or self.context.predicting or is_replaced)

    def _chosen(self, contents: SeriesFile) -> SeriesFile:
        """Apply `channels`, for a reader that has read them all."""
        return self._with_marks(
            with_chosen(contents, self.options.channels, self.options.event_column)
        )

    def _with_marks(self, contents: SeriesFile) -> SeriesFile:
        """Take the channels that `event_column` names out of the points."""
        if self.options.event_column is None or contents.marks:
            return contents
        given, count, wanted = (
            contents.channel_names,
            contents.n_channels,
            self.options.event_column,
        )
        found = choose_channels(given, count, wanted, option="event_column")
        if not (rest := [index for index in range(count) if index not in found]):
            raise ReadError("no channel is left beside event_column=")
        titled = zip(listed(wanted, given or ()), found, strict=True)
        marks = {title: list(contents.by_channel[:, index]) for title, index in titled}
        return replace(keep_channels(contents, rest), marks=marks)


def with_chosen(contents: SeriesFile, wanted: object, more: object = None) -> SeriesFile:
    given, count = contents.channel_names, contents.n_channels
    return (
        contents
        if wanted is None
        else keep_channels(contents, choose_channels(given, count, wanted, more))
    )


def keep_channels(contents: SeriesFile, kept: list[int]) -> SeriesFile:
    if contents.is_lazy:
        values = contents.values.with_channels(kept)
    else:
        values = contents.by_channel[:, kept[0] if len(kept) == 1 else kept]
    given = contents.channel_names
    return replace(contents, values=values, channel_names=given and tuple(given[i] for i in kept))
