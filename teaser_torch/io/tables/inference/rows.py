"""What a row of a table is: a series, a point or a channel."""

from collections.abc import Iterator

import numpy as np

from teaser_torch.data import column_names as names
from teaser_torch.data.channels import shares_a_name
from teaser_torch.io.points import is_number
from teaser_torch.io.tables.columns import count_pairs
from teaser_torch.io.tables.inference import clocks
from teaser_torch.io.tables.inference.points import leading_ids
from teaser_torch.io.tables.inference.series import stands_out
from teaser_torch.io.tables.inference.weighing import (
    FAIR,
    FEWEST_POINTS,
    STRONG,
    SURE,
    VERY_STRONG,
    WEAK,
    Case,
    Evidence,
)


def what_a_row_is(case: Case) -> str:
    table, layout, options, context = case.table, case.layout, case.options, case.context
    if layout.times or layout.marks or options.series_per:
        return "points"
    if shares_a_name(table.header, context.channel_names):
        return "points"
    rows = Rows(case)
    if any(one.weight == SURE for one in rows.channel_in_each_row(case)):
        return "channels"
    if options.channels is not None or layout.channel is not None:
        return "points"
    rules = [rows.clock, rows.known_recording]
    if not context.in_folder and (context.n_channels or 1) == 1:
        rules = [rows.names_of_columns, rows.labels, rows.clock, rows.ids, rows.counter]
        rules += [rows.shape, rows.channel_in_each_row]
    return case.weigh("rows", rules, "series")


