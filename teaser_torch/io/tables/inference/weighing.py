"""The one place where evidence about a table's layout is weighed.

Each open question, such as what a row is, has a few rules. A rule yields `Evidence` for an answer.
The best answer is taken in silence if it leads by `CLEAR_LEAD`, and with a warning if it leads by
less. A tie is refused. Both messages give the option for each answer.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from teaser_torch.data import column_names as names
from teaser_torch.io.records import Context, ReadError, ReadOptions
from teaser_torch.io.tables.columns import Column
from teaser_torch.io.tables.layout import TableLayout
from teaser_torch.io.tables.order import Order, order_rows
from teaser_torch.io.tables.table import Table

WEAK, FAIR, STRONG, VERY_STRONG, SURE = 1, 2, 3, 4, 6
CLEAR_LEAD = 2
FEWEST_POINTS = 8  # fewer columns of numbers are more likely channels than whole series


class Evidence(NamedTuple):
    """An answer is an option's value, a column's position, or None for no such column."""

    answer: Any
    weight: int
    reason: str
    option: str = ""  # how to choose it, if not by giving the answer to the question's option


@dataclass
class Case:
    """A table, what is known of it from outside, and the layout so far."""

    table: Table
    options: ReadOptions
    context: Context
    layout: TableLayout
    doubts: list[str] = field(default_factory=list)
    _orders: dict[Any, Order] = field(default_factory=dict)

    def weigh(self, option: str, rules: Iterable["Rule"], otherwise: Any = None) -> Any:
        """The answer that the rules support best, or `otherwise` if they say nothing."""
        best: dict[Any, Evidence] = {}
        for evidence in (one for rule in rules for one in rule(self)):
            best[evidence.answer] = max(best.get(evidence.answer, evidence), evidence, key=_weight)
        best.setdefault(otherwise, Evidence(otherwise, 0, "that may mislead"))
        first, *rivals = sorted(best.values(), key=_weight, reverse=True)
        rivals = [one for one in rivals if first.weight - one.weight < CLEAR_LEAD][:3]
        if rivals and rivals[0].weight == first.weight:
            close = [one for one in best.values() if one is first or one in rivals]
            choices = (f"{one.reason} (set {self._spell(option, one)})" for one in close)
            raise ReadError(f"the layout is unclear: {', but '.join(choices)}")
        if rivals:
            others = ", and ".join(
                f"{r.reason} (then set {self._spell(option, r)})" for r in rivals
            )
            self.doubts.append(
                f"read with {self._spell(option, first)}, since {first.reason}. But {others}. "
                "Setting either option ends this warning"
            )
        return first.answer

    def _spell(self, option: str, evidence: Evidence) -> str:
        answer = evidence.answer
        if option == "label_column" and answer is None:
            return evidence.option or "labelled=False"
        if option.endswith("_column") and not evidence.option:
            answer = "none" if answer is None else self.table.name(answer)
        return evidence.option or f"{option}={answer!r}"

    def set(self, **roles: Any) -> None:
        self.layout = replace(self.layout, **roles)

    def skip(self, columns: Iterable[int], what: str) -> None:
        self.layout = self.layout.skipping(list(columns), what)

    def free(self) -> Iterator[tuple[int, Column]]:
        """The columns that have no role yet."""
        return ((index, self.table.column(index)) for index in self.layout.free)

    @property
    def order(self) -> Order:
        """The rows as the layout so far would order them."""
        layout = self.layout
        key = layout.ids, layout.times, layout.series_per, layout.channel, layout.label
        if key not in self._orders:
            self._orders = {key: order_rows(self.table, layout)}
        return self._orders[key]

    @cached_property
    def named_ids(self) -> list[int]:
        """The columns whose names say that they could be the ids."""
        table, layout = self.table, self.layout
        if self.options.id_column is not None:
            return list(layout.ids[:1])
        others = (names.LABEL, names.TIME, names.LABEL_COPY, names.CHANNEL)
        for columns in (layout.free, [] if layout.group is None else [layout.group]):
            for pattern in (names.SERIES_ID, names.OTHER_ID):
                found = (i for i in columns if table.is_named(i, pattern))
                found = (i for i in found if not table.is_named(i, *others))
                if ids := [index for index in found if not self.is_measured(index)]:
                    return ids
        return []

    def is_measured(self, index: int) -> bool:
        """Real values that go up and down, which are a channel whatever their name."""
        column = self.table.column(index)
        if column.is_discrete or column.n_runs <= len(column) / 2:
            return False
        return bool(0.2 < np.mean(np.diff(column.numbers) < 0) < 0.8)

    def is_spare(self, index: int) -> bool:
        """Whether a column's name marks it as no measurement."""
        table = self.table
        if not table.header or table.is_named(index, names.TIME_OR_CHANNEL):
            return False
        if table.is_named(index, names.REMARK):
            return table.column(index).is_text or bool(np.isnan(table.column(index).numbers).all())
        return table.is_named(index, names.LABEL_COPY) or names.is_bookkeeping(table.header[index])

    def suggests_channels(self, index: int) -> bool:
        """Whether a column's name, or its words such as x, y and z, are those of channels."""
        if self.table.is_named(index, names.CHANNEL, names.CHANNEL_LIKE):
            return True
        column = self.table.column(index)
        return column.is_text and all(names.matches(names.CHANNEL_NAME, w) for w in column.words)

    @property
    def is_unlabelled(self) -> bool:
        return self.options.labelled is False or self.options.label_column == "none"


Rule = Callable[[Case], Iterable[Evidence]]


def _weight(evidence: Evidence) -> int:
    return evidence.weight
