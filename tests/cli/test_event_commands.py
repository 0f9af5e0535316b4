"""The three commands with a detector, in this process, and the guide's examples."""

import io
import json
import re
import shlex
import sys
from pathlib import Path

import pandas as pd
import pytest
from hydra import compose, initialize_config_dir

from teaser_torch import EventDetector
from teaser_torch.cli import predict, report, train
from teaser_torch.cli.runs.config import CONF_FOLDER, read_config, register_defaults
from teaser_torch.io.datasets.generated_events import generate_recordings

GUIDE = (Path(__file__).parents[2] / "docs/events.md").read_text("utf-8").split("\n## Reference")[0]
TINY = "model.n_snapshots=4 model.stride=10 model.slave.n_extractors=8 model.slave.n_waves=32"


def run(command, monkeypatch):
    name, *arguments = shlex.split(command, comments=True)
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    {"teaser-train": train, "teaser-predict": predict, "teaser-report": report}[name].main()


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """A folder with `data/` and a `run/` on it."""
    root = tmp_path_factory.mktemp("events")
    for seed, split in enumerate(("train", "test")):
        recordings, events = generate_recordings(3, 2_000, 2, event_length=40, seed=seed)
        (folder := root / "data" / split / "recordings").mkdir(parents=True)
        for name, points in recordings.items():
            frame = pd.DataFrame(points.T, columns=["x", "y"])
            frame.to_csv(folder / f"{name}.csv.gz", index=False)
        events.replace("wave_0", "=$wave$").to_csv(folder.parent / "events.csv", index=False)
    with pytest.MonkeyPatch.context() as monkeypatch:
        run(
            f"teaser-train data=events data.root={root}/data hydra.run.dir={root}/run {TINY} "
            "model.false_alarm_interval=1000 data.group_pattern=_.",
            monkeypatch,
        )
    return root


def test_a_run_writes_the_model_metrics_alarms_and_plots(trained):
    record = json.loads((trained / "run/metrics.json").read_text())
    alarms = pd.read_csv(trained / "run/alarms.csv")
    assert record["caught"] > 0.7
    assert (record["n_events"], record["n_points"], record["measured_on"]) == (18, 6_000, "test")
    assert [row["n"] for row in record["by_class"]] == [9, 9]
    assert (alarms.outcome == "false").sum() == record["false_alarms"]
    assert (alarms.outcome == "right").sum() == round(18 * record["rightly_named"])
    assert set(alarms.true_label.dropna()) == {"'=$wave$", "wave_1"}
    for plot in ("timeline.png", "events_caught.png"):
        assert (trained / "run" / plot).read_bytes().startswith(b"\x89PNG")


def test_files_and_followed_lines_give_the_alarms_of_the_run(trained, monkeypatch, capsys):
    expected = pd.read_csv(trained / "run/alarms.csv").iloc[:, :5]
    folder = trained / "data/test/recordings"
    run(f"teaser-predict {trained}/run/model.pt {folder}", monkeypatch)
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(capsys.readouterr().out)), expected)

    frames = [
        pd.read_csv(folder / f"recording_{n}.csv.gz").assign(id=f"recording_{n}") for n in "01"
    ]
    interleaved = pd.concat(frames).sort_index(kind="stable")[["id", "y", "x"]]
    monkeypatch.setattr(sys, "stdin", io.StringIO(interleaved.to_csv(index=False)))
    run(f"teaser-predict {trained}/run/model.pt --follow", monkeypatch)
    followed = pd.read_csv(io.StringIO(capsys.readouterr().out))
    followed = followed.sort_values(["recording", "time"], ignore_index=True)
    pd.testing.assert_frame_equal(followed, expected.query("recording != 'recording_2'"), atol=1e-4)


def test_without_a_test_folder_the_figures_are_held_out_ones(
    trained, tmp_path, monkeypatch, capsys
):
    run(
        f"teaser-train data=events data.root={trained}/data/train hydra.run.dir={tmp_path} {TINY} "
        "plots=false",
        monkeypatch,
    )
    printed, record = capsys.readouterr(), json.loads((tmp_path / "metrics.json").read_text())
    assert "No test folder" in printed.out
    assert "warning: There is too little background" in printed.err
    assert record["caught"] == EventDetector.load(tmp_path / "model.pt").training_metrics_.caught


def test_the_run_and_the_report_command_give_the_tables_of_the_detector(
    trained, monkeypatch, capsys
):
    data, model = trained / "data/test", trained / "run/model.pt"
    curve = pd.read_csv(trained / "run/curve.csv")
    pd.testing.assert_frame_equal(curve, EventDetector.load(model).curve_, atol=1e-6)
    run(
        f"teaser-predict {model} {data}/recordings --events {data}/events.csv --by recording",
        monkeypatch,
    )
    assert capsys.readouterr().out == (trained / "run/by_recording.csv").read_text()