class Rows:
    """The rules, and the few facts that several of them use."""

    def __init__(self, case: Case) -> None:
        table = self.table = case.table
        self.free = [index for index in case.layout.free if not case.is_spare(index)]
        self.is_narrow = len(self.free) < FEWEST_POINTS
        self.columns_are = names.what_columns_are(table.header)
        self.are_times = self.columns_are == "points" and not any(map(is_number, table.header))
        self.numbered = names.numbered_columns(table.header)
        n_axes = sum(table.is_named(index, names.CHANNEL_NAME) for index in self.free)
        self.are_sensors = self.columns_are == "channels" and bool(self.numbered or n_axes > 1)
        self.ids_repeat = [table.column(index).repeats for index in case.named_ids]
        self.clocks = [] if case.options.time_column else clocks.named_clocks(case)
        if not self.clocks and not case.options.time_column:
            found = [one.answer for one in clocks.suggested_clock(case)]
            self.clocks = [i for i in found if not (self.are_times and table.name(i) == "sample")]
        self.label = self._likely_label(case)
        label = None if self.label is None else table.column(self.label)
        self.label_flips = label is not None and label.n_runs > max(1, 0.4 * len(table))

    def _likely_label(self, case: Case) -> int | None:
        """A column that looks as if it held classes, whatever a row turns out to be."""
        table, free = self.table, [index for index in self.free if index not in self.clocks]
        if case.layout.label is not None or len(free) < 2:
            return case.layout.label
        for index, beside in ((free[0], free[1]), (free[-1] if table.header else -1, free[-2])):
            column, neighbour = table.column(index), table.column(beside)
            if column.is_text and not column.is_stamps and column.is_complete:
                return index
            if stands_out(column, neighbour) and (not neighbour.is_discrete or column.is_small):
                return index
        is_stated = case.options.labelled and not table.header
        return free[0] if is_stated and table.column(free[0]).is_discrete else None

    def names_of_columns(self, case: Case) -> Iterator[Evidence]:
        if self.columns_are == "points":
            yield Evidence(
                "series", STRONG if self.are_times else FAIR, "the columns count off times"
            )
        elif self.columns_are == "channels":
            if len(self.table) <= len(self.free) and not self.clocks:
                yield Evidence("series", WEAK, "there are as few rows as columns")
            yield Evidence("points", FAIR, "the columns are named like channels")
        else:
            yield Evidence("series", FAIR, "a row of numbers is a series in the UCR archive")

    def labels(self, case: Case) -> Iterator[Evidence]:
        """A label belongs to a whole series, or lasts for a stretch of points."""
        if self.label is None or not (label := self.table.column(self.label)).varies:
            return
        name, is_named = self.table.describe(self.label), self.columns_are == "channels"
        if self.label_flips:
            is_dated = bool(self.clocks) and not is_named and not any(self.ids_repeat)
            weight = WEAK if self.are_sensors else VERY_STRONG if is_dated else STRONG
            yield Evidence("series", weight, f"{name} changes from row to row, like their labels")
        elif self._has_blocks() and label.is_constant_within(self.table.blocks) and is_named:
            yield Evidence("points", VERY_STRONG, f"{name} changes only at empty lines")
        elif is_named and not self.clocks:
            is_bouts = self.are_sensors or label.comes_back or self._flows()[0]
            yield Evidence("series", WEAK if is_bouts else STRONG, f"{name} may label each row")

    def clock(self, case: Case) -> Iterator[Evidence]:
        """A time orders points, unless it dates a whole series."""
        for index in self.clocks[:1]:
            weight, owners = STRONG, clocks.owners_before(case, index)
            if self.columns_are == "channels" or (owners.any() and not self.are_times):
                weight = SURE
            elif (self.are_times and not any(self.ids_repeat)) or self.ids_repeat == [False]:
                weight = WEAK
            elif self.is_narrow or case.context.in_folder:
                weight = VERY_STRONG if not self.label_flips else STRONG
            yield Evidence("points", weight, f"{self.table.describe(index)} holds times")

    def ids(self, case: Case) -> Iterator[Evidence]:
        """Many series may share a subject, but only points share the id of a series."""
        table = self.table
        for index in case.named_ids[:1]:
            name, is_of_series = table.describe(index), table.is_named(index, names.SERIES_ID)
            if not all(self.ids_repeat):
                yield Evidence("series", STRONG, f"each row has its own id in {name}")
            elif is_of_series or self.is_narrow or self.are_sensors:
                is_usual = table.joined(case.layout.ids or [index]).n_distinct <= len(table) * 2 / 3
                weight = SURE if self.columns_are == "channels" else STRONG
                yield Evidence("points", weight if is_usual else FAIR, f"the ids in {name} repeat")
        if self.columns_are == "channels" and case.layout.label is not None and leading_ids(case):
            yield Evidence(
                "points", VERY_STRONG, "a leading column divides the rows into stretches"
            )

    def counter(self, case: Case) -> Iterator[Evidence]:
        """A leading column that counts on, through the file or within the columns before it."""
        table, groups = self.table, np.zeros(len(self.table), np.int64)
        is_open = len(table) >= 6 and not (self.clocks or self.are_times)
        for index in range(min(4, table.width - 1) if is_open else 0):
            column, option = table.column(index), f"time_column={table.name(index)!r}"
            is_extra = self.numbered and index not in self.numbered and column.is_discrete
            steps = clocks.steps_within(column.numbers, groups)
            following = clocks.steps_within(table.column(index + 1).numbers, groups)
            if clocks.is_ramp(steps) and clocks.is_ramp(following):
                return  # the series themselves rise from row to row
            if index in self.free and not is_extra and len(steps) >= max(5, len(table) * 0.7):
                reason = f"{table.describe(index)} rises like a clock"
                rises = clocks.is_ramp(steps) or (len(steps) > 19 and steps.min() > 0)
                if rises or (groups.any() and clocks.is_grid(column.numbers, groups)):
                    # Whole numbers from the first column may just as well number the series.
                    may_be_ids = not index and column.is_discrete and steps.max() == 1
                    is_short = not self.is_narrow or len(table) < 30 or self.label is not None
                    weight = WEAK if may_be_ids and is_short else VERY_STRONG if index else STRONG
                    yield Evidence("points", weight, reason, option)
                    yield Evidence("series", weight - 1, "nothing names it as one")
                    return
                if (steps > 0).mean() >= 0.8 and clocks.is_ramp(steps[steps > 0]):
                    yield Evidence("points", FAIR, f"{reason} that starts again", option)
                    yield Evidence("series", STRONG, "nothing names a clock")
            if column.is_discrete and column.repeats and column.n_distinct <= len(table) / 3:
                groups = groups * len(table) + column.codes

    def shape(self, case: Case) -> Iterator[Evidence]:
        """Without telling names or labels, many short rows could as well be one recording."""
        table, n_values = self.table, len(self.free)
        if table.width == 1 and len(table) >= FEWEST_POINTS:
            yield Evidence("points", SURE, "there is a single column")
        if self.columns_are == "channels" or self.are_times or self.label_flips or self.clocks:
            return
        if self._has_blocks():
            yield Evidence("points", WEAK, "empty lines divide the rows", "series_per='block'")
        if len(table) < FEWEST_POINTS or n_values > max(64, len(table)) or False in self.ids_repeat:
            return
        flows_down, flows_along = self._flows()
        is_expected = case.options.labelled is False
        is_tall = n_values <= min(32, len(table)) and (self.label is None or self.is_narrow)
        if flows_down or (
            case.context.n_channels != 1 and (is_tall or not (flows_along or is_expected))
        ):
            yield Evidence("points", WEAK, f"its {len(table):,} rows could be one recording")

    def channel_in_each_row(self, case: Case) -> Iterator[Evidence]:
        if (
            self.clocks
            or self.columns_are == "channels"
            or (not self.columns_are and self.is_narrow)
        ):
            return
        for found in channel_of_rows(case):
            option = f"rows='channels' and channel_column={self.table.name(found.answer)!r}"
            yield Evidence("channels", found.weight, found.reason, option)

    def known_recording(self, case: Case) -> Iterator[Evidence]:
        """In a file that is known to be one recording, time runs along the longer side."""
        n_rows, n_values, n_channels = len(self.table), len(self.free), case.context.n_channels
        is_tall = n_rows >= n_values or n_values == n_channels
        if self.clocks or self.columns_are == "channels" or is_tall:
            yield Evidence("points", SURE, "the file is a recording")
        elif n_rows == 1 or n_channels:
            yield Evidence("channels" if 1 < n_rows == n_channels else "series", SURE, "")
        else:
            yield Evidence("series", FAIR, f"it has {n_rows} long rows")
            yield Evidence("channels", FAIR, "they may belong to one recording")
            yield Evidence("points", FAIR, "they may be a few points of many channels")

    def _has_blocks(self) -> bool:
        sizes = np.bincount(self.table.blocks)
        return len(sizes) > 1 and sizes.min() > 2

    def _flows(self) -> tuple[bool, bool]:
        """Whether a value follows from the one above it, and whether from the one before it."""
        table, free = self.table, sorted(self.numbered) or self.free
        taken = None if self.label is None else self.label % table.width
        free = [i for i in free[:16] if i != taken and not table.column(i).is_text]
        if len(free) < 2 or len(table) < 4:
            return False, False
        values = np.stack([table.column(index).numbers[:2000] for index in free], 1)
        with np.errstate(all="ignore"):
            values = np.nan_to_num((values - np.nanmean(values, 0)) / np.nanstd(values, 0))
        down, along = (values[1:] * values[:-1]).mean(), (values[:, 1:] * values[:, :-1]).mean()
        return bool(down > max(0.5, along)), bool(along > 0.5)


