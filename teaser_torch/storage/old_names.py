"""Modules and classes under the names that earlier releases gave them.

Pickles name the module of every class that they hold, and programs may import from those too.
"""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED_MODULES = {
    "api.cautions": "data.user_warnings",
    "api.detector": "events.detector",
    "api.detector_stream": "events.stream",
    "api.inbox": "storage.retired",
    "api.migration": "storage.migration",
    "api.model_file": "storage.model_file",
    "api.model_format": "storage.model_format",
    "cli.networks": "cli.own_code",
    "data.clocks": "data.timing.clocks",
    "data.events": "data.recordings",
    "data.files": "io",
    "data.files.loading": "io.loading",
    "data.flatness": "data.sensors.flatness",
    "data.generated": "io.datasets.generated",
    "data.generated_events": "io.datasets.generated_events",
    "data.intake": "data.sensors.intake",
    "data.resampling": "data.timing.resampling",
    "data.sensor": "data.sensors.sensor",
    "data.ucr": "io.datasets.ucr",
    "model.alarms": "events.alarms",
    "model.candidates": "storage.retired",
    "model.checks": "data.checks",
    "model.event_scores": "events.scores",
    "model.evidence": "model.goals.evidence",
    "model.goal": "model.goals.goal",
    "model.masters.calimera": "baselines.rivals.calimera",
    "model.masters.certainty": "baselines.rivals.certainty",
    "model.masters.ecdire": "baselines.rivals.ecdire",
    "model.masters.ecec": "baselines.rivals.ecec",
    "model.masters.kernel_svdd": "baselines.paper.kernel_svdd",
    "model.masters.regression": "baselines.paper.regression",
    "model.masters.svm": "baselines.paper.svm",
    "model.outcome": "model.goals.outcome",
    "model.record": "model.goals.record",
    "model.shared_candidates": "storage.retired",
    "model.slaves.boss": "baselines.paper.boss",
    "model.slaves.dtw": "baselines.paper.dtw",
    "model.slaves.ects": "baselines.rivals.ects",
    "model.slaves.edsc": "baselines.rivals.edsc",
    "model.slaves.gaussian_process": "baselines.rivals.gaussian_process",
    "model.slaves.relclass": "baselines.rivals.relclass",
    "model.slaves.weasel": "baselines.paper.weasel",
    "model.truth": "model.goals.targets",
    "model.watch": "storage.retired",
    "model.words.bags": "storage.retired",
    "model.words.counting": "storage.retired",
    "model.words.fused": "storage.retired",
    "model.words.spelling": "storage.retired",
    "model.words.supervised": "baselines.paper.words.supervised",
    "model.words.windows": "baselines.paper.words.windows",
}
RENAMED = {"Truth": "Targets"}
_PREFIX = "teaser_torch."


class _OldNames(MetaPathFinder, Loader):
    """Makes each old name a module that looks its attributes up in the new one."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if not name.startswith(_PREFIX) or name.removeprefix(_PREFIX) not in MOVED_MODULES:
            return None
        return ModuleSpec(name, self, is_package=True)

    def exec_module(self, module: ModuleType) -> None:
        moved_to = MOVED_MODULES[module.__name__.removeprefix(_PREFIX)]
        new = importlib.import_module(_PREFIX + moved_to)
        vars(module)["__getattr__"] = lambda name: getattr(new, RENAMED.get(name) or name)


def install() -> None:
    """Let the old names be imported. It is asked last, so it shadows no real module."""
    sys.meta_path.append(_OldNames())
