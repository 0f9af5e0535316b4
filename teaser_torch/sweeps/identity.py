"""Two jobs are the same if their config, their data and the code are."""

import hashlib
import importlib
import inspect
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import teaser_torch

_WITHOUT_EFFECT = ("enable_progress_bar", "enable_checkpointing")  # of the trainer's options
_AFTER_THE_SLAVES = ("objective", "plots", "tags")


def job_identity(config: dict[str, Any], data_digest: str, *parts: Any) -> str:
    """A hash of all that decides a job's files. `parts` are its slave's and master's settings."""
    trainer = {k: v for k, v in config["trainer"].items() if k not in _WITHOUT_EFFECT}
    settings = config | {"trainer": trainer, "resume": None}
    code = list(map(_own_code, parts))
    return short_hash([settings, data_digest, _package_digest(), code])


def config_of_slaves(config: dict[str, Any], goal: Any, master: Any, held_back: float) -> Any:
    """The part of a classifier's config that decides its slaves, and their record for the masters.

    Args:
        held_back: the share of the training series that a certificate takes.
    """
    model = {k: v for k, v in config["model"].items() if k != "master" and k not in vars(goal)}
    model |= {"class_weight": repr(goal.weighting), "out_of_fold": master.out_of_fold}
    rest = {key: value for key, value in config.items() if key not in _AFTER_THE_SLAVES}
    return rest | {"model": model, "certify": held_back}


def short_hash(settings: Any) -> str:
    """Of plain values, in whatever order their keys stand."""
    return hashlib.sha256(repr(_ordered(settings)).encode()).hexdigest()[:20]


def _ordered(value: Any) -> Any:
    if isinstance(value, dict):  # its keys may be labels of several types
        return sorted((repr(key), _ordered(item)) for key, item in value.items())
    return list(map(_ordered, value)) if isinstance(value, list) else value


@cache
def _package_digest() -> str:
    """Of the sources too, since a checkout changes between versions."""
    folder, digest = Path(teaser_torch.__file__).parent, hashlib.sha256()
    for path in sorted(path for kind in ("py", "c", "h") for path in folder.rglob(f"*.{kind}")):
        digest.update(path.read_bytes())
    return f"{teaser_torch.__version__} {digest.hexdigest()}"


def _own_code(part: Any) -> list[str]:
    """A network's layers and their shapes, and the source of the classes that are the user's."""
    layers = part.module.named_modules() if part.name() == "network" else ()
    layers, made_by = dict(layers), getattr(type(part), "implementation", "")
    code = [f"{name} {type(layer)} {layer.extra_repr()}" for name, layer in layers.items()]
    modules = {type(one).__module__ for one in (part, *layers.values())}
    if not type(part).__module__.startswith("teaser_torch."):
        modules.add(made_by.partition(":")[0] if isinstance(made_by, str) else made_by.__module__)
    for module in sorted(modules):
        if module.partition(".")[0] not in ("torch", "teaser_torch"):
            with suppress(OSError, TypeError, ValueError, ImportError):  # it has no source file
                code.append(inspect.getsource(importlib.import_module(module)))
    return code
