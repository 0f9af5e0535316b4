"""What a row of a table is: a series, a point or a channel."""

import numpy as np

from teaser_torch.data import column_names as names
from teaser_torch.data.channels import shares_a_name
from teaser_torch.data.numbers import is_number
from teaser_torch.data.tables.columns import Column, count_pairs
from teaser_torch.data.tables.inference import clocks
from teaser_torch.data.tables.inference.ids import leading_ids
from teaser_torch.data.tables.inference.weighing import (
    FAIR,
    STRONG,
    SURE,
    WEAK,
    Case,
    Evidence,
    Rule,
)

FEWEST_POINTS = 8  # fewer columns of numbers are more likely channels than whole series


def what_a_row_is(case: Case) -> str:
    layout, options, context = case.layout, case.options, case.context
    has_channels = shares_a_name(case.table.header, context.channel_names)
    if layout.times or layout.marks or options.series_per or has_channels:
        return "points"
    rows = Rows(case)
    by_channel = list(rows.channel_in_each_row())
    if any(one.weight == SURE for one in by_channel):
        return "channels"
    if options.channels is not None or layout.channel is not None:
        return "points"
    if context.in_folder or (context.n_channels or 1) > 1:
        return case.weigh("rows", rows.known_recording(), otherwise="series")
    rules = rows.titles(), rows.labels(), rows.clock(), rows.ids(), rows.counter(), rows.shape()
    return case.weigh("rows", *rules, by_channel, otherwise="series")


