import re
from pathlib import Path

import pytest

from teaser_torch import TeaserClassifier

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(
        "\n".join(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S)), names
    )
    assert names["metrics"].harmonic_mean > 0.8


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = (page.parent / file if file else page).read_text("utf-8")
        headings = re.findall(r"^#+ (.*)", target.lower(), re.M)
        assert not anchor or anchor in [
            re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings
        ]


def test_the_parameter_table_states_the_defaults():
    page = (ROOT / "docs/python.md").read_text("utf-8")
    for name, default in TeaserClassifier().get_params().items():
        stated = re.search(rf"^\| [^|]*`{name}`[^|]*\|([^|]*)\|", page, re.M)[1]
        assert stated.strip(' `"') == ("" if default is None else str(default))
