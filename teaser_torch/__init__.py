"""Early time series classification with TEASER, batched in PyTorch.

The names below are the public interface. Each is imported on first use, so that a command that
needs no torch starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from teaser_torch.data.lazy.arrow_memory import spare_a_limited_heap as _spare_a_limited_heap
from teaser_torch.storage import old_names
from teaser_torch.storage.version import __version__ as __version__

if TYPE_CHECKING:
    from teaser_torch.api.certificates import Certificate as Certificate
    from teaser_torch.api.classifier import TeaserClassifier as TeaserClassifier
    from teaser_torch.api.results import Decisions as Decisions
    from teaser_torch.api.results import Metrics as Metrics
    from teaser_torch.api.stream import Stream as Stream
    from teaser_torch.baselines.paper.settings import Boss as Boss
    from teaser_torch.baselines.paper.settings import Dtw as Dtw
    from teaser_torch.baselines.paper.settings import KernelSvdd as KernelSvdd
    from teaser_torch.baselines.paper.settings import Regression as Regression
    from teaser_torch.baselines.paper.settings import Svm as Svm
    from teaser_torch.baselines.paper.settings import Weasel as Weasel
    from teaser_torch.baselines.rivals.settings import Calimera as Calimera
    from teaser_torch.baselines.rivals.settings import Certainty as Certainty
    from teaser_torch.baselines.rivals.settings import Ecdire as Ecdire
    from teaser_torch.baselines.rivals.settings import Ecec as Ecec
    from teaser_torch.baselines.rivals.settings import Ects as Ects
    from teaser_torch.baselines.rivals.settings import Edsc as Edsc
    from teaser_torch.baselines.rivals.settings import GaussianProcess as GaussianProcess
    from teaser_torch.baselines.rivals.settings import RelClass as RelClass
    from teaser_torch.data.user_warnings import NeglectedClassWarning as NeglectedClassWarning
    from teaser_torch.data.user_warnings import TeaserWarning as TeaserWarning
    from teaser_torch.events.detector import EventDetector as EventDetector
    from teaser_torch.events.scores import EventMetrics as EventMetrics
    from teaser_torch.events.stream import EventStream as EventStream
    from teaser_torch.io import load_series as load_series
    from teaser_torch.io.recordings import load_recordings as load_recordings
    from teaser_torch.model.masters.base import Masters as Masters
    from teaser_torch.model.masters.head import SvddHead as SvddHead
    from teaser_torch.model.masters.settings import MasterSettings as MasterSettings
    from teaser_torch.model.masters.settings import Svdd as Svdd
    from teaser_torch.model.masters.settings import Threshold as Threshold
    from teaser_torch.model.slaves.base import Slaves as Slaves
    from teaser_torch.model.slaves.settings import DilatedWeasel as DilatedWeasel
    from teaser_torch.model.slaves.settings import Gru as Gru
    from teaser_torch.model.slaves.settings import Hybrid as Hybrid
    from teaser_torch.model.slaves.settings import Network as Network
    from teaser_torch.model.slaves.settings import SlaveSettings as SlaveSettings

_HOMES = {
    "TeaserClassifier": "api.classifier",
    "Decisions": "api.results",
    "Metrics": "api.results",
    "Certificate": "api.certificates",
    "TeaserWarning": "data.user_warnings",
    "NeglectedClassWarning": "data.user_warnings",
    "Stream": "api.stream",
    "EventDetector": "events.detector",
    "EventStream": "events.stream",
    "EventMetrics": "events.scores",
    "load_series": "io",
    "load_recordings": "io.recordings",
    "DilatedWeasel": "model.slaves.settings",
    "Weasel": "baselines.paper.settings",
    "Boss": "baselines.paper.settings",
    "Dtw": "baselines.paper.settings",
    "Ects": "baselines.rivals.settings",
    "Edsc": "baselines.rivals.settings",
    "RelClass": "baselines.rivals.settings",
    "GaussianProcess": "baselines.rivals.settings",
    "Gru": "model.slaves.settings",
    "Hybrid": "model.slaves.settings",
    "Network": "model.slaves.settings",
    "SlaveSettings": "model.slaves.settings",
    "Slaves": "model.slaves.base",
    "MasterSettings": "model.masters.settings",
    "Masters": "model.masters.base",
    "SvddHead": "model.masters.head",
    "Svdd": "model.masters.settings",
    "KernelSvdd": "baselines.paper.settings",
    "Svm": "baselines.paper.settings",
    "Regression": "baselines.paper.settings",
    "Threshold": "model.masters.settings",
    "Ecec": "baselines.rivals.settings",
    "Calimera": "baselines.rivals.settings",
    "Ecdire": "baselines.rivals.settings",
    "Certainty": "baselines.rivals.settings",
}
__all__ = list(_HOMES)

old_names.install()
_spare_a_limited_heap()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
