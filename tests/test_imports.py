import importlib
from graphlib import TopologicalSorter

import grimp
import pytest

import teaser_torch
from teaser_torch.storage.old_names import MOVED_MODULES

# Where 6f222b1 defined the public names that have moved since. A user's pickle may name any.
RELEASED = {
    "api.cautions": "TeaserWarning NeglectedClassWarning",
    "api.detector": "EventDetector",
    "api.detector_stream": "EventStream",
    "data.files.loading": "load_series",
    "model.event_scores": "EventMetrics",
} | {
    f"model.{role}s.{name.replace('GaussianP', 'gaussian_p').lower()}": name
    for role, names in {
        "slave": "Weasel Boss Dtw Ects Edsc RelClass GaussianProcess Gru Network",
        "master": "Svdd Svm Regression Threshold Ecec Calimera Ecdire Certainty",
    }.items()
    for name in names.split()
}
RELEASED["model.slaves.dilated_weasel"] = "DilatedWeasel"
RELEASED["model.masters.kernel_svdd"] = "KernelSvdd"


def test_no_import_cycle():
    graph = grimp.build_graph("teaser_torch", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) == len(imports) > 100


@pytest.mark.parametrize("module", RELEASED)
def test_public_names_are_found_where_releases_had_them(module):
    for name in RELEASED[module].split():
        old = importlib.import_module(f"teaser_torch.{module}")
        assert getattr(old, name) is getattr(teaser_torch, name)


def test_every_old_module_leads_to_a_new_one():
    for old, new in MOVED_MODULES.items():
        names = vars(importlib.import_module(f"teaser_torch.{new}"))
        name = next(name for name in reversed(names) if not name.startswith("__"))
        assert getattr(importlib.import_module(f"teaser_torch.{old}"), name) is names[name]
