"""`help()` explains every setting of every built-in slave and master."""

import re
from dataclasses import fields

import pytest

from teaser_torch.storage.registry import ROLES, built_in

KINDS = [kind for role in ROLES for kind in built_in(role).values()]


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)
def test_every_setting_is_explained(kind):
    text = "\n".join(base.__doc__ for base in kind.__mro__ if base in KINDS)
    explained = ", ".join(re.findall(r"^ +(\w+(?:, \w+)*): \S", text, re.M)).split(", ")
    assert set(explained) == {field.name for field in fields(kind)} | {"ValueError"}
