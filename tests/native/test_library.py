import shutil
import warnings

import pytest

from teaser_torch import DilatedWeasel, TeaserWarning
from teaser_torch.native import library, sources


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A copy of the sources and their library, which the loader has not yet seen."""
    if not sources.LIBRARY.exists():
        pytest.skip("the C library was not built")
    copy = shutil.copytree(sources.FOLDER, tmp_path / "native")
    monkeypatch.setattr(sources, "FOLDER", copy)
    monkeypatch.setattr(sources, "LIBRARY", copy / sources.LIBRARY.name)
    for name in ("_load", "_warn_once"):
        monkeypatch.setattr(library, name, library.cache(getattr(library, name).__wrapped__))
    monkeypatch.delenv("TEASER_NATIVE", raising=False)
    with warnings.catch_warnings(action="error"):
        yield copy


def test_the_setting_chooses_the_path(folder, monkeypatch):
    assert library.describe() == f"C kernels: {library.instruction_set()}"
    monkeypatch.setenv("TEASER_NATIVE", "portable")
    assert library.instruction_set() == "portable"
    monkeypatch.setenv("TEASER_NATIVE", "off")
    assert library.library() is library.instruction_set() is None
    assert library.describe() == "tensor operations: TEASER_NATIVE=off"
    monkeypatch.setenv("TEASER_NATIVE", "no")
    with pytest.raises(ValueError, match="must be one of auto, off"):
        library.library()


@pytest.mark.parametrize(
    ("file", "reason"), [("library.c", "other sources"), ("_compiled.so", "cannot be loaded")]
)
def test_a_stale_or_broken_library_is_not_used_and_is_reported_once(folder, file, reason):
    (folder / file).write_text("changed")
    with pytest.warns(TeaserWarning, match=reason):
        assert library.library() is None
    assert library.library() is None
    assert reason in library.describe()


def test_a_missing_library_is_reported_only_before_long_work(folder, monkeypatch):
    sources.LIBRARY.unlink()
    assert library.library() is None
    monkeypatch.setenv("TEASER_NATIVE", "off")
    library.warn_if_missing()
    monkeypatch.setenv("TEASER_NATIVE", "auto")
    with pytest.warns(TeaserWarning, match="was not built"):
        library.warn_if_missing()
    library.warn_if_missing()
    monkeypatch.setenv("TEASER_NATIVE", "on")
    with pytest.raises(ValueError, match="was not built"):
        library.library()


def test_a_mini_batch_fit_is_long_work(folder, small, waves):
    sources.LIBRARY.unlink()
    with pytest.warns(TeaserWarning) as caught:
        small(DilatedWeasel(8, solver="minibatch", n_waves=0), n_snapshots=2).fit(*waves[:2])
    assert sum("was not built" in str(warning.message) for warning in caught) == 1
