"""The alarm rules that are worth keeping, and the one that does best within a budget."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from scipy.ndimage import convolve1d
from scipy.special import logit, pdtrik

from teaser_torch.events.alarms import AlarmRule
from teaser_torch.events.scores import EventMetrics, metrics_in
from teaser_torch.events.sweep import MEMORY, Sweep

_CAUTION = 0.1  # the standard deviations of a Poisson count by which to stay under the budget
_NOISY_CHANCE = 0.999  # an owner is noisy beyond this quantile of its share of the budget
_NOISY_SHARE = 0.5  # of the budget, the most that noisy owners use up
_NEIGHBOURS = np.ones(5) / 5  # thresholds whose results are averaged
# Costs in merit. They settle near ties in favour of rules that carry over to new recordings.
_FALSE_ALARM_COST = 0.02  # of the whole budget
_THRESHOLD_COST = 0.02  # of each log-odds from 0, to which the scores of new people shrink
_QUIET_COST = 0.1  # of the root of the quiet time in windows, during which events are hidden
_BUDGETS = 2.0 ** np.arange(-2, 11)  # false alarms, for each of which the best shape is kept
_SHAPE = [field.name for field in fields(AlarmRule) if field.name != "threshold"]
_PUBLIC = ["threshold", *(field.name for field in fields(EventMetrics))]


@dataclass(frozen=True)
class Curve:
    """How rules did on recordings that the slaves had not seen.

    Attributes:
        table: a row for each rule, as `Sweep.tables` gives them. Those of one `shape` differ only
            in their threshold, which falls from row to row.
        owners: the names of the people or machines, or of the recordings.
        n_background: the points that lay in no event.
    """

    table: pd.DataFrame
    owners: list[str]
    n_background: int

    @classmethod
    def trace(cls, sweep: Sweep, shapes: list[AlarmRule], owners: list[str]) -> Self:
        """Of these shapes of rule, it keeps those that are the best under some budget."""
        tables, timeline = list(sweep.tables(shapes)), sweep.timeline
        table = pd.concat(tables, keys=range(len(tables)), names=["shape"]).reset_index("shape")
        table["cost"] = _THRESHOLD_COST * np.abs(logit(table["threshold"].clip(upper=0.9999)))
        table["cost"] += _QUIET_COST * np.sqrt(MEMORY * table["quiet"] / table["memory"])
        n_background = timeline.n_points - int((timeline.end - timeline.start).sum())
        every = cls(table.reset_index(drop=True), owners, n_background)
        best = [every.table["shape"][every.choose(timeline.n_points / n)] for n in _BUDGETS]
        return cls(table[table["shape"].isin(best)].reset_index(drop=True), owners, n_background)

    def choose(self, interval: float) -> int:
        """The row with the best merit within a budget; without events, the lowest threshold.

        Neighbouring thresholds are judged together, so that no lucky one is chosen. A few noisy
        owners do not count in full.
        """
        table, shape = self.table, self.table["shape"].to_numpy()
        allowed, n_events = table["n_points"].iloc[0] / interval, table["n_events"].iloc[0]
        counted = table["false_alarms"].to_numpy() - self._excused(interval)
        n_false = _smoothed(counted, shape)
        spendable = max(allowed - _CAUTION * np.sqrt(allowed), 0)
        is_allowed = (np.maximum(counted, n_false) <= spendable) | (counted == counted.min())
        if not n_events:
            return int(np.argmax(np.append(~is_allowed, True)[1:]))
        merit = _smoothed(_merit(table), shape) - table["cost"].to_numpy()
        merit -= _FALSE_ALARM_COST * n_false / max(allowed, 1)
        return int(np.argmax(np.where(is_allowed, merit, -np.inf)))

    def rule(self, row: int) -> AlarmRule:
        return AlarmRule(**{k: self.table.at[row, k].item() for k in ("threshold", *_SHAPE)})

    def metrics(self, row: int) -> EventMetrics:
        return metrics_in(self.table, row)

    def around(self, row: int) -> pd.DataFrame:
        """The thresholds and metrics of the rules that differ from this one only in the former."""
        return self.table.loc[self.table["shape"] == self.table.at[row, "shape"], _PUBLIC]

    def noisy(self, row: int, interval: float) -> dict[str, int]:
        """The owners whose false alarms were not counted in full, and how many each raised."""
        counts = self._noisy_counts(interval)[0][row] * (self._excused(interval)[row] > 0)
        names = (self.table.at[row, f"noisy_{rank}"] for rank in range(len(counts)))
        return {self.owners[name]: int(n) for name, n in zip(names, counts, strict=True) if n}

    def _noisy_counts(self, interval: float) -> tuple[np.ndarray, np.ndarray]:
        """(row, rank) noisy owners' false alarms, and the most that chance would give them."""
        counts, n_points = (self.table.filter(regex=rf"^{k}_\d") for k in ("false", "points"))
        sizes, size = np.unique(n_points.to_numpy(float), return_inverse=True)
        most = np.ceil(pdtrik(_NOISY_CHANCE, sizes / interval)).clip(1)[size].reshape(counts.shape)
        is_noisy = counts.to_numpy() > most
        return counts.to_numpy() * is_noisy, most * is_noisy

    def _excused(self, interval: float) -> np.ndarray:
        """(row,) the false alarms of noisy owners that do not count."""
        raised, by_chance = (counts.sum(1) for counts in self._noisy_counts(interval))
        allowed = self.table["n_points"].to_numpy() / interval
        return (raised - np.maximum(by_chance, _NOISY_SHARE * allowed)).clip(0)

    def pack(self) -> dict[str, Any]:
        """As tensors, since pandas' pickles do not outlive its versions."""
        table = {
            name: torch.tensor(column.to_numpy(), device="cpu")
            for name, column in self.table.items()
        }
        return vars(self) | {"table": table}

    @classmethod
    def unpack(cls, packed: dict[str, Any]) -> Self:
        """A column that an older file lacks has the value that changes nothing."""
        table = pd.DataFrame({name: column.numpy() for name, column in packed["table"].items()})
        neutral = vars(AlarmRule(1, 1)) | {"shape": 0, "cost": 0.0, "reached": table["caught"]}
        table = table.assign(**{k: value for k, value in neutral.items() if k not in table})
        return cls(table, packed["owners"], packed["n_background"])


def _merit(table: pd.DataFrame) -> np.ndarray:
    """Catching events, doing so soon, and naming them."""
    caught = (table["caught"] * (2 - table["earliness"])).fillna(0)
    return (caught + table["rightly_named"]).to_numpy()


def _smoothed(column: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Averaged over the neighbouring thresholds of the same shape."""
    parts = np.split(column.astype(float), np.flatnonzero(np.diff(shape)) + 1)
    return np.concatenate([convolve1d(part, _NEIGHBOURS, mode="nearest") for part in parts])
