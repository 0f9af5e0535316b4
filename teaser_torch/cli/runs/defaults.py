"""The defaults that the estimators and the settings classes state, handed to Hydra."""

from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore

from teaser_torch.api.params import ClassifierParams
from teaser_torch.cli.runs.default_folder import register_default_folder
from teaser_torch.events.params import DetectorParams
from teaser_torch.storage.registry import ROLES, built_in

_PACKAGE = Path(__file__).parents[2]
CONF_FOLDER = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
_ESTIMATORS = {"classifier": ClassifierParams, "detector": DetectorParams}
_SET_ELSEWHERE = ("device", "random_state")  # by trainer.accelerator and seed
_NEEDED = "???"  # Hydra's mark of a value that the user must give


def register_defaults() -> None:
    """Store them as the group `defaults`, so that conf/ need not repeat them."""
    register_default_folder()  # config.yaml needs it too
    store = ConfigStore.instance()
    for name in _ESTIMATORS:
        params = {key: value for key, value in estimator_defaults(name).items() if key not in ROLES}
        store.store(name, params, group="defaults")
    for role in ROLES:
        for name, settings in part_defaults(role).items():
            store.store(f"{role}_{name}", settings, group="defaults")


def estimator_defaults(name: str) -> dict[str, Any]:
    """The keys of `model`, with their defaults."""
    params = _defaults(_ESTIMATORS[name])
    return {key: params[key] for key in sorted(params) if key not in _SET_ELSEWHERE}


def part_defaults(role: str) -> dict[str, dict[str, Any]]:
    """Each kind of slave or master by name, as `Part.describe` spells its default settings."""
    return {name: {"name": name} | _defaults(kind) for name, kind in sorted(built_in(role).items())}


def _defaults(kind: type[Any]) -> dict[str, Any]:
    return {f.name: _NEEDED if f.default is MISSING else f.default for f in fields(kind)}
