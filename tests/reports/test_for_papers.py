"""Choosing on training data, keeping datasets apart, spreads, tests and LaTeX."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy.stats import wilcoxon

from teaser_torch.cli.report import main
from teaser_torch.reports.runs import read_sweep
from teaser_torch.reports.significance import cliques, fewest_datasets, holm

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def report(tmp_path, capsys):
    def lines():
        main([str(tmp_path)])
        return [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]

    return lines


def test_the_best_is_chosen_by_objective_and_not_by_the_test_split(write_job, report):
    of_sweep = ("sweeper=optuna", "validation_fraction=0.2", "data.folds=2", "data.fold=0")
    write_job("0", "size=1", "data.train='a b'", *of_sweep, objective=0.8, harmonic_mean=0.6)
    write_job("1", "size=2", "data.train='a b'", *of_sweep, objective=0.7, harmonic_mean=0.95)
    write_job("2", "size=3", "data.train='a b'", *of_sweep, objective=1, objective_on="train")
    lines = report()
    assert lines[2:4] == ["size=1 0.800 0.900 0.100 0.600", "size=2 0.700 0.900 0.100 0.950"]
    assert lines[4].startswith("Left out") and lines[4].endswith("size=3")
    assert lines[5].startswith("The best by objective is size=1.")
    assert lines[6] == """teaser-train size=1 'data.train='"'"'a b'"'"''"""


def test_a_system_cannot_win_by_skipping_the_hard_dataset(write_job, report):
    write_job("0", "size=1", "data.name=A", dataset="A", objective=0.9)
    write_job("1", "size=1", "data.name=B", dataset="B", objective=0.1)
    write_job("2", "size=2", "data.name=A", dataset="A", objective=0.8)
    lines = report()
    assert "Left out, as they lack some datasets or splits: size=2" in lines
    assert "teaser-train -m size=1 data.name=A,B" in lines


def test_different_goals_are_not_compared(write_job, report):
    for cost in "12":
        write_job(cost, f"cost={cost}", objective=0.5, objective_name=f"delay_cost={cost}")
    assert report()[0] == "No system is chosen on training data"


def test_two_objectives_give_a_front(write_job, report):
    for job, point in enumerate([[0.9, 0.5], [0.8, 0.6], [0.7, 0.1]]):
        write_job(str(job), f"n={job}", objective=point, objective_name=["accuracy", "earliness"])
    lines = report()
    assert [line[:3] for line in lines[2 : lines.index("")]] == ["n=0", "n=2"]


@pytest.mark.parametrize("is_old", [False, True])
def test_sets_of_one_name_stay_apart_and_channels_make_systems(write_job, tmp_path, is_old):
    for job, (folder, channels) in enumerate(["ax", "ay", "bx", "by"]):
        path = f"/data/{folder}/train.csv"
        origin = {} if is_old else {"data_path": path, "data_hash": str(job)}
        write_job(str(job), f"data.train={path}", f"data.channels={channels}", **origin)
    runs = read_sweep(tmp_path).runs
    assert runs["dataset"].tolist() == ["Waves in a"] * 2 + ["Waves in b"] * 2
    assert runs["system"].tolist() == ["data.channels=x", "data.channels=y"] * 2


def test_a_copy_of_a_set_is_that_set_but_other_settings_are_not(write_job, tmp_path):
    write_job("0", "data.root=here", "tags=[a]", data_path="/here/x", data_hash="1")
    write_job("1", "data.root=there", "data.resample=0", data_path="/there/x", data_hash="1")
    write_job("2", "data.root=there", "data.resample=1", data_path="/there/x", data_hash="2")
    write_job("3", "data.root=there", "data.variable=v", data_path="/there/x", data_hash="3")
    runs = read_sweep(tmp_path).runs
    assert runs["dataset"].tolist() == ["Waves"] * 3 + ["Waves data.variable=v"]
    assert runs["split"].tolist() == ["", "", "data.resample=1", ""]
    assert set(runs["system"]) == {"teaser_torch"}


def test_spreads_and_tests_match_numpy_and_scipy(write_job, report, tmp_path):
    scores = np.random.default_rng(0).uniform(0, 0.3, (3, 9, 2)) + np.c_[[0.6, 0.1, 0.1]][:, None]
    for (system, dataset, fold), score in np.ndenumerate(scores):
        overrides = f"n={system}", f"data.fold={fold}"
        write_job(f"{system}{dataset}{fold}", *overrides, dataset=str(dataset), harmonic_mean=score)
    lines = report()
    mean, deviation = scores[0].mean(), scores[0].mean(0).std(ddof=1)
    assert f"n=0 2 0.900 ± 0.000 0.100 ± 0.000 {mean:.3f} ± {deviation:.3f}" in lines
    assert (
        rf"\mathbf{{{mean:.3f}}} \pm {deviation:.3f}" in (tmp_path / "report/table.tex").read_text()
    )
    assert "2 of 3 pairs differ" in lines
    assert not any(line.startswith("Averaged in") for line in lines)
    for test in (
        pd.read_csv(tmp_path / "report/tests.csv").query("metric == 'harmonic_mean'").itertuples()
    ):
        one, other = (scores[int(name[-1])].mean(1) for name in (test.system, test.rival))
        assert test.p == pytest.approx(wilcoxon(one, other).pvalue)

    for job in tmp_path.glob("[12]*"):
        shutil.rmtree(job)
    report()
    assert not list(tmp_path.glob("report/critical*"))  # it would show systems that are gone


def test_holm_steps_down_and_cliques_are_the_longest_runs():
    assert holm(np.array([0.01, 0.04, 0.03, 0.005])) == pytest.approx([0.03, 0.06, 0.06, 0.02])
    apart = pd.DataFrame(["ac", "ad", "ae", "be", "ce", "de"]).iloc[:, 0]
    tests = pd.DataFrame({"system": apart.str[0], "rival": apart.str[1], "p_holm": 0.01})
    assert cliques(list("abcde"), tests) == [(0, 1), (1, 3)]
    for n_systems in (2, 4, 9):
        n, n_pairs = fewest_datasets(n_systems), n_systems * (n_systems - 1) / 2
        enough, too_few = (wilcoxon(np.arange(1, k + 1)).pvalue * n_pairs for k in (n, n - 1))
        assert enough < 0.05 <= too_few


def test_users_text_stays_text_in_latex(write_job, report, tmp_path):
    for job, (system, dataset) in enumerate(["ab", "ac", "xb", "xc"]):
        odd = {"a": r"[n]=\input{x}$&%#_^~", "x": "*n=Prüfung--中<|\n"}[system]
        write_job(str(job), odd, dataset=f"[{dataset}_%")
    report()
    text = (tmp_path / "report/table.tex").read_text("utf-8")
    assert r"{[}n]=\textbackslash{}input\{x\}\$\&\%\#\_\textasciicircum{}" in text
    assert (
        r"{*}n=Prüfung{-}{-}\textbackslash{}u4e2d\textless{}\textbar{}\textbackslash{}n &" in text
    )
    if shutil.which("pdflatex"):
        body = r"\begin{document}\input{report/table}\input{report/datasets}\end{document}"
        (tmp_path / "a.tex").write_text(r"\documentclass{article}\usepackage{booktabs}" + body)
        subprocess.run(["pdflatex", "-interaction=nonstopmode", "a"], cwd=tmp_path, check=True)
