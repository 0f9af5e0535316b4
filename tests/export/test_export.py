"""Exported folders, compiled and run as a user would."""

import copy
import csv
import errno
import io
import shutil
import signal
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

from teaser_torch import EventDetector, Network, TeaserClassifier, TeaserWarning
from teaser_torch.cli import export, predict
from teaser_torch.export import c_source
from teaser_torch.export.folder import model_name
from teaser_torch.io.datasets.generated_events import generate_recordings

STRICT = ["-Wall", "-Wextra", "-Wshadow", "-pedantic", "-Werror"]
LABELS = np.array(['=a,"b" */ \\??/ %s', "Prüfung\r\n1 ☃", "-1.5"])
CHANNELS = ["x */", 'y"\\é']
needs_cc = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")


@pytest.fixture(scope="module")
def series(waves):
    """Two channels of both splits."""
    return [np.stack([X, np.roll(X, 5, 1) ** 2], 1) for X in (waves[0], waves[2])]


@pytest.fixture(scope="module")
def classifier(series, waves):
    frames = [pd.DataFrame(one.T, columns=CHANNELS) for one in series[0]]
    return TeaserClassifier(slave="tiny", n_snapshots=6, device="cpu").fit(frames, LABELS[waves[1]])


@pytest.fixture(scope="module")
def program(classifier, tmp_path_factory):
    folder = tmp_path_factory.mktemp("export") / "pump"
    classifier.export(folder)
    return build(folder, "-fsanitize=address,undefined", "-fno-sanitize-recover=all")


def build(folder, *flags):
    sources = sorted(folder.glob("*.c"))
    subprocess.run(
        ["cc", "-std=c99", *STRICT, *flags, *sources, "-lm", "-o", folder / "program"], check=True
    )
    return folder / "program"


def run(program, text, status=0):
    done = subprocess.run([program], input=text.encode(), capture_output=True)
    assert done.returncode == status, done.stderr.decode()
    return done.stdout.decode(), done.stderr.decode()


def as_lines(X):
    return "\n\n".join("\n".join(",".join(map(repr, p)) for p in x.T.tolist()) for x in X)


def assert_same_rows(text, expected):
    ours, theirs = (list(csv.reader(io.StringIO(one, newline=""))) for one in (text, expected))
    assert ours[0] == theirs[0] and len(ours) == len(theirs) > 1
    for our, their in zip(ours[1:], theirs[1:], strict=True):
        assert our[:3] + our[4:] == their[:3] + their[4:]
        assert float(our[3]) == pytest.approx(float(their[3]), abs=1e-3)


def follow(model, text, tmp_path, monkeypatch, capsys):
    """What `teaser-predict --follow` writes, by tensor operations."""
    model.save(tmp_path / "model.pt")
    monkeypatch.setattr(sys, "stdin", io.StringIO(text))
    monkeypatch.setenv("TEASER_NATIVE", "off")
    capsys.readouterr()
    predict.main([str(tmp_path / "model.pt"), "--follow"])
    return capsys.readouterr().out


@needs_cc
def test_the_program_writes_what_follow_does(
    classifier, program, series, tmp_path, monkeypatch, capsys
):
    X = [x[:, : 48 - 4 * (i % 12)].copy() for i, x in enumerate(series[1][:24])]
    X[0][:, 3:6] = X[1][0, :4] = X[11][:, -1] = np.nan
    text = as_lines(X).replace("\n\n", "\n\n\n", 1)
    written = run(program, text)[0]
    assert_same_rows(written, follow(classifier, text, tmp_path, monkeypatch, capsys))
    assert all(part in written for part in ('"\'=a,""b"" */ \\??/ %s"', "\r\n1 ☃", ",-1.5,"))


@needs_cc
def test_the_program_skips_garbled_lines_and_fails_if_most_are(program, series):
    lines = as_lines(series[1][:3]).split("\n")
    junk = ["x,y", "1", "1,2,3", "1,inf", "1e31,0", "1,2\0", "1 2", "1," + "0" * 9_999 + "1"]
    saved_on_windows = "\ufeff" + "\r\n".join([lines[0], *junk, *lines[1:]]) + "\r\n"
    written, said = run(program, saved_on_windows)
    assert written == run(program, "\n".join(lines))[0]
    assert said.count("Skipped line") == len(junk)
    assert "most lines" in run(program, "1;2\n3;4\n", status=1)[1]


