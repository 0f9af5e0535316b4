"""The examples that `help()` shows."""

import doctest

import pytest

import teaser_torch


@pytest.mark.parametrize(
    "name", ["TeaserClassifier", "EventDetector", "load_series", "load_recordings"]
)
def test_the_example_in_a_docstring_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    documented = getattr(teaser_torch, name)
    test = doctest.DocTestParser().get_doctest(documented.__doc__, {name: documented}, name, "", 0)
    failed, attempted = doctest.DocTestRunner().run(test)
    assert attempted and not failed
