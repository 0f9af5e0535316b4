import csv
import io
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from teaser_torch import Decisions, __version__, load_series
from teaser_torch.cli import follow
from teaser_torch.cli.predict import main
from teaser_torch.cli.predictions import PredictionWriter
from teaser_torch.io.live.lines import End, Point


@pytest.fixture
def model(fitted, tmp_path):
    fitted().save(tmp_path / "model.pt")
    return str(tmp_path / "model.pt")


@pytest.fixture
def predict(model, capsys, monkeypatch):
    def run(*args, lines=()):
        monkeypatch.setattr(sys, "stdin", io.StringIO("".join(f"{line}\n" for line in lines)))
        main([model, *map(str, args)])
        return pd.read_csv(io.StringIO(capsys.readouterr().out))

    return run


def assert_rows(table, decisions):
    assert list(table) == ["id", "label", "n_seen", "probability"]
    assert table.label.tolist() == decisions.labels.tolist()
    assert table.n_seen.tolist() == decisions.n_seen.tolist()
    assert table.probability.tolist() == pytest.approx(decisions.probabilities.max(1), abs=1e-4)


@pytest.mark.parametrize("labelled", [True, False])
def test_a_file(predict, fitted, waves, tmp_path, labelled):
    X, y = waves[2:]
    np.savetxt(tmp_path / "a.txt", np.column_stack([y, X]) if labelled else X)
    assert_rows(predict(tmp_path / "a.txt"), fitted().decide(X))


def test_ids_stay_text(predict, waves, tmp_path):
    table = pd.DataFrame(waves[2][:2], pd.Index(["=cmd", "b"], name="id")).add_prefix("t")
    table.to_csv(tmp_path / "a.csv")
    assert predict(tmp_path / "a.csv").id.tolist() == ["'=cmd", "b"]


@pytest.mark.parametrize("text", ["a\rb", "a\nb", "a\r\nb", "a\r", 'a,"b'])
def test_a_line_break_in_a_label_or_an_id_stays_in_its_cell(text):
    decisions = Decisions(np.array([text]), np.ones((1, 1)), np.array([3]), np.array([True]))
    PredictionWriter(file := io.StringIO(newline=""), decisions.labels).write([text], decisions)
    file.seek(0)
    assert list(csv.reader(file))[1:] == [[text, text, "3", "1.0"]]


def test_follow_one_series_after_another(predict, fitted, waves):
    X = [waves[2][0], waves[2][1, :5], waves[2][2, :3]]
    table = predict("--follow", lines=[*X[0], "", "", *X[1], "", *X[2]])
    assert table.id.tolist() == [0, 1, 2]
    assert_rows(table, fitted().decide(X))


def test_follow_interleaved_series(predict, fitted, waves):
    X = waves[2][:3]
    lines = [f"s{i},{value}" for column in X.T for i, value in enumerate(column)]
    table = predict("--follow", lines=["t,1.5", "t,end", *lines])
    assert table.id[0] == "t"
    assert_rows(table[1:].sort_values("id"), fitted().decide(X))


def test_follow_prints_a_decision_before_the_input_ends(model, fitted, waves):
    decision = fitted().decide(waves[2][:1])
    program = [sys.executable, "-c", "from teaser_torch.cli.predict import main; main()"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([*program, model, "--follow"], **pipes) as process:
        print(*waves[2][0, : decision.n_seen[0]], sep="\n", file=process.stdin, flush=True)
        process.stdout.readline()
        assert process.stdout.readline().startswith(f"0,{decision.labels[0]},{decision.n_seen[0]},")


def test_follow_goes_on_after_a_garbled_line(predict, fitted, waves):
    lines = [f"2026-01-01T00:00:{t:02},{value}" for t, value in enumerate(waves[2][0])]
    table = predict("--follow", lines=["time,v", *lines[:3], "2026-01-0#,,", *lines[3:]])
    assert_rows(table, fitted().decide(waves[2][:1]))


def test_a_layout_and_a_rate_are_remembered(small, tmp_path, capsys, monkeypatch):
    def table(rate, labels):
        seconds = np.arange(rate) / rate
        wave = np.sin(20 * np.outer(1 + np.array(labels), seconds)).round(4).ravel()
        ids = np.arange(len(labels)).repeat(rate)
        return pd.DataFrame(
            {"Wert": wave, "Zeit": np.tile(1000 * seconds, len(labels)), "Messung": ids}
        )

    labels, roles = [0, 1] * 8, {"id_column": "Messung", "time_column": "Zeit", "time_unit": "ms"}
    training = table(50, labels).assign(label=np.repeat(labels, 50))
    training["Wert"] += np.random.default_rng(0).normal(0, 0.2, 800)
    training.to_csv(tmp_path / "a.csv", index=False)
    classifier = small(snapshots=["0.6s"]).fit(*load_series(tmp_path / "a.csv", **roles))
    assert roles.items() <= classifier.layout_.items()
    classifier.save(model := tmp_path / "model.pt")
    text = table(200, [1, 0]).to_csv(index=False)
    (tmp_path / "b.csv").write_text(text)
    monkeypatch.setattr(sys, "stdin", io.StringIO(text))
    printed = []
    for source in (str(tmp_path / "b.csv"), "--follow"):
        main([str(model), source])
        printed.append(capsys.readouterr())
        assert "warning" not in printed[-1].err
    assert "--id-column=Messung" in printed[0].err
    batch, followed = (pd.read_csv(io.StringIO(one.out)) for one in printed)
    assert (batch.label.tolist(), batch.n_seen.tolist()) == ([1, 0], [30, 30])
    pd.testing.assert_frame_equal(batch, followed, atol=1e-4)


def test_follow_holds_bounded_memory(fitted, monkeypatch):
    monkeypatch.setattr(follow, "MOST_DECIDED", 5)
    held = {}

    def events():
        for index in range(120):
            held[index] = tracemalloc.get_traced_memory()[0]
            yield Point(f"{index:>20000}", np.ones(1))
            if index % 2:
                yield End(f"{index:>20000}")

    tracemalloc.start()
    with pytest.warns(UserWarning, match="shorter|--max-series"):
        n_decided = sum(1 for _ in follow.follow(fitted(), events(), max_series=4))
    tracemalloc.stop()
    assert n_decided == 120
    assert held[119] - held[39] < 40 * 20_000 / 2


def test_help_version_and_a_mistyped_option_need_no_torch():
    code = """
import sys
from teaser_torch.cli.predict import main
for argument in ("--version", "--help", "--folow"):
    try:
        main([argument])
    except SystemExit:
        pass
sys.exit("torch" in sys.modules)"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.startswith(f"teaser-predict {__version__}") and "\nusage:" in done.stdout


@pytest.mark.parametrize(
    ("args", "lines", "message"),
    [
        (["nowhere.csv"], [], "nowhere.csv"),
        (["--follow"], ["0.5 0.7"], "line 1: 0.5 stands where an id should"),
        (["--follow"], ["inf"], "line 1: 'inf' is not a finite number"),
        (["--follow"], [f"{16 * t},0.5" for t in range(9)], "--time-column 0"),
        (["--follow"], ["time,a,b"], "reads 1 channel(s), but found 'a', 'b'"),
        ([], [], "either FILE or --follow"),
    ],
)
def test_refusals(predict, capsys, args, lines, message):
    with pytest.raises(SystemExit) as stopped:
        predict(*args, lines=lines)
    assert stopped.value.code != 0
    assert message in capsys.readouterr().err
