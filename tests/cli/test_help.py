import re
import sys

import pytest

from teaser_torch.cli.train import main


@pytest.fixture
def help_text(monkeypatch, capsys):
    def ask(*arguments):
        monkeypatch.setattr(sys, "argv", ["teaser-train", *arguments, "--help"])
        with pytest.raises(SystemExit, match="0"):
            main()
        return capsys.readouterr().out

    return ask


def test_groups_are_listed_with_a_users_own_but_not_the_internal_ones(help_text, tmp_path):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment/a_pump.yaml").touch()
    text = help_text(f"--config-dir={tmp_path}", "model/slave=dtw")
    assert re.search(r"^  experiment +a_pump, ", text, re.M)
    assert re.search(r"^  model/master +calimera, ", text, re.M)
    assert not re.search(r"slave_dtw|hydra/", text)
    assert "band: 0.1" in text


def test_every_key_that_is_explained_exists(help_text):
    explained = help_text().partition("Data (")[2].partition("Flags:")[0]
    keys = ", ".join(re.findall(r"^  (\S.*?)  ", explained, re.M)).split(", ")
    of_ucr = {"data.name", "data.root"}
    assert of_ucr < set(keys)
    # Hydra refuses to override a key that the config lacks.
    assert "name: x" in help_text("data=ucr", *(f"{key}=x" for key in of_ucr))
    assert "seed: x" in help_text("data=files", *(f"{key}=x" for key in set(keys) - of_ucr))
