"""A model as one file, which is written atomically and loads without running any code."""

import io
import os
import pickle
from pathlib import Path
from typing import Any

import torch

from teaser_torch.io.atomic import atomic_write
from teaser_torch.storage.archive import is_intact
from teaser_torch.storage.model_format import FORMAT_VERSION, up_to_date

FORMAT = "teaser_torch"


def write_model(path: str | Path, content: dict[str, Any]) -> None:
    """Write beside `path` and then rename, so that a failure leaves any earlier file whole."""
    path = Path(path)
    if not path.parent.is_dir() or path.is_dir():
        raise ValueError(f"Cannot save to {path}: it is a folder, or its folder does not exist.")
    archive = io.BytesIO()  # writing to the disk itself, torch would hide why a write failed
    torch.save({"format": FORMAT, "version": FORMAT_VERSION} | content, archive)
    with atomic_write(path) as draft, draft.open("xb") as file:
        file.write(archive.getbuffer())
        file.flush()
        os.fsync(file.fileno())


def read_model(path: str | Path) -> dict[str, Any]:
    """A file's content in the current format, on the CPU. Its "kind" names the estimator."""
    path = Path(path)
    if not path.is_file():
        raise ValueError(f"There is no model file at {path}.")
    foreign = f"{path} is not a teaser_torch model file"
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            raise ValueError(f"{foreign}, or it is truncated.")
        if not is_intact(file):
            raise ValueError(f"{path} is truncated or damaged. Copy or save the model again.")
        try:
            content = torch.load(file, map_location="cpu", weights_only=True)
        except (pickle.UnpicklingError, RuntimeError) as error:
            raise ValueError(f"{foreign}, or it is damaged.") from error
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise ValueError(f"{foreign}.")
    return up_to_date(content, path)