def test_the_command_calibrates_retunes_and_overwrites_nothing(
    trained, tmp_path, monkeypatch, capsys
):
    data, command = trained / "data/test", f"teaser-predict {trained}/run/model.pt"
    calibrate = f"--calibrate {data}/recordings --calibrate-events {data}/events.csv"
    run(f"{command} {calibrate} --false-alarm-interval 500 --save {tmp_path}/a.pt", monkeypatch)
    saved = EventDetector.load(tmp_path / "a.pt")
    assert (saved.false_alarm_interval, capsys.readouterr().out) == (500, "")
    assert saved.training_metrics_ != EventDetector.load(trained / "run/model.pt").training_metrics_
    run(f"{command} --threshold 0.4 --save {tmp_path}/b.pt", monkeypatch)
    with pytest.raises(SystemExit):
        run(f"{command} --threshold 0.5 --save {tmp_path}/b.pt", monkeypatch)
    assert "exists already" in capsys.readouterr().err
    assert EventDetector.load(tmp_path / "b.pt").threshold_ == 0.4


def test_silent_recordings_make_room_with_a_warning(trained, monkeypatch, capsys):
    monkeypatch.setattr(sys, "stdin", io.StringIO("id,x,y\na,1,2\nb,1,2\na,1,2\n"))
    run(f"teaser-predict {trained}/run/model.pt --follow --max-series 1", monkeypatch)
    assert capsys.readouterr().err.count("longest silent are forgotten") == 1


def test_a_report_keeps_detectors_and_classifiers_apart(trained, tmp_path, monkeypatch, capsys):
    record = json.loads((trained / "run/metrics.json").read_text())
    shared = {key: record[key] for key in ("seed", "overrides", "fit_seconds", "predict_seconds")}
    jobs = [
        record | {"overrides": ["model.stride=5"], "caught": 0.5},
        record | {"overrides": ["model.stride=5"], "caught": 0.25, "seed": 1},
        record | {"overrides": ["model.stride=9"], "caught": 0, "earliness": None},
        record | {"n_points": "many"},
        shared | {"dataset": "CBF", "accuracy": 0.9, "earliness": 0.1, "harmonic_mean": 0.9},
    ]
    for number, job in enumerate(jobs):
        (tmp_path / str(number)).mkdir()
        (tmp_path / f"{number}/metrics.json").write_text(json.dumps(job))
    for _ in range(2):  # the second replaces the files of the first
        run(f"teaser-report {tmp_path}", monkeypatch)
    printed = capsys.readouterr().out
    assert re.search(r"model.stride=5 +2 +0.375", printed)
    assert "Results from 1 of 1 job" in printed
    assert "3: garbled metrics.json: n_points is 'many'" in printed
    assert len(pd.read_csv(tmp_path / "report/detectors.csv")) == 3


def test_the_config_states_the_defaults_of_the_detector():
    register_defaults()
    with initialize_config_dir(str(CONF_FOLDER), version_base="1.3"):
        configured = read_config(compose("config", ["data=events", "trainer=cpu"])).detector
        other = read_config(compose("config", ["data=events", "model/slave=dtw"])).detector
    assert configured.get_params() == EventDetector(device="cpu").get_params()
    assert other.slave.describe()["name"] == "dtw"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("model=detector", "go together"),
        ("data=events model=paper", "go together"),
        ("model.window=50", "belongs to data=events"),
        ("data=events model.windw=50", "Did you mean model.window?"),
        ("data=events model.min_accuracy=0.9", "is for classifiers"),
        ("data=events validation_fraction=0.2", "is for classifiers"),
        ("data=events certify.min_accuracy=0.9", "is for classifiers"),
        ("data=events data.root=nowhere", "events.csv"),
        ("data=events data.group_pattern=user", "matches no part of the recording 'recording_0'"),
    ],
)
def test_mistakes_get_one_line(arguments, words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit):
        run(f"teaser-train {arguments}", monkeypatch)
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line


@pytest.mark.slow
def test_the_guide_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", GUIDE, re.S)), names)
    assert names["metrics"].rightly_named > 0.85
    assert names["metrics"].earliness < 0.4

    printed = {}
    for line in "".join(re.findall(r"```sh\n(.*?)```", GUIDE, re.S)).splitlines():
        command, _, piped = line.partition("#")[0].partition(" < ")
        if command.startswith("teaser-train"):
            command += f" {TINY} data.n_recordings=2 data.length=2600 plots=false"
        if piped:
            monkeypatch.setattr(sys, "stdin", io.StringIO(Path(piped.strip()).read_text()))
        capsys.readouterr()
        run(command, monkeypatch)
        printed[command.split()[0]] = capsys.readouterr().out
    assert "generated: caught" in printed["teaser-train"]
    assert re.search(r"hidden by an earlier alarm\nwave_0 +\d", printed["teaser-train"])
    assert "Results from 2 of 2 jobs" in printed["teaser-report"]
    assert ",knock," in printed["teaser-predict"]
