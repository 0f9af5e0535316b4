import subprocess
import sys

import pandas as pd
import pytest

from teaser_torch.cli.report import main
from teaser_torch.reports.output import write_files

pytestmark = pytest.mark.filterwarnings("error")
FILES = {"runs.csv", "table.tex", "accuracy_earliness.png", "ranks.png"}


def test_a_sweep_with_peers(tmp_path, write_job, capsys):
    write_job("0", "size=1", "seed=0", accuracy=0.8)
    write_job("1", "size=1", "seed=1", accuracy=1.0, seed=1)
    write_job("2", r"+tag=$\nosuch$", accuracy=0.5, harmonic_mean=0.6)
    (tmp_path / "3").mkdir()
    (tmp_path / "3/error.txt").write_text("no \x1b[1mGPU")
    peers = tmp_path / "peers.csv"
    peers.write_text("system,dataset,accuracy,earliness\nNear,Waves,1,0.5\nFar,Other,1,0\n")

    main([str(tmp_path), "--peers", str(peers)])

    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert "With peers: means and average ranks on 1 dataset" in lines
    assert "size=1 2 0.900 0.100 0.900 2.00 0.50 2.00 1.50 1.00" in lines
    assert "Not ranked, for too few shared datasets: Far" in lines
    assert "Near 1 0 1 0 0.900 0.667" in lines
    assert "Far 0 0 0 0 - -" in lines
    assert r"3: failed: no \x1b[1mGPU" in lines
    assert {path.name for path in (tmp_path / "report").iterdir()} == FILES
    runs = pd.read_csv(tmp_path / "report/runs.csv")
    assert runs["system"].tolist() == ["size=1", "size=1", r"'+tag=$\nosuch$"]


def test_a_report_replaces_an_earlier_one(tmp_path, write_job, capsys):
    for job in "01":
        write_job(job)
        main([str(tmp_path), "--output", str(tmp_path / "a/b")])
    assert pd.read_csv(tmp_path / "a/b/runs.csv")["system"].tolist() == ["teaser_torch"] * 2
    assert "Averaged in: 1 repeat of" in capsys.readouterr().out


@pytest.mark.parametrize("name", sorted(FILES))
def test_another_file_of_the_same_name_stops_all_writing(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(ValueError, match="not written by teaser-report"):
        write_files(tmp_path, dict.fromkeys(FILES, b"new"))
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "mine"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing"], "missing is not a folder"),
        (["0/.hydra"], "no finished runs"),
        ([".", "--peers", "missing.csv"], "missing.csv: No such file"),
        ([".", "--output", "0/metrics.json"], "metrics.json is not a folder"),
    ],
)
def test_bad_input_gets_one_line(arguments, message, tmp_path, write_job, monkeypatch, capsys):
    write_job("0")
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match="1"):
        main(arguments)
    [line] = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (tmp_path / "report").exists()


def test_the_command_imports_neither_torch_nor_pyplot(tmp_path, write_job, pytestconfig):
    write_job("0")
    code = (
        "import sys; from teaser_torch.cli.report import main; main();"
        "print({'torch', 'matplotlib.pyplot'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", code, tmp_path]
    output = subprocess.check_output(command, text=True, cwd=pytestconfig.rootpath)
    assert output.splitlines()[-1] == "set()"
