"""From a command line as people type it to one that Hydra 1.3 and 1.4 read as they mean it."""

import argparse
from contextlib import suppress
from itertools import filterfalse
from pathlib import Path

import hydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig

from teaser_torch.cli.runs.defaults import CONF_FOLDER
from teaser_torch.cli.runs.quoting import quoted

COMMAND = "TEASER_COMMAND"  # the variable in which a command's jobs inherit a name for it


def for_hydra(arguments: list[str]) -> list[str]:
    """Names are quoted, and the overrides come last, in one piece, so that more can follow.

    A config of the user's own is found, and may use the package's groups.
    """
    places, rest = _config_places([quoted(argument) for argument in arguments])
    named = [f"--{name.replace('_', '-')}={value}" for name, value in vars(places).items() if value]
    as_ours = ["hydra.output_subdir=null"] if places.config_path else []  # see conf/config.yaml
    return [*filterfalse(_is_override, rest), *named, *as_ours, *overrides_in(rest)]


def config_of_sweep(arguments: list[str]) -> DictConfig | None:
    """As `compose_one_job` gives it, if the command starts a sweep. Hydra will name any mistake."""
    flags = [text for text in _config_places(arguments)[1] if not _is_override(text)]
    if all(flag == "-m" or "--multirun".startswith(flag) for flag in flags):
        with suppress(HydraException):
            config = compose_one_job(arguments)
            return config if flags or config.hydra.mode == RunMode.MULTIRUN else None
    return None


def overrides_in(arguments: list[str]) -> list[str]:
    return list(filter(_is_override, arguments))


def config_folders(arguments: list[str]) -> list[Path]:
    """Those in which Hydra looks for groups, with that of the main config first."""
    places = _config_places(arguments)[0]
    return [Path(p) for p in (places.config_path or CONF_FOLDER, places.config_dir) if p]


def compose_one_job(arguments: list[str]) -> DictConfig:
    """The config under the overrides that are not swept."""
    places, rest = _config_places(arguments)
    given = OverridesParser.create().parse_overrides(overrides_in(rest))
    single = [str(override.input_line) for override in given if not override.is_sweep_override()]
    main, *others = (folder.resolve() for folder in config_folders(arguments))
    single += [f"hydra.searchpath=['file://{folder}']" for folder in others]
    with hydra.initialize_config_dir(str(main), version_base="1.3"):
        return hydra.compose(places.config_name or "config", single, return_hydra_config=True)


def _config_places(arguments: list[str]) -> tuple[argparse.Namespace, list[str]]:
    parser = argparse.ArgumentParser("teaser-train", add_help=False, allow_abbrev=False)
    for name in ("path", "dir", "name"):
        parser.add_argument(f"--config-{name}", f"-c{name[0]}")
    # Alone, Hydra's -c would be taken for the start of those flags.
    places, rest = parser.parse_known_args(
        ["--cfg" if text == "-c" else text for text in arguments]
    )
    if places.config_path:
        places.config_dir = places.config_dir or str(CONF_FOLDER)
        if Path(places.config_path).is_dir():  # Hydra would start from this package, not from here
            places.config_path = str(Path(places.config_path).resolve())
    return places, rest


def _is_override(argument: str) -> bool:
    return argument.startswith("~") or ("=" in argument and not argument.startswith("-"))
