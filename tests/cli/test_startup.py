"""What the commands do before any work: help, mistakes, quoting, Ctrl-C and the locale."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from teaser_torch import TeaserClassifier, __version__
from teaser_torch.cli.runs import defaults
from teaser_torch.cli.runs.quoting import quoted
from teaser_torch.storage.registry import built_in, parse_part

ROOT = Path(__file__).parents[2]
ASCII = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
ANSWERS = [
    ("train", "--help", 0, "n_extractors: "),
    ("train", "--cfg job", None, "n_snapshots: "),
    ("train", "--version", 0, f"teaser-train {__version__}"),
    ("train", "--verbose", 2, "unrecognized arguments"),
    ("train", "model.n_snapshot=5", 1, "Did you mean model.n_snapshots?"),
    ("train", "+model.slave.depth=5", 1, "no setting 'depth'"),
    ("train", "model/slave=rocket", 1, "dilated_weasel"),
    ("report", "--help", 0, "SWEEP_DIR"),
    ("report", "--version", 0, f"teaser-report {__version__}"),
    ("report", ". --pears", 2, "unrecognized arguments"),
]
ASK_ALL = """
import contextlib, importlib, io, json, sys
answers = []
for command, line, *_ in json.loads(sys.argv[1]):
    sys.argv[1:], text = line.split(), io.StringIO()
    with contextlib.redirect_stdout(text), contextlib.redirect_stderr(text):
        try:
            status = importlib.import_module(f"teaser_torch.cli.{command}").main()
        except SystemExit as stop:
            status = stop.code
    answers.append([status, text.getvalue(), "torch" in sys.modules])
print(json.dumps(answers))
"""
INTERRUPT_AT = """
import os, signal, sys
module = sys.argv.pop()
def interrupt(event, args):
    if event == "import" and args[0] == module:
        try:
            os.kill(os.getpid(), signal.SIGINT)
        except KeyboardInterrupt as error:  # as extension modules do
            raise ImportError("initialization failed") from error
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(interrupt)
from teaser_torch.cli.train import main
main()
"""


def python(*arguments, cwd, **variables):
    env = os.environ | {"PYTHONPATH": str(ROOT)} | variables
    return subprocess.run([sys.executable, *arguments], cwd=cwd, env=env, capture_output=True)


def test_help_versions_and_mistakes_are_answered_without_torch(tmp_path):
    answers = json.loads(python("-c", ASK_ALL, json.dumps(ANSWERS), cwd=tmp_path).stdout)
    for (_, line, status, words), (given, text, has_torch) in zip(ANSWERS, answers, strict=True):
        assert (given, has_torch) == (status, False), line
        assert words in text


def test_the_defaults_are_those_of_the_classes():
    params = TeaserClassifier().get_params(deep=False)
    del params["device"], params["random_state"]
    assert defaults.estimator_defaults("classifier") == params
    for role in ("slave", "master"):
        stated = defaults.part_defaults(role)
        assert stated.keys() == built_in(role).keys()
        for name, settings in stated.items():
            if "???" not in settings.values():
                assert settings == parse_part(role, name).describe()


@pytest.mark.parametrize("module", ["hydra", "torch"])
def test_ctrl_c_during_imports_is_quiet(tmp_path, module):
    done = python("-c", INTERRUPT_AT, module, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (130, b"")


@pytest.mark.parametrize(
    ("key", "typed", "meant"),
    [
        *(
            ("data.train", name, name)
            for name in ("Prüfung.csv", "my file (1).csv", "it's [2].csv", "a=b#.csv", "a, b.csv")
        ),
        ("data.train", "'Prüfung.csv'", "Prüfung.csv"),
        ("data.label_column", "0", 0),
        ("data.label_column", "null", None),
        ("data.time_column", "Time (s)", "Time (s)"),
        ("data.label_column", "[Höhe,x]", ["Höhe", "x"]),
        ("model.class_weight", "{Störung:20, ok: 1}", {"Störung": 20, "ok": 1}),
    ],
)
def test_names_need_no_quotes(tmp_path, monkeypatch, key, typed, meant):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a, b.csv").touch()
    defaults.register_defaults()
    with initialize_config_dir(str(defaults.CONF_FOLDER), version_base="1.3"):
        config = compose("config", ["data=files", quoted(f"{key}={typed}")])
    assert OmegaConf.select(config, key) == meant


def test_commas_still_sweep_and_other_mistakes_stay_mistakes():
    assert quoted("data.train=ä.csv,b.csv,null") == "data.train='ä.csv',b.csv,null"
    for argument in ("seed=rang(1,3)", "data.n_train=range(1,3)", "--config-dir=ä", "-m"):
        assert quoted(argument) == argument


@pytest.mark.parametrize("locale", [ASCII, {"PYTHONIOENCODING": "ascii"}], ids=["C", "streams"])
def test_an_ascii_locale_can_spell_labels_and_names(tmp_path, locale):
    (tmp_path / "teaser-echo").write_text(
        "import sys\n"
        "from teaser_torch.cli.errors import reported_errors\n"
        "with reported_errors():\n"
        "    print('St\\xf6rung', len(sys.argv[1]))\n"
        "    raise ValueError('Pr\\xfcfung')\n"
    )
    done = python("teaser-echo", "Höhe".encode(), cwd=tmp_path, **locale)
    assert (done.stdout.decode(), done.stderr.decode()) == ("Störung 4\n", "error: Prüfung\n")
