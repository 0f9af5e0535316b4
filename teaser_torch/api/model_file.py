"""A model as one file of tensors and plain values, which loads without running any code."""

import os
import pickle
import uuid
import zipfile
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

from teaser_torch.model.layout import Layout
from teaser_torch.model.masters.base import MasterSettings
from teaser_torch.model.parts import Part
from teaser_torch.model.slaves.base import SlaveSettings
from teaser_torch.model.teaser import Teaser

FORMAT = "teaser_torch"
FORMAT_VERSION = 1
_PARTS: dict[str, type[Part]] = {"slave": SlaveSettings, "master": MasterSettings}


@dataclass(frozen=True)
class SavedModel:
    model: Teaser
    classes: np.ndarray
    longest: int
    params: dict[str, Any]


def write_model(path: str | Path, saved: SavedModel) -> None:
    """Write beside `path` and then rename, so that a failure leaves any earlier file whole."""
    path, model = Path(path), saved.model
    if not path.parent.is_dir() or path.is_dir():
        raise ValueError(f"Cannot save to {path}: it is a folder, or its folder does not exist.")
    classes = saved.classes
    labels = classes.astype(str) if classes.dtype.kind in "mM" else classes
    content = {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "params": saved.params,
        "classes": {"values": labels, "dtype": classes.dtype.str},
        "longest": saved.longest,
        "layout": asdict(model.layout),
        "slave": model.slave,
        "master": model.master,
    }
    content = _plain(content) | {"state": {k: v.cpu() for k, v in model.state_dict().items()}}
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            torch.save(content, file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def read_model(path: str | Path) -> SavedModel:
    """Read a model onto the CPU."""
    content = _read_content(Path(path))
    try:
        layout = Layout(**content["layout"] | {"snapshots": tuple(content["layout"]["snapshots"])})
        model = Teaser(
            layout, SlaveSettings.parse(content["slave"]), MasterSettings.parse(content["master"])
        )
        model.load_state_dict(content["state"])
        classes = np.array(content["classes"]["values"], dtype=content["classes"]["dtype"])
        params = {
            name: _PARTS[name].parse(value) if isinstance(value, dict) else value
            for name, value in content["params"].items()
        }
        return SavedModel(model, classes, content["longest"], params)
    except (KeyError, TypeError, ValueError, RuntimeError, AttributeError) as error:
        raise ValueError(f"{path} is a damaged teaser_torch model: {error!r}") from error


def _read_content(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise ValueError(f"There is no model file at {path}.")
    foreign = f"{path} is not a teaser_torch model file"
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            raise ValueError(f"{foreign}, or it is truncated.")
    try:
        with zipfile.ZipFile(path) as archive:
            intact = archive.testzip() is None  # torch.load does not look at the checksums
    except Exception:  # a damaged archive fails in many ways
        intact = False
    if not intact:
        raise ValueError(f"{path} is truncated or damaged. Copy or save the model again.")
    try:
        content = torch.load(path, map_location="cpu", weights_only=True)
    except (pickle.UnpicklingError, RuntimeError) as error:
        raise ValueError(f"{foreign}.") from error
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise ValueError(f"{foreign}.")
    if content.get("version") != FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {content.get('version')}, from a newer release; this one "
            f"reads version {FORMAT_VERSION}. Upgrade teaser_torch."
        )
    return content


def _plain(value: Any) -> Any:
    """The same value in built-in types, which are all that `weights_only=True` reads."""
    if isinstance(value, Part):
        return _plain(value.describe())
    if isinstance(value, np.ndarray | np.generic | torch.Tensor):
        return _plain(value.tolist())
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if value is None or type(value) in (bool, int, float, str, bytes):
        return value
    raise ValueError(f"Cannot save {value!r}: labels and settings must be numbers or text.")
