"""From Hydra's config to a checked description of a run."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from teaser_torch.api.certificates import Certificate
from teaser_torch.api.checked_params import MAX_SEED
from teaser_torch.api.classifier import TeaserClassifier
from teaser_torch.cli.own_code import build, build_network
from teaser_torch.cli.runs.defaults import CONF_FOLDER, register_defaults
from teaser_torch.cli.runs.detector_run import EventRun, read_event_run
from teaser_torch.cli.runs.hardware import read_trainer
from teaser_torch.cli.runs.objectives import PROMISES, refuse_certificate
from teaser_torch.cli.runs.sources import Source, parse_source
from teaser_torch.cli.runs.usage_errors import checked_keys
from teaser_torch.data.checks import check_choice, check_integer, check_keys, check_number
from teaser_torch.storage.registry import ROLES

__all__ = ["CONF_FOLDER", "Run", "read_config", "register_defaults"]


@dataclass(frozen=True)
class Run:
    source: Source
    classifier: TeaserClassifier
    trainer: dict[str, Any]
    seed: int
    validation_fraction: float
    resume: str | None
    plots: bool
    promise: dict[str, Any] | None  # the arguments of `certify`
    certify_fraction: float


def read_config(config: DictConfig, searching: bool = False) -> Run | EventRun:
    """Check every key and value. `searching` says that a sweeper will act on the objective."""
    plain = checked_keys(config)
    check_integer("seed", plain["seed"], 0, MAX_SEED)
    check_number("validation_fraction", plain["validation_fraction"], high=0.9, allow_zero=True)
    check_choice("plots", plain["plots"], (True, False))
    if plain["resume"] is not None and not Path(str(plain["resume"])).is_file():
        raise ValueError(f"There is no checkpoint to resume from at {plain['resume']}.")
    plain["resume"] = plain["resume"] and str(Path(str(plain["resume"])).absolute())

    device, trainer = read_trainer(plain["trainer"])
    slave = plain["model"].get("slave")
    if isinstance(slave, dict) and isinstance(slave.get("module"), dict):
        slave["module"] = build_network(slave["module"], plain["seed"])
    for role in ROLES:
        if isinstance(part := plain["model"].get(role), dict) and "_target_" in part:
            plain["model"][role] = build(f"the {role}", part)
    if plain["data"].get("source") == "events":
        return read_event_run(plain, str(device), trainer)
    classifier = TeaserClassifier(**plain["model"], device=str(device), random_state=plain["seed"])
    checked = classifier._checked_params()
    classifier.set_params(slave=checked.slave, master=checked.master)
    if searching and not (checked.master.out_of_fold or plain["validation_fraction"]):
        raise ValueError(
            "This master trains on training probabilities, so a search would choose the most "
            "overfitted model. Set validation_fraction=0.25, or model.master.out_of_fold=true."
        )
    promise = _promise(plain.get("certify", {}))  # a config saved before it existed lacks it
    if (
        promise
        and promise.get("by_time")
        and any(plain["data"].get(f"group_{k}") for k in ("column", "file"))
    ):
        raise ValueError("certify.by_time needs independent series, and the data has groups.")
    if searching:
        refuse_certificate(plain)
    return Run(
        source=parse_source(plain["data"]),
        classifier=classifier,
        trainer=trainer,
        seed=plain["seed"],
        validation_fraction=plain["validation_fraction"],
        resume=plain["resume"],
        plots=plain["plots"],
        promise=promise,
        certify_fraction=plain.get("certify", {}).get("fraction", 0),
    )


def _promise(settings: dict[str, Any]) -> dict[str, Any] | None:
    check_keys("certify", settings, (*PROMISES, "confidence", "by_time", "fraction"))
    if all(settings.get(name) is None for name in PROMISES):
        if settings.get("by_time"):
            raise ValueError("certify.by_time needs certify.min_accuracy or max_extra_error.")
        return None
    check_number("certify.fraction", settings.get("fraction"), high=0.9)
    arguments = {name: value for name, value in settings.items() if name != "fraction"}
    Certificate(**arguments)  # only to have it checked before the training
    return arguments
