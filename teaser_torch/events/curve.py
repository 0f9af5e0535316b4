"""The alarm rules that are worth keeping, and the one that does best within a budget."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from scipy.ndimage import convolve1d
from scipy.special import pdtrik

from teaser_torch.events.alarms import AlarmRule
from teaser_torch.events.scores import EventMetrics, metrics_in
from teaser_torch.events.sweep import Sweep

_CAUTION = 0.5  # the standard deviations of a Poisson count by which to stay under the budget
_NOISY_CHANCE = 0.999  # an owner's false alarms count up to this quantile of its budget
_NOISE_OF_MERIT = 0.1  # over the root of the event count
_NEIGHBOURS = np.array([1, 2, 3, 2, 1]) / 9  # thresholds whose results are averaged
_FALSE_ALARM_COST = 0.02  # in merit, of the whole budget; it breaks ties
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
        n_background = timeline.n_points - int((timeline.end - timeline.start).sum())
        every = cls(table.reset_index(drop=True), owners, n_background)
        best = [every.table["shape"][every.choose(timeline.n_points / n)] for n in _BUDGETS]
        return cls(table[table["shape"].isin(best)].reset_index(drop=True), owners, n_background)

    def choose(self, interval: float) -> int:
        """The row for a budget: of the shape with the best merit within it, the highest threshold
        whose merit cannot be told from that. Without events, the lowest threshold within it.

        Neighbouring thresholds are judged together, so that no lucky one is chosen. A few noisy
        owners do not count in full.
        """
        table, shape = self.table, self.table["shape"].to_numpy()
        allowed, n_events = table["n_points"].iloc[0] / interval, table["n_events"].iloc[0]
        counted = table["false_alarms"].to_numpy() - self._excused(interval).sum(1)
        n_false = _smoothed(counted, shape)
        spendable = max(allowed - _CAUTION * np.sqrt(allowed), 0)
        is_allowed = (np.maximum(counted, n_false) <= spendable) | (counted == 0)
        is_allowed |= counted == counted.min()
        if not n_events:
            return int(np.argmax(np.append(~is_allowed, True)[1:]))
        merit = np.where(is_allowed, _smoothed(_merit(table), shape), -np.inf)
        best = np.argmax(merit - _FALSE_ALARM_COST * n_false / max(allowed, 1))
        is_as_good = merit >= merit[best] - _NOISE_OF_MERIT / np.sqrt(n_events)
        return int(np.argmax(is_as_good & (shape == shape[best])))

    def rule(self, row: int) -> AlarmRule:
        return AlarmRule(**{k: self.table.at[row, k].item() for k in ("threshold", *_SHAPE)})

    def metrics(self, row: int) -> EventMetrics:
        return metrics_in(self.table, row)

    def around(self, row: int) -> pd.DataFrame:
        """The thresholds and metrics of the rules that differ from this one only in the former."""
        return self.table.loc[self.table["shape"] == self.table.at[row, "shape"], _PUBLIC]

    def noisy(self, row: int, interval: float) -> dict[str, int]:
        """The owners whose false alarms were not counted in full, and how many each raised."""
        ranks = np.flatnonzero(self._excused(interval)[row])
        at = self.table.at
        return {self.owners[at[row, f"noisy_{i}"]]: int(at[row, f"false_{i}"]) for i in ranks}

    def _excused(self, interval: float) -> np.ndarray:
        """(row, rank) the noisiest owners' false alarms beyond what chance gives within budget."""
        counts, n_points = (self.table.filter(regex=rf"^{k}_\d") for k in ("false", "points"))
        sizes, size = np.unique(n_points.to_numpy(float), return_inverse=True)
        most = np.ceil(pdtrik(_NOISY_CHANCE, sizes / interval)).clip(1)[size].reshape(counts.shape)
        return (counts.to_numpy(float) - most).clip(0)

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
        neutral = vars(AlarmRule(1, 1)) | {"shape": 0, "reached": table["caught"]}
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
