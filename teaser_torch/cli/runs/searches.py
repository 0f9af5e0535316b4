"""What must hold before a sweeper searches for the best settings."""

from typing import Any

from hydra.experimental.callback import Callback
from omegaconf import DictConfig, ListConfig, read_write

_DIRECTION = "hydra.sweeper.direction"


class MaximiseObjective(Callback):
    """Optuna minimises by default, and would report the worst trial as the best."""

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        """Hydra turns any exception of a callback into a warning, so this one exits."""
        sweeper = config.hydra.sweeper
        if "optuna" not in sweeper._target_:
            return
        given = any(
            override.startswith(f"{_DIRECTION}=") for override in config.hydra.overrides.hydra
        )
        is_list = isinstance(sweeper.direction, ListConfig)
        if not given and not is_list:
            with read_write(sweeper):
                sweeper.direction = "maximize"
        directions = sweeper.direction if is_list else [sweeper.direction]
        if [getattr(direction, "name", direction) for direction in directions] != ["maximize"]:
            raise SystemExit(
                f"error: A job has one objective, and higher is better. Leave out {_DIRECTION}."
            )
