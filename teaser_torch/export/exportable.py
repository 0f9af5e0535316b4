"""The `export` method that the classifier and the detector share."""

import copy
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, Self

import numpy as np

from teaser_torch.data.checks import check_choice
from teaser_torch.data.user_warnings import warn
from teaser_torch.export.folder import ExportSummary, model_name, write_folder
from teaser_torch.export.packing import with_int8_weights
from teaser_torch.model.modes import own_modes
from teaser_torch.native.runtime.structures import Info, Model

WEIGHTS = ("float32", "int8")


class Exportable(ABC):
    """An estimator that can be written as C."""

    classes_: np.ndarray
    _model: Any

    def export(
        self,
        directory: str | Path,
        *,
        weights: str = "float32",
        name: str | None = None,
        overwrite: bool = False,
        compare_on: Any = None,
    ) -> ExportSummary:
        """Write the model as C99 that runs without Python, and print what it needs.

        The folder gets the runtime, the weights, an example `main.c` and a README, and builds with
        `cc -std=c99 -O2 DIR/*.c -lm`. The program must be given points at the rate of training.

        Args:
            directory: the folder, which is made if need be.
            weights: "float32", or "int8" for a quarter of their size. Rounding to int8 can change
                decisions and alarms, and so voids a certificate.
            name: the prefix of the model's files and names in C; by default the folder's name.
            overwrite: whether to replace files of the same names. No other file is touched.
            compare_on: with int8, series or recordings on which to count the results that change.

        Returns:
            An `ExportSummary`, with `flash_bytes`, `ram_bytes`, `n_changed` and `n_compared`.

        Raises:
            ValueError: The C runtime lacks the model's slave or master, an argument is wrong, or
                a file exists and `overwrite` is off. Nothing is written then.
            OSError: The folder cannot be written.
        """
        model, directory = self._fitted_model(), Path(directory)
        check_choice("weights", weights, WEIGHTS)
        check_choice("overwrite", overwrite, (True, False))
        name, int8, changes = model_name(name, directory), weights == "int8", None
        if compare_on is not None and not int8:
            raise ValueError("compare_on counts what int8 weights change, so set weights='int8'.")
        with own_modes(model.device):
            packed = self._pack(self._info(), int8)
        if compare_on is not None:
            changes = self._count_changes(self._rounded(), compare_on)
        summary = write_folder(packed, directory, name, overwrite, int8, changes)
        print(summary)
        if int8 and getattr(self, "certificate_", None):
            warn("The certificate does not hold for int8 weights. Export float32 to keep it.")
        return summary

    def _rounded(self) -> Self:
        """A copy that computes in Python with the weights of an int8 export."""
        rounded = copy.copy(self)
        with own_modes(self._model.device):
            rounded._model = self._with_int8_weights()
        return rounded

    def _info(self) -> Info:
        layout, labels = self._model.layout, tuple(map(str, self.classes_))
        for text in (*labels, *(layout.channel_names or ())):
            if "\0" in text:
                raise ValueError(f"Cannot export {text!r}: a NUL character ends a text in C.")
        rate = float(getattr(self, "rate_", None) or 0)
        return Info(layout.n_channels, len(labels), rate, layout.channel_names, labels)

    @abstractmethod
    def _fitted_model(self) -> Any: ...

    @abstractmethod
    def _pack(self, info: Info, int8: bool) -> Model:
        """The runtime's structure for this estimator."""

    def _with_int8_weights(self) -> Any:
        return with_int8_weights(self._model)

    @abstractmethod
    def _count_changes(self, other: Self, data: Any) -> tuple[int, int]:
        """How many of the results on `data` differ under `other`, and how many there are."""
