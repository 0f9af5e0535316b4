"""Two jobs are the same if their config, their data and the code are."""

import hashlib
import inspect
import json
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import teaser_torch

_WITHOUT_EFFECT = ("enable_progress_bar", "enable_checkpointing")  # of the trainer's options


def job_identity(config: dict[str, Any], data_digest: str, network: Any = None) -> str:
    """A hash of all that decides a job's files. `network` is the user's module, if any."""
    trainer = {k: v for k, v in config["trainer"].items() if k not in _WITHOUT_EFFECT}
    settings = config | {"trainer": trainer, "resume": None}
    parts = [json.dumps(settings, sort_keys=True, default=repr), data_digest, _package_digest()]
    if network is not None:
        parts += _network_code(network)
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


@cache
def _package_digest() -> str:
    """Of the sources too, since a checkout changes between versions."""
    folder, digest = Path(teaser_torch.__file__).parent, hashlib.sha256()
    for path in sorted(path for kind in ("py", "c", "h") for path in folder.rglob(f"*.{kind}")):
        digest.update(path.read_bytes())
    return f"{teaser_torch.__version__} {digest.hexdigest()}"


def _network_code(network: Any) -> list[str]:
    """Its layers and their shapes, and the source of those that are not torch's own."""
    parts = [
        f"{name} {type(layer)} {layer.extra_repr()}" for name, layer in network.named_modules()
    ]
    for module in sorted({type(layer).__module__ for layer in network.modules()}):
        if module.partition(".")[0] != "torch":
            with suppress(OSError, TypeError, KeyError):  # it has no source file
                parts.append(inspect.getsource(sys.modules[module]))
    return parts
