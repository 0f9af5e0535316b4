"""Setting up a search by Hydra's Optuna sweeper: its directions, its space and its study."""

import logging
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any, cast

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import IntervalSweep, Override, Transformer
from omegaconf import DictConfig, ListConfig, OmegaConf

from teaser_torch.cli.runs.defaults import CONF_FOLDER
from teaser_torch.cli.runs.objectives import AIMS, DIRECTIONS, objective_names, refuse_certificate
from teaser_torch.sweeps.identity import short_hash

# These change the exam and not the model, so a search would pick the easiest.
_NEVER_SEARCHED = (
    *("seed", "validation_fraction", "objective", "data", "data.name", "data.train"),
    *("data.test_fraction", "data.fold", "data.resample", "data.test_indices"),
)
_SETTLED_BY = {  # other keys that leave a key of the space nothing to choose
    "model.n_snapshots": ("model.interval", "model.snapshots"),
    "model.slave.n_waves": ("model.n_units",),
    "model.slave.l2": ("model.weight_decay",),
    "model.delay_cost": tuple(f"model.{aim}" for aim in AIMS),
}
_NORMALIZE = "model.normalize"
_DIRECTION = "hydra.sweeper.direction"
_SAMPLE_POINTS = 2**21


@contextmanager
def prepared_search(config: DictConfig, overrides: list[str]) -> Iterator[list[str]]:
    """Give the further overrides of a search. Under `sweeper=optuna`, they hold its space."""
    sweeper, more = config.hydra.sweeper, []
    own = [*(f"{key}={value}" for key, value in (sweeper.params or {}).items()), *overrides]
    given = _by_key(own)
    searched = [key for key, override in given.items() if override.is_sweep_override()]
    if wrong := [key for key in searched if key in _NEVER_SEARCHED]:
        raise ValueError(
            f"A search over {wrong[0]} would pick the luckiest value, and no better model. Give it "
            "one value, and run a search for each."
        )
    refuse_certificate(config)
    is_in_sample = OmegaConf.select(config, "model.master.out_of_fold") is False
    if is_in_sample and not (config.validation_fraction or "validation_fraction" in given):
        print(
            "This master has no out-of-fold estimate, so trials are scored on a held-out quarter."
        )
        more.append("validation_fraction=0.25")
    if (n_jobs := config.hydra.launcher.get("n_jobs", 1)) > 1 and sweeper.n_jobs == 1:
        more += [] if "hydra.sweeper.n_jobs" in given else [f"hydra.sweeper.n_jobs={n_jobs}"]
    names = objective_names(config)
    if "goal" in names and any(f"model.{aim}" in searched for aim in AIMS):
        print("The trials have different goals, so they are compared by their harmonic mean.")
        names = ["harmonic_mean" if name == "goal" else name for name in names]
        more.append(f"++objective=[{','.join(names)}]")
    if config.hydra.runtime.choices.get("sweeper") == "optuna":
        more += _space_for(config, given, len(names) > 1)
    space = {key: o for key, o in _by_key([*own, *more]).items() if o.is_sweep_override()}
    directions = [DIRECTIONS[name] for name in names]
    _check_directions(sweeper.direction, directions, _DIRECTION in given)
    more.append(f"{_DIRECTION}=[{','.join(directions)}]")
    with tempfile.TemporaryDirectory(prefix="teaser-study-") as scratch:
        storage = sweeper.storage or f"sqlite:///{scratch}/study.db"
        more += [] if sweeper.storage else [f"hydra.sweeper.storage='{storage}'"]
        yield more + _open_study(config, storage, directions, space)


def _by_key(overrides: list[str]) -> dict[str, Override]:
    """The last one of a key counts."""
    return {o.key_or_group: o for o in OverridesParser.create().parse_overrides(overrides)}


def _check_directions(stated: Any, wanted: list[str], is_given: bool) -> None:
    """Optuna minimises by default, and would report the worst trial as the best."""
    is_list = isinstance(stated, ListConfig)
    names = [getattr(one, "name", one) for one in (stated if is_list else [stated])]
    if (is_list or is_given) and names != wanted:
        raise ValueError(
            f"The directions follow from the objective, so leave out {_DIRECTION}. For a Pareto "
            "front, set objective=[accuracy,earliness]."
        )