class Rows:
    """The rules, and the few facts that several of them use."""

    def __init__(self, case: Case) -> None:
        self.case, self.table = case, (table := case.table)
        self.free = [one for one in case.free if not one.is_spare]
        self.is_narrow = len(self.free) < FEWEST_POINTS
        self.kind = names.what_columns_are(table.header)
        self.are_times = self.kind == "points" and not any(map(is_number, table.header))
        n_axes = sum(one.called(names.CHANNEL_NAME) for one in self.free)
        self.are_sensors = self.kind == "channels" and bool(table.numbered or n_axes > 1)
        self.ids_repeat = [one.repeats for one in case.named_ids]
        self.clocks = [] if case.options.time_column else clocks.named_clocks(case)
        if not self.clocks and not case.options.time_column:
            found = (one.answer for one in clocks.suggested_clock(case))
            self.clocks = [one for one in found if not (self.are_times and one.title == "sample")]
        self.label = case.label or self._likely_label()
        self.label_flips = bool(self.label and self.label.n_runs > max(1, 0.4 * len(table)))
        sizes = np.bincount(table.blocks)
        self.has_blocks = len(sizes) > 1 and sizes.min() > 2

    def titles(self) -> Rule:
        if self.kind == "channels":
            is_flat = len(self.table) <= len(self.free) and not self.clocks
            yield Evidence("series", WEAK * is_flat, "there are as few rows as columns")
            yield Evidence("points", FAIR, "the columns are named like channels")
        elif self.are_times:
            yield Evidence("series", STRONG, "the columns count off times")
        else:
            yield Evidence("series", FAIR, "a row of numbers is a series in the UCR archive")

    def labels(self) -> Rule:
        """A label belongs to a whole series, or lasts for a stretch of points."""
        label, is_named = self.label, self.kind == "channels"
        if self.label_flips:
            is_dated = bool(self.clocks) and not is_named and not any(self.ids_repeat)
            weight = WEAK if self.are_sensors else STRONG + is_dated
            yield Evidence("series", weight, f"{label} changes from row to row, like their labels")
        elif label and label.varies and is_named:
            if self.has_blocks and label.is_constant_within(self.table.blocks):
                yield Evidence("points", SURE, f"{label} changes only at empty lines")
            is_bouts = self.are_sensors or label.comes_back or self._flows()[0]
            yield Evidence("series", WEAK if is_bouts else STRONG, f"{label} may label each row")

    def clock(self) -> Rule:
        """A time orders points, unless it dates a whole series."""
        for clock in self.clocks[:1]:
            weight = STRONG + (self.is_narrow and not self.label_flips)
            if (self.are_times and not any(self.ids_repeat)) or self.ids_repeat == [False]:
                weight = WEAK
            has_owners = clocks.owners_before(self.case, clock).any() and not self.are_times
            is_sure = self.kind == "channels" or has_owners
            yield Evidence("points", SURE if is_sure else weight, f"{clock} holds times")

    def ids(self) -> Rule:
        """Many series may share a subject, but only points share the id of a series."""
        for ids in self.case.named_ids[:1]:
            if not all(self.ids_repeat):
                yield Evidence("series", STRONG, f"each row has its own id in {ids}")
            elif ids.called(names.SERIES_ID) or self.is_narrow or self.are_sensors:
                n_ids = self.table.joined(self.case.layout.ids or [ids.index]).n_distinct
                weight = SURE if self.kind == "channels" else STRONG
                is_usual = n_ids <= len(ids) * 2 / 3
                yield Evidence("points", weight if is_usual else FAIR, f"the ids in {ids} repeat")
        if self.kind == "channels" and self.case.label and leading_ids(self.case):
            yield Evidence("points", STRONG + 1, "a leading column divides the rows")

    def counter(self) -> Rule:
        """A leading column that counts on, through the file or within the columns before it."""
        table, groups = self.table, np.zeros(len(self.table), np.int64)
        is_open = len(table) >= 6 and not (self.clocks or self.are_times)
        for column in map(table.column, range(min(4, table.width - 1) * is_open)):
            said = f"{column} rises like a clock", f"time_column={column.name!r}"
            steps = clocks.steps_within(column.numbers, groups)
            following = clocks.steps_within(table.column(column.index + 1).numbers, groups)
            if clocks.is_ramp(steps) and clocks.is_ramp(following):
                return  # the series themselves rise from row to row
            is_extra = column.is_discrete and bool(table.numbered)
            is_extra = is_extra and (column.index not in table.numbered or self.label_flips)
            if column in self.free and not is_extra and len(steps) >= max(5, len(table) * 0.7):
                rises = clocks.is_ramp(steps) or (len(steps) > 19 and steps.min() > 0)
                if rises or (groups.any() and clocks.is_grid(column.numbers, groups)):
                    # Whole numbers from the first column may just as well number the series.
                    may_be_ids = not column.index and column.is_discrete and steps.max() == 1
                    is_long = self.is_narrow and len(table) >= 30 and not self.label
                    weight = WEAK if may_be_ids and not is_long else STRONG + bool(column.index)
                    yield Evidence("points", weight, *said)
                    yield Evidence("series", weight - 1, "nothing names it as one")
                    return
                if not self.kind and (steps > 0).mean() >= 0.8 and clocks.is_ramp(steps[steps > 0]):
                    yield Evidence("points", FAIR, *said)
                    yield Evidence("series", STRONG, "it starts again, and is not named")
            if column.is_discrete and column.n_distinct <= len(table) / 3:
                groups = groups * len(table) + column.codes

    def shape(self) -> Rule:
        """Without telling names or labels, many short rows could as well be one recording."""
        n_rows, n_values = len(self.table), len(self.free)
        if self.table.width == 1 and n_rows >= FEWEST_POINTS:
            yield Evidence("points", SURE, "there is a single column")
        if self.kind == "channels" or self.are_times or self.label_flips or self.clocks:
            return
        if self.has_blocks:
            yield Evidence("points", WEAK, "empty lines divide the rows", "series_per='block'")
        elif n_rows >= FEWEST_POINTS and n_values <= max(64, n_rows) and all(self.ids_repeat):
            flows_down, flows_along = self._flows()
            is_tall = n_values <= min(32, n_rows) and (not self.label or self.is_narrow)
            is_open = is_tall or not (flows_along or self.case.is_unlabelled)
            if flows_down or (is_open and self.case.context.n_channels != 1):
                yield Evidence("points", WEAK, f"its {n_rows:,} rows could be one recording")

    def channel_in_each_row(self) -> Rule:
        if not self.clocks and (self.kind == "points" or not (self.kind or self.is_narrow)):
            for column, weight, reason, _ in channel_of_rows(self.case):
                option = f"rows='channels' and channel_column={column.name!r}"
                yield Evidence("channels", weight, f"{column} {reason}", option)

    def known_recording(self) -> Rule:
        """In a file that is known to be one recording, time runs along the longer side."""
        n_rows, n_values, n_channels = len(self.table), len(self.free), self.case.context.n_channels
        is_set = (self.kind == "points" and self.label_flips) or (self.are_times and n_values > 64)
        if is_set and not self.clocks and (n_channels or 1) == 1:
            yield Evidence("series", SURE, "the columns count off times")
        elif self.clocks or self.kind == "channels" or n_rows >= n_values or n_values == n_channels:
            yield Evidence("points", SURE, "the file is a recording")
        elif n_rows == 1 or n_channels:
            yield Evidence("channels" if 1 < n_rows == n_channels else "series", SURE, "")
        else:
            for rows in ("series", "channels", "points"):
                yield Evidence(rows, FAIR, f"its {n_rows} long rows may be {rows}")

    def _likely_label(self) -> Column | None:
        """A column that looks as if it held classes, whatever a row turns out to be."""
        if len(free := [one for one in self.free if one not in self.clocks]) < 2:
            return None
        last = free[-1] if self.table.header else self.table.column(-1)
        for column, beside in ((free[0], free[1]), (last, free[-2])):
            is_apart = column.stands_out(beside) and (not beside.is_discrete or column.is_small)
            if is_apart or (column.is_text and not column.is_stamps and column.is_complete):
                return column
        is_stated = self.case.options.labelled and not self.table.header
        return free[0] if is_stated and free[0].is_discrete else None

    def _flows(self) -> tuple[bool, bool]:
        """Whether a value follows from the one above it, and whether from the one before it."""
        label = self.label and self.label.index % self.table.width
        free = [one for one in self.free[:16] if one.index != label and not one.is_text]
        if len(free) < 2 or len(self.table) < 4:
            return False, False
        values = np.stack([one.numbers[:2000] for one in free], 1)
        with np.errstate(all="ignore"):
            values = np.nan_to_num((values - np.nanmean(values, 0)) / np.nanstd(values, 0))
        down, along = (values[1:] * values[:-1]).mean(), (values[:, 1:] * values[:, :-1]).mean()
        return bool(down > max(0.5, along)), bool(along > 0.5)


