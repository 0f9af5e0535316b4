"""Reading the checkpoint of a fit."""

from pathlib import Path
from typing import Any

import torch

from teaser_torch.storage.archive import is_intact


def read_checkpoint(path: str | Path) -> dict[str, Any]:
    """Its content, on the CPU. Empty if `path` is no local file, which Lightning may still find.

    "device" is added: the type of device that it was written on.

    Raises:
        ValueError: if the file is no checkpoint of a fit.
    """
    if not Path(path).is_file():
        return {}
    refusal = f"{path} is not the checkpoint of a fit, or it is damaged. Resume from a .ckpt file."
    places = set()

    def on_host(storage: Any, place: str) -> Any:
        places.add(place.partition(":")[0])
        return storage

    with Path(path).open("rb") as file:
        if not is_intact(file):
            raise ValueError(refusal)
        try:
            content = torch.load(file, on_host, weights_only=True)
        except Exception as error:  # a damaged file fails in many ways
            raise ValueError(refusal) from error
    if not isinstance(content, dict) or "fingerprint" not in content:
        raise ValueError(refusal)
    return content | {"device": "cuda" if "cuda" in places else "cpu"}
