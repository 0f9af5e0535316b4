"""The one place where evidence about a table's layout is weighed.

Each open question, such as what a row is, has a few rules. A rule yields `Evidence` for an answer.
The best answer is taken in silence if it leads by `CLEAR_LEAD`, and with a warning if it leads by
less. A tie is refused. Both messages give the option for each answer.

A DataFrame has no options. So it is never refused, and only strong evidence changes the plain
reading. The rest gives a warning.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, product
from typing import Any, NamedTuple

from teaser_torch.data import column_names as names
from teaser_torch.data.checks import ReadError
from teaser_torch.data.tables.columns import Column
from teaser_torch.data.tables.layout import TableLayout
from teaser_torch.data.tables.options import Context, ReadOptions
from teaser_torch.data.tables.order import Order, order_rows

WEAK, FAIR, STRONG, SURE = 1, 2, 3, 6
CLEAR_LEAD = 2


class Evidence(NamedTuple):
    """An answer is an option's value, a column, or None for no such column."""

    answer: Any
    weight: int
    reason: str  # of a column, what follows its name
    option: str = ""  # how to choose it, if not by giving the answer to the question's option

    def told(self, question: str) -> tuple[str, str]:
        if isinstance(self.answer, Column):
            return f"{self.answer} {self.reason}", self.option or f"{question}={self.answer.name!r}"
        option = f"{question}={'none' if self.answer is None else self.answer!r}"
        return self.reason, self.option or option.replace("label_column='none'", "labelled=False")


Rule = Iterable[Evidence]


@dataclass
class Case:
    """A table, what is known of it from outside, and the layout so far."""

    options: ReadOptions
    context: Context
    layout: TableLayout
    doubts: list[str] = field(default_factory=list)
    _order: tuple[TableLayout, Order] | None = None

    def __post_init__(self) -> None:
        self.table = self.layout.table

    def weigh(self, question: str, *rules: Rule, otherwise: Any = None) -> Any:
        """The answer that the rules support best, or `otherwise` if they say nothing."""
        found = [one for one in chain(*rules) if one.weight]
        found.append(Evidence(otherwise, 0, "that may mislead"))
        best = {one.answer: one for one in sorted(found, key=lambda one: one.weight)}
        first, *rivals = sorted(best.values(), key=lambda one: (-one.weight, found.index(one)))
        close = [one.told(question) for one in rivals if first.weight - one.weight < CLEAR_LEAD][:3]
        reason, option = first.told(question)
        if close and self.context.is_frame:
            is_taken = first.weight >= STRONG
            if first.answer != otherwise:
                self.doubts.append(
                    f"{reason}, but {close[0][0] if is_taken else 'was not read so'}"
                )
            return first.answer if is_taken else otherwise
        others = ", and ".join(f"{why} (set {how})" for why, how in close)
        if close and rivals[0].weight == first.weight:
            raise ReadError(f"the layout is unclear: {reason} (set {option}), but {others}")
        if close:
            choice = f"read with {option}, since {reason}"
            self.doubts.append(f"{choice}. But {others}. Setting either option ends this warning")
        return first.answer

    def choose(self, role: str, question: str, *rules: Rule) -> None:
        """Give a role to the column that the rules support best, if any."""
        if (column := self.weigh(question, *rules)) is not None:
            known = getattr(self.layout, role)
            self.set(**{role: (*known, column.index) if isinstance(known, tuple) else column.index})

    def set(self, **roles: Any) -> None:
        self.layout = replace(self.layout, **roles)

    def skip(self, columns: Iterable[Column], what: str) -> None:
        self.set(skipped=self.layout.skipped | {column.index: what for column in columns})

    @property
    def free(self) -> list[Column]:
        """The columns that have no role yet."""
        return list(map(self.table.column, self.layout.free))

    @property
    def label(self) -> Column | None:
        return None if self.layout.label is None else self.table.column(self.layout.label)

    @property
    def order(self) -> Order:
        """The rows as the layout so far would order them."""
        layout = replace(self.layout, skipped={}, values=())
        if self._order is None or self._order[0] != layout:
            self._order = layout, order_rows(self.table, layout)
        return self._order[1]

    @property
    def is_unlabelled(self) -> bool:
        return self.options.labelled is False or self.options.label_column == "none"

    @property
    def seeks_label(self) -> bool:
        """Whether one of the columns of points may be the label, without being named so."""
        context = self.context
        is_unread = context.labels_apart or (context.predicting and bool(self.layout.values))
        return not (self.is_unlabelled or is_unread or context.is_continuous)

    @cached_property
    def named_ids(self) -> list[Column]:
        """The columns whose names say that they could be the ids."""
        if self.options.id_column is not None:
            return list(map(self.table.column, self.layout.ids[:1]))
        groups = [] if self.layout.group is None else [self.table.column(self.layout.group)]
        for columns, pattern in product((self.free, groups), (names.SERIES_ID, names.OTHER_ID)):
            found = (one for one in columns if one.header and names.is_id(one.title, pattern))
            if ids := [one for one in found if not (one.called(names.CHANNEL) or one.is_measured)]:
                return ids
        return []
