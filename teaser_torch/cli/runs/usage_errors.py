"""What is wrong with a command line, found and put in words without importing torch."""

import difflib
import re
from collections.abc import Iterator
from typing import Any

from hydra.errors import HydraException, OverrideParseException
from omegaconf import DictConfig, OmegaConf

from teaser_torch.cli.runs.arguments import compose_one_job
from teaser_torch.cli.runs.defaults import CONF_FOLDER, estimator_defaults, part_defaults
from teaser_torch.cli.runs.objectives import objective_names
from teaser_torch.data.checks import check_keys
from teaser_torch.storage.registry import ROLES

_GROUPS = ("data", "model", "trainer", "logger", "certify")
_KEYS = (*_GROUPS, "seed", "objective", "validation_fraction", "resume", "plots", "tags")


def checked_keys(config: DictConfig) -> dict[str, Any]:
    """The config as plain values, unless a needed key is missing or an added one is unknown."""
    if missing := sorted(OmegaConf.missing_keys(config)):
        raise ValueError(f"{missing[0]} is needed: add {missing[0]}=... to the command.")
    plain: Any = OmegaConf.to_container(config, resolve=True)
    check_keys("The config", plain, _KEYS)
    objective_names(plain)
    is_detector = "false_alarm_interval" in plain["model"]
    if is_detector != (plain["data"].get("source") == "events"):
        raise ValueError("model=detector and data=events go together; data=events alone sets both.")
    check_keys(
        "model", plain["model"], estimator_defaults("detector" if is_detector else "classifier")
    )
    for role in ROLES:
        part, kinds = plain["model"].get(role), part_defaults(role)
        if isinstance(part, dict) and {"_target_", "name"} <= part.keys():
            raise ValueError(f"For a {role} of your own, choose model/{role}=own.")
        if isinstance(part, dict) and (name := str(part.get("name"))) in kinds:
            check_keys(f"The {name} {role}", part, kinds[name])
    return plain


def needs_extra(extra: str) -> str:
    """The message for a missing package, which the extra of that name installs."""
    return f"This needs {extra}, which is not installed. Install teaser_torch's [{extra}] extra."


def explain(error: Exception, arguments: list[str]) -> str:
    """Hydra's message, without its search path or its advice to add a key that nothing reads."""
    if isinstance(error, OverrideParseException):
        return (
            f"Cannot read {error.override}. Write key=value, and put a value with special "
            "characters in two pairs of quotes, as in \"key='a (b), c'\"."
        )
    if str(error).startswith("Ambiguous value"):
        error = _error_without_sweeps(arguments) or error
    message = str(error).split("Config search path")[0].split("To append to your config")[0]
    if plugin := re.search(r"Could not find 'hydra/\w+/(joblib|submitit|optuna)", message):
        return needs_extra(plugin[1])
    if unknown := re.search(r"Could not override '([^']+)'", message):
        setting = unknown[1].removeprefix("model.")
        if "data=events" in arguments and setting in estimator_defaults("classifier"):
            return f"{unknown[1]} is for classifiers, and data=events trains a detector."
        return _explain_key(unknown[1])
    return " ".join(message.split())


def _error_without_sweeps(arguments: list[str]) -> Exception | None:
    """Hydra takes a sweep whose config fails for a single run, and then blames its commas."""
    try:
        compose_one_job(arguments)
    except HydraException as error:
        return error
    return None


def _explain_key(key: str) -> str:
    owners: dict[str, list[str]] = {}
    for known, choice in _known_keys():
        owners.setdefault(known, []).append(choice)
    if key in owners and all(owners[key]):
        return f"{key} belongs to {' or '.join(owners[key])}. Add that to the command."
    close = difflib.get_close_matches(key, owners.keys() - {key}, 1, 0.8)
    hint = f"Did you mean {close[0]}?" if close else "--help lists those that exist."
    return f"There is no key or group {key}. {hint}"


def _known_keys() -> Iterator[tuple[str, str]]:
    """Each key and group, with the choice that brings it, or "" if it is always there."""
    groups = {file.parent.relative_to(CONF_FOLDER) for file in CONF_FOLDER.glob("*/**/*.yaml")}
    always = [*_KEYS, *(group.as_posix() for group in groups)]
    of_classifier, of_detector = map(estimator_defaults, ("classifier", "detector"))
    always += [f"model.{key}" for key in of_classifier]
    yield from ((f"model.{k}", "data=events") for k in of_detector if k not in of_classifier)
    always += [f"trainer.{key!s}" for key in OmegaConf.load(CONF_FOLDER / "trainer/default.yaml")]
    yield from ((key, "") for key in always)
    for file in sorted(CONF_FOLDER.glob("data/*.yaml")):
        yield from ((f"data.{key!s}", f"data={file.stem}") for key in OmegaConf.load(file))
    for role in ROLES:
        yield f"model.{role}._target_", f"model/{role}=own"
        for name, settings in part_defaults(role).items():
            yield from ((f"model.{role}.{key}", f"model/{role}={name}") for key in settings)
