"""The scikit-learn estimator."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from teaser_torch.api.batch import decide_all
from teaser_torch.api.devices import find_device
from teaser_torch.api.model_file import SavedModel, read_model, write_model
from teaser_torch.api.recipe import Recipe
from teaser_torch.api.results import Decisions, Metrics, as_metrics, measure
from teaser_torch.api.stream import Stream
from teaser_torch.data.arrays import as_series
from teaser_torch.data.labels import as_labels, encode_labels, match_labels
from teaser_torch.model.goal import Goal
from teaser_torch.model.masters.base import MasterSettings
from teaser_torch.model.slaves.base import SlaveSettings
from teaser_torch.model.teaser import Teaser


class TeaserClassifier(ClassifierMixin, BaseEstimator):
    """Names the class of a series as early as it safely can.

    `X` is (series, time), (series, channels, time), a list of series of unequal length, or an
    array padded at the end with NaN: NumPy, torch or pandas.

    Args:
        n_snapshots: evenly spaced prefixes of the longest training series.
        interval: in place of `n_snapshots`, a snapshot every so many points.
        snapshots: in place of either, the snapshots' lengths in points.
        deadline: decide by this fraction of the longest training series at the latest.
        slave: "dilated_weasel", "weasel", "boss" or "dtw", or a settings object for one.
        master: "svdd", "kernel_svdd", "svm" or "regression", or a settings object for one.
        normalize: "prefix" ignores a series' level and scale; "none" keeps them.
        min_accuracy: in place of the best harmonic mean, be as early as this accuracy allows;
        max_earliness: or as accurate as this earliness allows;
        delay_cost: or minimise error + delay_cost * earliness.
        memory_gib: the working memory to aim for, which sets every chunk size.
        device: "auto", "cpu", "cuda" or "cuda:N".
        random_state: the seed; None draws a new one for each fit.

    Attributes:
        classes_: the sorted labels.
        snapshots_: the snapshots' lengths in points.
        training_metrics_: the metrics that training expects: out of fold, unless the master's
            `out_of_fold` is off.
        n_features_in_: the length of the longest training series. Others may differ from it.
    """

    def __init__(
        self,
        n_snapshots: int = 20,
        *,
        interval: int | None = None,
        snapshots: Sequence[int] | None = None,
        deadline: float | None = None,
        slave: str | SlaveSettings = "dilated_weasel",
        master: str | MasterSettings = "svdd",
        normalize: str = "prefix",
        min_accuracy: float | None = None,
        max_earliness: float | None = None,
        delay_cost: float | None = None,
        memory_gib: float = 3.0,
        device: str | torch.device = "auto",
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.n_snapshots = n_snapshots
        self.interval = interval
        self.snapshots = snapshots
        self.deadline = deadline
        self.slave = slave
        self.master = master
        self.normalize = normalize
        self.min_accuracy = min_accuracy
        self.max_earliness = max_earliness
        self.delay_cost = delay_cost
        self.memory_gib = memory_gib
        self.device = device
        self.random_state = random_state

    @classmethod
    def paper(cls, **params: Any) -> Self:
        """TEASER as published: WEASEL slaves and one-class kernel masters."""
        return cls(slave="weasel", master="kernel_svdd").set_params(**params)

    def fit(
        self,
        X: Any,
        y: Any,
        *,
        trainer: Mapping[str, Any] | None = None,
        resume: str | Path | None = None,
    ) -> Self:
        """Train all slaves and masters. Silent, and writes no file, unless `trainer` asks.

        Args:
            trainer: arguments for Lightning's Trainer, such as a logger, callbacks or a strategy.
            resume: a checkpoint of an earlier fit with the same data and settings.
        """
        from teaser_torch.training.fit import fit_model  # prediction never imports Lightning

        recipe, device = Recipe.check(self.get_params()), find_device(self.device)
        series = as_series(X)
        classes, codes = encode_labels(as_labels(y, len(series)))
        model = recipe.build(series, len(classes))
        fit_model(model, series, codes, recipe.goal, recipe.seed, device, trainer or {}, resume)
        if miss := model.stopping.miss(recipe.goal):
            warnings.warn(f"{miss} The model uses that closest point.", stacklevel=2)
        _warn_if_optimistic(model, recipe.goal)
        return self._adopt(model.to(device), classes, series.longest)

    def decide(self, X: Any, complete: bool = True) -> Decisions:
        """Each series' label, probabilities and decision time.

        With `complete=False` the series are still running, and may be left undecided.
        """
        model = self._fitted_model()
        return decide_all(model, self.classes_, as_series(X, model.layout.n_channels), complete)

    def predict(self, X: Any) -> np.ndarray:
        return self.decide(X).labels

    def predict_proba(self, X: Any) -> np.ndarray:
        """(series, class) probabilities, at each series' decision."""
        return self.decide(X).probabilities

    def evaluate(self, X: Any, y: Any) -> Metrics:
        series = as_series(X, self._fitted_model().layout.n_channels)
        codes = match_labels(as_labels(y, len(series)), self.classes_)
        return measure(self.decide(series), codes, series.lengths)

    def score(self, X: Any, y: Any) -> float:
        """The harmonic mean of accuracy and 1 - earliness, which is what training optimises."""
        return self.evaluate(X, y).harmonic_mean

    def stream(self, n_series: int = 1) -> Stream:
        """A new stream, which takes only the new points of `n_series` running series."""
        return Stream(self._fitted_model(), self.classes_, n_series)

    def retune(
        self,
        *,
        min_accuracy: float | None = None,
        max_earliness: float | None = None,
        delay_cost: float | None = None,
    ) -> Self:
        """A new model with the same slaves and another goal; with none, the best harmonic mean."""
        goal, model = Goal(min_accuracy, max_earliness, delay_cost), self._fitted_model()
        retuned = copy.deepcopy(model, {id(model.slaves): model.slaves})
        retuned.aim(goal)
        if miss := retuned.stopping.miss(goal):
            raise ValueError(miss)
        _warn_if_optimistic(model, goal)
        other = copy.copy(self).set_params(**asdict(goal))
        return other._adopt(retuned, self.classes_, self.n_features_in_)

    def save(self, path: str | Path) -> None:
        """Write the model to one file, atomically."""
        model, params = self._fitted_model(), self.get_params(deep=False)
        del params["device"]
        if isinstance(self.random_state, np.random.RandomState):
            params["random_state"] = None
        write_model(path, SavedModel(model, self.classes_, self.n_features_in_, params))

    @classmethod
    def load(cls, path: str | Path, device: str | torch.device = "auto") -> Self:
        """Read a saved model onto any device. No code in the file is run."""
        target, saved = find_device(device), read_model(path)
        loaded = cls(**saved.params, device=device)
        return loaded._adopt(saved.model.to(target), saved.classes, saved.longest)

    def _adopt(self, model: Teaser, classes: np.ndarray, longest: int) -> Self:
        self._model, self.classes_, self.n_features_in_ = model, classes, longest
        self.snapshots_ = np.array(model.layout.snapshots)
        self.training_metrics_ = as_metrics(*model.stopping.chosen.round(decimals=12).tolist())
        return self

    def _fitted_model(self) -> Teaser:
        check_is_fitted(self)
        return self._model

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.three_d_array = True
        tags.classifier_tags.poor_score = True  # the checks' rows are 2 unordered features
        return tags


def _warn_if_optimistic(model: Teaser, goal: Goal) -> None:
    if goal != Goal() and not model.master.out_of_fold:
        warnings.warn(
            "This master learns from training probabilities, so new series may miss the goal by "
            "far. Fit it with out_of_fold=True.",
            stacklevel=3,
        )
