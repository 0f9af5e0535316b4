"""Compose the config of each job of a sweep once."""

from collections.abc import Iterator
from contextlib import contextmanager

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from omegaconf import DictConfig, OmegaConf


@contextmanager
def composing_once() -> Iterator[None]:
    """Launch each job with the config that Hydra composed to check it before the sweep began.

    Composing takes about half as long as a small fit, and Hydra has no setting for this.
    """
    compose = ConfigLoaderImpl.load_sweep_config
    composed: dict[tuple[str, ...], DictConfig] = {}

    def recall(
        self: ConfigLoaderImpl, master_config: DictConfig, sweep_overrides: list[str]
    ) -> DictConfig:
        key = tuple(sweep_overrides)
        if key not in composed or _is_launched(composed[key]):  # a sweep may repeat a job
            composed[key] = compose(self, master_config, sweep_overrides)
        return composed[key]

    ConfigLoaderImpl.load_sweep_config = recall  # type: ignore[method-assign]
    try:
        yield
    finally:
        ConfigLoaderImpl.load_sweep_config = compose  # type: ignore[method-assign]


def _is_launched(config: DictConfig) -> bool:
    return not OmegaConf.is_missing(config.hydra.job, "num")
