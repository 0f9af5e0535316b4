import io
import re
import shlex
import sys
from pathlib import Path

import pytest

from teaser_torch import Gru, TeaserClassifier
from teaser_torch.cli import predict, report, train

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
COMMANDS = {"teaser-train": train, "teaser-predict": predict, "teaser-report": report}


def follow(page, monkeypatch, languages="python|sh"):
    """Run a page's code blocks in order, and give the names that they define."""
    names = {}
    monkeypatch.setattr(sys, "path", list(sys.path))
    blocks = re.findall(rf"```({languages})\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S)
    for language, code in blocks:
        if language == "python":
            exec(code, names)
            continue
        for line in code.splitlines():
            command, _, source = line.partition(" < ")
            monkeypatch.setattr(sys, "argv", shlex.split(command, comments=True))
            monkeypatch.setattr(sys, "stdin", io.StringIO(source and Path(source).read_text()))
            COMMANDS[sys.argv[0]].main()
    return names


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert follow(page, monkeypatch, "python")["metrics"].harmonic_mean > 0.8


@pytest.mark.parametrize(
    ("guide", "printed"),
    [
        ("benchmark-a-set", r"Waves: accuracy.*model=ects.*±.*critical_difference.pdf"),
        pytest.param(
            "tune-a-model",
            r"already finished.*Going on from 3 trials.*The best by objective",
            marks=pytest.mark.slow,
        ),
        ("large-sets", r"No group is on both sides.*\n0\.npz:0,.*recall"),
        ("faults", r"today\.csv,fault,.*\n0,fault,"),
        ("goals", r"Metrics.*Certificate\(min_accuracy=0.9.*n_groups=110"),
        ("networks", r"train: accuracy.*id,label,n_seen.*0,(slow|fast),"),
    ],
)
def test_the_guides_run(guide, printed, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    follow(f"docs/{guide}.md", monkeypatch)
    assert re.search(printed, capsys.readouterr().out, re.S)


def test_the_table_of_network_settings_states_the_defaults():
    page = (ROOT / "docs/networks.md").read_text("utf-8")
    for name, default in vars(Gru()).items():
        assert re.search(rf"`{name}={default}`|`{name}`[^|]*\| {default} \|", page)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = (page.parent / file if file else page).read_text("utf-8", "replace")
        headings = re.findall(r"^#+ (.*)", target.lower(), re.M)
        assert not anchor or anchor in [
            re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings
        ]


def test_the_parameter_table_states_the_defaults():
    page = (ROOT / "docs/python.md").read_text("utf-8")
    for name, default in TeaserClassifier().get_params().items():
        stated = re.search(rf"^\| [^|]*`{name}`[^|]*\|([^|]*)\|", page, re.M)[1]
        assert stated.strip(' `"') == ("" if default is None else str(default))