def channel_of_rows(case: Case) -> Iterator[Evidence]:
    """The column that names each row's channel, and so tells apart the rows of one id."""
    table, layout, ids = case.table, case.layout, case.named_ids
    if layout.channel is not None:
        yield Evidence(layout.channel, SURE, "")
    owners = table.joined(layout.ids or ids[:1]).codes if ids else table.blocks
    label = None if layout.label is None else table.column(layout.label)
    extras = sorted(set(layout.free) - names.numbered_columns(table.header) - set(ids))
    for index in extras if table.header else []:
        column, reason = table.column(index), f"{table.describe(index)} may name each row's channel"
        is_suggested = case.suggests_channels(index)
        if not (column.is_discrete and column.varies and (is_suggested or ids)):
            continue
        is_full = count_pairs(owners, column.codes) == len(table) >= 2 * (int(owners.max()) + 1)
        is_full = is_full and (label is None or label.is_constant_within(owners))
        is_sure = table.is_named(index, names.CHANNEL, names.SENSOR)
        is_sure |= bool(ids) and table.is_named(ids[0], names.SERIES_ID)
        is_sure |= label is not None and not table.is_named(index, names.CHANNEL_LIKE)
        turns = np.arange(len(table)) % (column.n_distinct or 1)
        if is_full and is_sure and is_suggested:
            yield Evidence(index, SURE, reason)
        elif table.is_named(index, names.CHANNEL):
            yield Evidence(index, STRONG, reason)
        elif label is not None and (is_full or (is_suggested and (column.codes == turns).all())):
            yield Evidence(index, FAIR, reason)  # a subject may well have one series of each `kind`