def channel_of_rows(case: Case) -> Rule:
    """The column that names each row's channel, and so tells apart the rows of one id."""
    table, ids, label = case.table, case.named_ids, case.label
    reason = "may name each row's channel"
    if case.layout.channel is not None:
        yield Evidence(table.column(case.layout.channel), SURE, reason)
    owners = table.joined(case.layout.ids or [ids[0].index]).codes if ids else table.blocks
    titled = [one for one in case.free if one.title and one.index not in table.numbered]
    for column in (one for one in titled if one not in ids):
        if not ((ids or column.suggests_channels) and column.is_discrete and column.varies):
            continue
        is_full = count_pairs(owners, column.codes) == len(table) >= 2 * (int(owners.max()) + 1)
        is_full = is_full and (label is None or label.is_constant_within(owners))
        is_sure = column.called(names.CHANNEL, names.SENSOR)
        is_sure |= any(one.called(names.SERIES_ID) for one in ids[:1])
        is_sure |= label is not None and not column.called(names.CHANNEL_LIKE)
        takes_turns = (column.codes == np.arange(len(table)) % column.n_distinct).all()
        if is_full and column.suggests_channels and is_sure:
            yield Evidence(column, SURE, reason)
        elif column.called(names.CHANNEL):
            yield Evidence(column, STRONG, reason)
        elif label and (is_full or (column.suggests_channels and takes_turns)):
            yield Evidence(column, FAIR, reason)  # a subject may well have a series of each `kind`