@needs_cc
def test_int8_is_smaller_and_its_changes_are_counted(classifier, series, tmp_path, capsys):
    rough = copy.deepcopy(classifier)
    rough._model.slaves.logistic.weight[:, :, 3] *= 200  # a coarse step, so that decisions change
    whole = rough.export(tmp_path / "whole")
    small = rough.export(tmp_path / "small", weights="int8", compare_on=series[1])
    assert f"voids any certificate; they changed {small.n_changed} of" in capsys.readouterr().out
    found = pd.read_csv(io.StringIO(run(build(small.directory), as_lines(series[1]))[0]))
    exact = rough.decide(series[1])
    changed = (found["label"].str.lstrip("'") != exact.labels) | (found["n_seen"] != exact.n_seen)
    assert 0 < changed.sum() == small.n_changed < small.n_compared == 60
    n_weights = len(rough._pack(rough._info(), False).slave.logistic.weights.exact)
    assert whole.flash_bytes - small.flash_bytes == 3 * n_weights


@pytest.mark.skipif(not shutil.which("c++"), reason="needs a C++ compiler")
def test_two_models_live_in_one_cpp_program(classifier, small, waves, tmp_path):
    other = small(master="threshold").set_params(slave__n_waves=0, slave__word_length=2)
    other.fit(*waves[:2])._model.stopping.threshold.fill_(np.inf)
    classifier.export(tmp_path / "pump", weights="int8")
    other.export(tmp_path / "fan")
    (tmp_path / "both.cpp").write_text("""
        #include <stdio.h>
        #include "pump/pump_model.h"
        #include "fan/fan_model.h"
        static pump_state pump;
        static fan_state fan;
        int main() {
            const double point[2] = {1, 2}, infinite[1] = {1e300};
            printf("%d ", teaser_classifier_start(&pump_model, &pump, sizeof pump - 1));
            printf("%d ", teaser_classifier_start(&pump_model, pump.bytes + 1, sizeof pump));
            printf("%d ", teaser_classifier_start(&pump_model, &pump, sizeof pump));
            teaser_classifier_start(&fan_model, &fan, sizeof fan);
            printf("%d ", teaser_classifier_update(&fan_model, &fan, infinite));
            while (teaser_classifier_update(&fan_model, &fan, point) != TEASER_DECIDED) {}
            teaser_classifier_update(&pump_model, &pump, point);
            printf("%d ", teaser_classifier_decision(&fan_model, &fan).n_seen);
            printf("%d ", teaser_classifier_decision(&pump_model, &pump).n_seen);
            printf("%s", pump_model.info.channel_names[1]);
        }""")
    sources = ["both.cpp", "fan/fan_model.c", *map(str, tmp_path.glob("pump/*_*.c"))]
    command = ["c++", "-std=c++11", *STRICT, "-x", "c++", *sources, "-o", "both"]
    subprocess.run(command, cwd=tmp_path, check=True)
    assert run(tmp_path / "both", "")[0] == f"-2 -2 0 -1 48 1 {CHANNELS[1]}"


@pytest.fixture(scope="module")
def detector():
    recordings, events = generate_recordings(3, 1_600, n_classes=2, event_length=40)
    events["label"] = events["label"].map({"wave_0": LABELS[0], "wave_1": LABELS[1]})
    detector = EventDetector(500, stride=4, slave="tiny", device="cpu")
    with warnings.catch_warnings(action="ignore"):
        return detector.fit(recordings, events, rate=30)


@pytest.fixture(scope="module")
def recordings():
    return [
        one.astype(float) for one in generate_recordings(2, 1_000, 2, 2, 40, seed=1)[0].values()
    ]


@needs_cc
def test_a_detectors_program_writes_what_follow_does(
    detector, recordings, tmp_path, monkeypatch, capsys
):
    gappy = [recordings[0].copy(), recordings[1]]
    gappy[0][:, 100:103] = gappy[0][1, :9] = np.nan
    folder = detector.export(tmp_path / "falls").directory
    program = build(folder, "-fsanitize=address,undefined", "-fno-sanitize-recover=all")
    written = run(program, as_lines(gappy))[0]
    assert_same_rows(written, follow(detector, as_lines(gappy), tmp_path, monkeypatch, capsys))
    assert "start_seconds" in written and "\n0," in written and "\n1," in written


