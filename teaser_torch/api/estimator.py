"""What every estimator shares: nested parameters, model files and pickles."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np
import torch
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted
from torch import nn

from teaser_torch.api.devices import find_device
from teaser_torch.data.checks import check_keys
from teaser_torch.data.sensors.sensor import Sensor
from teaser_torch.model.modes import own_modes
from teaser_torch.model.slaves.copying import portable
from teaser_torch.storage.migration import content_of_old_pickle
from teaser_torch.storage.model_file import read_model, write_model
from teaser_torch.storage.model_format import (
    FORMAT_VERSION,
    damage_reported,
    pack_classes,
    pack_model,
    pack_params,
    plain,
    unpack_classes,
    unpack_model,
    unpack_params,
    up_to_date,
)
from teaser_torch.storage.registry import ROLES, parse_part

_NO_LONGER_STORED = ("_sklearn_version", "training_metrics_")
Model = TypeVar("Model", bound=nn.Module)


class Estimator(BaseEstimator, ABC, Generic[Model]):
    """A scikit-learn estimator around a model, which has a `layout` and a `slave`."""

    kind: ClassVar[str]  # its name in a model file
    device: str | torch.device
    classes_: np.ndarray
    _model: Model
    _pack_model: Callable[[Any], dict[str, Any]] = staticmethod(pack_model)
    _unpack_model: ClassVar[Callable[..., Any]] = staticmethod(unpack_model)
    _sensor = Sensor()  # as it is for a model from a release that kept none

    @property
    def channel_names_(self) -> list[str] | None:
        """The channels' names in the model's order; None if training had no names."""
        layout: Any = self._fitted_model().layout
        names = layout.channel_names
        return None if names is None else list(names)

    @property
    def rate_(self) -> float | None:
        """Points a second in training, or None if its data had no times in a known unit."""
        self._fitted_model()
        return self._sensor.rate

    @property
    def layout_(self) -> dict[str, Any] | None:
        """The options with which the training table was read, or None if there was no table."""
        self._fitted_model()
        return self._sensor.layout and dict(self._sensor.layout["options"])

    def set_params(self, **params: Any) -> Self:
        """Set parameters. `slave__l2=0.1` changes one setting, of a name or a settings object.

        `get_params` does not list those, so that its result can be given to the constructor.

        Args:
            **params: new values by name. They take effect at the next `fit`.

        Returns:
            This estimator.

        Raises:
            ValueError: There is no parameter or setting of that name.
        """
        nested = {k: v for k, v in params.items() if "__" in k and k.partition("__")[0] in ROLES}
        super().set_params(**{name: params[name] for name in params if name not in nested})
        for role in ROLES:
            prefix = f"{role}__"
            changes = {k.removeprefix(prefix): v for k, v in nested.items() if k.startswith(prefix)}
            if changes:
                check_keys(type(self).__name__, [role], list(self.get_params(deep=False)))
                part = parse_part(role, getattr(self, role))
                check_keys(f"The {role}", changes, [field.name for field in fields(part)])
                setattr(self, role, replace(part, **changes))
        return self

    def save(self, path: str | Path) -> None:
        """Write the model to one file. A failure leaves any earlier file whole.

        Args:
            path: the file, such as "model.pt".

        Raises:
            NotFittedError: `fit` has not been called.
            ValueError: The folder does not exist, or the labels are neither numbers nor text.
        """
        content = self._fitted_content() | {
            "kind": self.kind,
            "model": self._pack_model(self._model),
        }
        content["sensor"] = plain(self._sensor.pack())
        content["params"] = pack_params(self.get_params(deep=False))
        write_model(path, content | {"classes": pack_classes(self.classes_)})

    @classmethod
    def load(
        cls, path: str | Path, device: str | torch.device = "auto", network: nn.Module | None = None
    ) -> Self:
        """Read a saved model onto any device. No code in the file is run.

        Args:
            path: a file that `save` or `teaser-train` wrote, in this release or an earlier one.
            device: "auto", "cpu", "cuda" or "cuda:N".
            network: for a model trained with `Network(module)`, a module built as that one was.
                A copy of it gets the saved weights.

        Returns:
            The trained estimator.

        Raises:
            ValueError: The file is missing, damaged, from a newer release, or holds the other
                kind of estimator.
        """
        return cls._from_content(read_model(path), path, device, network)

    @classmethod
    def _from_content(
        cls,
        content: dict[str, Any],
        path: str | Path,
        device: str | torch.device,
        network: nn.Module | None = None,
    ) -> Self:
        if network is not None and not isinstance(network, nn.Module):
            raise ValueError(f"network must be a torch.nn.Module, not {network!r}.")
        target = find_device(device)
        if content.get("kind") != cls.kind:
            raise ValueError(
                f"{path} holds a model of kind {content.get('kind')!r}, and {cls.__name__} loads "
                f"those of kind {cls.kind!r}."
            )
        with own_modes(target):
            model = cls._unpack_model(content.get("model", {}), path, network)
            with damage_reported(path):
                loaded = cls(**unpack_params(content["params"], network), device=device)
                loaded._model = model
                loaded.classes_ = unpack_classes(content["classes"])
                if len(loaded.classes_) + (cls.kind == "detector") != model.layout.n_classes:
                    raise ValueError("It has another number of labels than of classes")
                loaded._sensor = Sensor.unpack(content.get("sensor"))
                loaded._restore(content)
            loaded._model.to(target)
        return loaded

    @abstractmethod
    def _fitted_content(self) -> dict[str, Any]:
        """Plain values for what a file must hold beside parameters, classes and the model."""

    @abstractmethod
    def _restore(self, content: dict[str, Any]) -> None:
        """Set the fitted attributes from what `_fitted_content` gave."""

    def _fitted_model(self) -> Model:
        check_is_fitted(self)
        return self._model

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__ = dict(vars(self))
        return twin

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the model as a file does, so that later releases can migrate it."""
        state = dict(vars(self))
        if "_model" in state:
            state["_model"] = {"version": FORMAT_VERSION, "model": self._pack_model(self._model)}
            state["_model"]["network"] = portable(getattr(self._model.slave, "module", None))
            state["_sensor"] = self._sensor.pack()
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = {name: value for name, value in state.items() if name not in _NO_LONGER_STORED}
        self.__dict__ = self._defaults() | state
        if "_model" not in state:
            return
        content, self._sensor = state["_model"], Sensor.unpack(state.get("_sensor"))
        if not isinstance(content, dict):
            content = content_of_old_pickle(state) | {"version": 1}
        try:
            device = find_device(self.device)
        except ValueError:  # this machine lacks that GPU
            device = torch.device("cpu")
        with own_modes(device):
            packed = up_to_date(content, "The pickle")["model"]
            model = type(self)._unpack_model(packed, "The pickle", content.get("network"))
            self._model = model.to(device)

    @classmethod
    def _defaults(cls) -> dict[str, Any]:
        """The default parameters, which stand in for those that an older pickle lacks."""
        return {
            name: parameter.default
            for name, parameter in inspect.signature(cls).parameters.items()
            if parameter.default is not parameter.empty
        }
