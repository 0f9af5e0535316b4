"""Every built-in slave and master, by the name that arguments, configs and model files use."""

import inspect
import sys
from dataclasses import MISSING, fields
from typing import Any

from teaser_torch.baselines.paper.settings import Boss, Dtw, KernelSvdd, Regression, Svm, Weasel
from teaser_torch.baselines.rivals.settings import (
    Calimera,
    Certainty,
    Ecdire,
    Ecec,
    Ects,
    Edsc,
    GaussianProcess,
    RelClass,
)
from teaser_torch.data.checks import check_keys
from teaser_torch.model.masters.settings import MasterSettings, Svdd, Threshold
from teaser_torch.model.parts import Part
from teaser_torch.model.slaves.settings import (
    DilatedWeasel,
    Gru,
    Hybrid,
    Network,
    SlaveSettings,
    Tiny,
)

ROLES: dict[str, type[Part]] = {"slave": SlaveSettings, "master": MasterSettings}
_BUILT_IN: tuple[type[Part], ...] = (
    *(DilatedWeasel, Tiny, Hybrid, Gru, Network, Svdd, Threshold),
    *(Weasel, Boss, Dtw, KernelSvdd, Svm, Regression),
    *(Ects, Edsc, RelClass, GaussianProcess, Ecec, Calimera, Ecdire, Certainty),
)


class UnknownPart(ValueError):
    """No class has that name."""


def built_in(role: str) -> dict[str, type[Part]]:
    """The settings classes of a role, by name."""
    return {kind.name(): kind for kind in _BUILT_IN if kind.role == role}


def find_part(role: str, name: Any) -> type[Part]:
    """The one settings class with this name. Nothing is imported for it, so a name runs no code."""
    if isinstance(name, str) and name in built_in(role):
        return built_in(role)[name]
    users = {kind.name(): kind for kind in _users_subclasses(ROLES[role])}
    # Format 1 named every class after the last part of its module.
    found = [
        kind
        for full_name, kind in users.items()
        if isinstance(name, str) and name in (full_name, kind.__module__.rpartition(".")[2])
    ]
    if len(found) == 1:
        return found[0]
    if found:
        raise ValueError(f"The {role} name {name!r} fits {len(found)} classes, not one.")
    if "torch" in sys.modules and isinstance(name, sys.modules["torch"].nn.Module):
        raise ValueError("To use a module as the slave, pass slave=Network(module).")
    raise UnknownPart(
        f"{role} must be one of {', '.join(map(repr, sorted(built_in(role))))}, "
        f"or a settings object for one of them, not {name!r}."
    )


def parse_part(role: str, given: Any) -> Any:
    """Settings from a name, a settings object, or a dict as `Part.describe` makes it."""
    if isinstance(given, ROLES[role]):
        if built_in(role).get(given.name(), type(given)) is not type(given):
            raise ValueError(
                f"{type(given).__name__} has the short_name of a built-in {role}, so a saved model "
                f"would load as that one. Choose another than {given.name()!r}."
            )
        return given
    options = dict(given) if isinstance(given, dict) else {"name": given}
    name = options.pop("name", None)
    kind = find_part(role, name)
    check_keys(f"The {name} {role}", options, [field.name for field in fields(kind)])
    for field in fields(kind):
        if field.default is field.default_factory is MISSING and field.name not in options:
            raise ValueError(f"The {name} {role} needs its {field.name}: {kind.__name__}(...).")
    return kind(**options)


def _users_subclasses(kind: type[Part]) -> list[type[Part]]:
    """Those defined outside this package that can be made, oldest first."""
    below = [one for child in kind.__subclasses__() for one in (child, *_users_subclasses(child))]
    return [
        one
        for one in below
        if not inspect.isabstract(one) and not one.__module__.startswith("teaser_torch.")
    ]