def test_the_command_counts_a_detectors_changed_alarms(
    detector, recordings, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    detector.save("model.pt")
    pd.DataFrame(recordings[0].T, columns=["x", "y"]).to_csv("new.csv", index=False)
    export.main(["model.pt", "out", "--weights", "int8", "--compare-on", "new.csv"])
    exact, rounded = (one.detect(recordings[:1]) for one in (detector, detector._rounded()))
    n, n_same = max(len(exact), len(rounded)), len(exact.merge(rounded, on=["time", "label"]))
    assert n and f"changed {n - n_same} of the {n} compared" in capsys.readouterr().out


def test_an_earlier_releases_detector_is_refused(tmp_path):
    old = EventDetector.load(Path(__file__).parents[1] / "storage/saved/format_2_detector.pt")
    with pytest.raises(ValueError, match=r"earlier release.*Fit it again"):
        old.export(tmp_path)


def test_nothing_is_overwritten_unasked(classifier, tmp_path):
    (tmp_path / "main.c").write_text("mine")
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(ValueError, match=r"already holds main\.c.*overwrite=True"):
        classifier.export(tmp_path)
    with pytest.raises(ValueError, match="not a folder"):
        classifier.export(tmp_path / "main.c", overwrite=True)
    assert {path.read_text() for path in tmp_path.iterdir()} == {"mine"}
    classifier.export(tmp_path, overwrite=True)
    assert [p.name for p in tmp_path.iterdir() if p.read_bytes() == b"mine"] == ["notes.txt"]


def test_a_failed_export_leaves_the_earlier_one(classifier, tmp_path, monkeypatch):
    def full_disk(*_):
        yield "/*"
        raise OSError(28, "No space left on device")

    classifier.export(tmp_path, name="pump")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr(c_source, "source", full_disk)
    with pytest.raises(OSError, match="No space"):
        classifier.export(tmp_path, name="pump", weights="int8", overwrite=True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_refusals_give_the_reason_and_write_nothing(classifier, fitted, series, tmp_path):
    with_nul = copy.copy(classifier)
    with_nul.classes_ = np.array(["a\0b", "c", "d"])
    for model, arguments, message in [
        (fitted("dtw", "svdd"), {}, "slave is 'dtw'"),
        (fitted("dilated_weasel", "svm"), {}, "master is 'svm'"),
        (TeaserClassifier(), {}, "not fitted"),
        (with_nul, {}, "NUL"),
        (classifier, {"weights": "int4"}, "weights must be one of"),
        (classifier, {"name": "../up"}, "name must be"),
        (classifier, {"name": "teaser"}, "name must be"),
        (classifier, {"compare_on": series[1]}, "set weights='int8'"),
        (classifier, {"weights": "int8", "compare_on": series[1][:, :1]}, "1 channel"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.export(tmp_path / "out", **arguments)
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("folder", "name"),
    [("pump v2.1", "pump_v2_1"), ("2nd", "my_2nd"), ("Teaser", "my_Teaser"), ("電", "my")],
)
def test_any_folder_gives_a_name(folder, name, tmp_path):
    assert model_name(None, tmp_path / folder) == model_name(name, tmp_path) == name


def test_int8_warns_that_it_voids_a_certificate(fitted, waves, tmp_path):
    certified = fitted().certify(*waves[2:], min_accuracy=0.6)
    with pytest.warns(TeaserWarning, match="certificate does not hold"):
        certified.export(tmp_path, weights="int8")


def test_the_command(classifier, small, series, waves, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    classifier.save("model.pt")
    np.save("new.npy", series[1])
    export.main(["model.pt", "out", "--weights", "int8", "--compare-on", "new.npy", "--name", "p"])
    printed = capsys.readouterr().out
    assert all(part in printed for part in ("Flash:", "RAM:", "Rate:", "of the 60 compared"))
    assert ", ".join(map(repr, CHANNELS)) in printed and (tmp_path / "out/p_model.h").exists()

    small(Network(torch.nn.Conv1d(1, 3, 1), max_epochs=1)).fit(*waves[:2]).save("network.pt")
    for model, message in [("model.pt", "--overwrite"), ("network.pt", "slave is 'network'")]:
        with pytest.raises(SystemExit, match="1"):
            export.main([model, "out"])
        assert message in capsys.readouterr().err


@pytest.mark.skipif(not shutil.which("gcc"), reason="the flag is gcc's")
def test_constants_in_single_precision_do_not_compile(fitted, tmp_path):
    fitted().export(tmp_path, name="m")
    for source in ("m_model.c", "teaser_classifier.c"):
        command = ["gcc", "-fsingle-precision-constant", "-fsyntax-only", tmp_path / source]
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode and "compile_without_fsingle_precision_constant" in done.stderr


def test_a_full_disk_names_its_file_and_sigterm_leaves_no_draft(fitted, tmp_path, monkeypatch):
    def full(*_):
        yield ""
        raise OSError(errno.ENOSPC, "No space left on device")

    def terminated(*_):
        yield ""
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(c_source, "source", full)
    with pytest.raises(OSError, match=r"m_model\.c"):
        fitted().export(tmp_path / "m")
    monkeypatch.setattr(c_source, "source", terminated)
    fitted().save(tmp_path / "model.pt")
    with pytest.raises(SystemExit, match="SIGTERM"):
        export.main([str(tmp_path / "model.pt"), str(tmp_path / "m")])
    assert not list((tmp_path / "m").iterdir())