def _space_for(config: DictConfig, given: dict[str, Override], is_front: bool) -> list[str]:
    """The keys that suit this model, without those that the user has set or searches."""
    searched = {key for key, override in given.items() if override.is_sweep_override()}
    if "model" in searched:
        return []
    spaces: Any = OmegaConf.load(CONF_FOLDER / "spaces.yaml")
    is_detector, choices = "false_alarm_interval" in config.model, config.hydra.runtime.choices
    space = dict(spaces["detector" if is_detector else "classifier"])
    for group in {"model/slave", "model/master"} - searched:
        space |= spaces[group.removeprefix("model/")].get(choices.get(group) or "", {})
    if is_front and not is_detector:
        space |= spaces["front"]

    def is_free(key: str) -> bool:
        below = f"{key.replace('/', '.')}."
        others = _SETTLED_BY.get(key, ())
        is_set = any(OmegaConf.select(config, other) is not None for other in others)
        return not is_set and not any(k in (key, *others) or k.startswith(below) for k in given)

    space = {key: space[key] for key in sorted(space) if is_free(key)}
    if _NORMALIZE in space and not is_detector and _level_tells_the_future(config):
        print("These series were z-normalised whole, so normalize=none is not tried.")
        del space[_NORMALIZE]
    return [f"{key}={values}" for key, values in space.items()]


def _level_tells_the_future(config: DictConfig) -> bool:
    from teaser_torch.api.level_check import were_standardised
    from teaser_torch.cli.runs.sources import load_once, parse_source

    if OmegaConf.missing_keys(config.data) or config.model.normalize == "none":
        return False
    data: Any = OmegaConf.to_container(config.data, resolve=True)
    series = load_once(parse_source(data), config.seed)[0].train.series
    some = series.sample(max(1, _SAMPLE_POINTS // (series.n_channels * series.longest)), 0)
    return were_standardised(series.subset(some).points(series.longest))


def _open_study(
    config: DictConfig, storage: Any, directions: list[str], space: dict[str, Override]
) -> list[str]:
    """Give the overrides that lead Hydra to it.

    A new study starts with the config's own values. A resumed one gets another seed.
    """
    logging.getLogger("alembic").setLevel(logging.WARNING)  # it lists its plugins on import
    import optuna

    if optuna.__version__.startswith("2.") and not version("sqlalchemy").startswith("1."):
        raise ValueError(
            "Optuna 2 cannot store a study with SQLAlchemy 2. Install teaser_torch's [optuna] "
            "extra again, or run pip install 'sqlalchemy<2'."
        )
    sweeper = config.hydra.sweeper
    subject = {key: config.get(key) for key in ("data", "model", "seed", "validation_fraction")}
    mark = short_hash([OmegaConf.to_container(OmegaConf.create(subject)), objective_names(config)])
    name = sweeper.study_name or f"teaser-{mark[:8]}"
    more = [] if sweeper.study_name else [f"hydra.sweeper.study_name={name}"]
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    try:
        study = optuna.create_study(
            storage=storage, study_name=name, directions=list[Any](directions), load_if_exists=True
        )
    except Exception as error:  # each database fails in its own way
        raise ValueError(f"Cannot open hydra.sweeper.storage: {error}") from error
    if study.user_attrs.get("teaser_config", mark) != mark:
        raise ValueError(
            f"The study {name} was made with other data, settings or objective, so "
            "its trials cannot be compared with these. Choose another hydra.sweeper.study_name."
        )
    study.set_user_attr("teaser_config", mark)
    print(*(f"Searching {override.input_line}" for override in space.values()), sep="\n")
    if n_trials := len(study.trials):
        print(f"Going on from {n_trials} trials of the study {name}")
        if sweeper.sampler.get("seed") is not None:
            more.append(f"hydra.sweeper.sampler.seed={sweeper.sampler.seed + n_trials}")
    elif "GridSampler" not in sweeper.sampler._target_:  # which tries every value anyway
        with warnings.catch_warnings(action="ignore"):  # Optuna 2 calls it experimental
            study.enqueue_trial(first := _own_values(config, space))
            if first.get(_NORMALIZE) == "prefix" and "none" in _choices(space[_NORMALIZE]):
                study.enqueue_trial(first | {_NORMALIZE: "none"})  # which most often matters
    return more


def _choices(override: Override) -> list[Any]:
    return list(override.sweep_iterator(Transformer.encode))


def _own_values(config: DictConfig, space: dict[str, Override]) -> dict[str, Any]:
    """Those that lie in the space, spelled as the sweeper spells them."""
    values = {}
    for key, override in space.items():
        own = config.hydra.runtime.choices.get(key) or OmegaConf.select(config, key)
        own, sweep = "null" if own is None else own, override.value()
        if isinstance(sweep, IntervalSweep):
            low, high = cast(tuple[float, float], (sweep.start, sweep.end))
            is_inside = isinstance(own, int | float) and low <= own <= high
        else:
            is_inside = own in _choices(override)
        if is_inside:
            values[override.get_key_element()] = own
    return values
