"""Searches by the real Optuna, with its study in SQLite."""

import numpy as np
import pytest
import torch
from omegaconf import OmegaConf

from teaser_torch.cli.runs.arguments import compose_one_job
from teaser_torch.cli.runs.config import read_config, register_defaults
from teaser_torch.cli.runs.searches import prepared_search
from teaser_torch.model.goals.goal import Goal
from teaser_torch.model.goals.outcome import Outcome

pytest.importorskip("hydra_plugins.hydra_optuna_sweeper")
SEARCH = ("sweeper=optuna", "hydra.sweeper.n_trials=3")


def best(tmp_path):
    return OmegaConf.load(tmp_path / "sweep/optimization_results.yaml")


def space_of(*overrides):
    register_defaults()
    overrides = ["sweeper=optuna", *overrides]
    with prepared_search(compose_one_job(overrides), overrides) as more:
        return dict(line.split("=") for line in more if not line.startswith("hydra."))


@pytest.mark.slow
def test_the_defaults_come_first_and_a_resumed_study_tries_new_settings(
    run, results, tmp_path, capsys
):
    stored = (*SEARCH, f"hydra.sweeper.storage=sqlite:///{tmp_path}/s.db")
    run("-m")
    (default,) = results()
    run(*stored)
    first = results()
    assert first[0]["objective"] == default["objective"]
    run(*stored)
    assert len({tuple(job["overrides"]) for job in first + results()}) == 6
    assert best(tmp_path).best_value == max(job["objective"] for job in first + results())

    named = (*stored, "hydra.sweeper.study_name=mine", "hydra.sweeper.n_trials=1")
    run(*named)
    capsys.readouterr()
    run(*named, "seed=1", status=1)
    assert "study mine was made with other data" in capsys.readouterr().err


def test_without_storage_a_repeated_search_fits_only_its_further_trials(run):
    assert len(run(*SEARCH)) == 3
    assert len(run("sweeper=optuna", "hydra.sweeper.n_trials=4")) == 1


def test_hydras_own_spelling_maximises_over_the_users_keys_alone(run, results, tmp_path):
    run(
        "hydra/sweeper=optuna",
        SEARCH[1],
        "model.slave.l2=choice(0.01,30.0,3000.0)",
        "-m",
        "hydra/sweeper/sampler=grid",
    )
    found = [job["objective"] for job in results()]
    assert best(tmp_path).best_value == max(found) > min(found)
    assert list(best(tmp_path).best_params) == ["model.slave.l2"]


def test_two_objectives_give_the_pareto_front(run, results, tmp_path):
    run(*SEARCH, "hydra.sweeper.n_trials=6", "objective=[accuracy,earliness]")
    points = {tuple(job["objective"]) for job in results()}
    front = {p for p in points if not any(q[0] >= p[0] and q[1] <= p[1] for q in points - {p})}
    assert {tuple(solution["values"]) for solution in best(tmp_path).solutions} == front
    assert len(front) > 1


@pytest.mark.parametrize("held_out", [0, 0.3])
@pytest.mark.slow
def test_the_objective_follows_the_goal(run, results, held_out):
    both = ("objective=[goal,accuracy,earliness]", f"validation_fraction={held_out}", "-m")
    for goal, formula in {
        "delay_cost=0.5": lambda accuracy, earliness: accuracy - 0.5 * earliness,
        "min_accuracy=0.1": lambda _, earliness: 1 - earliness,
        "max_earliness=0.99": lambda accuracy, _: accuracy,
        "max_earliness=0.01": lambda _, earliness: 0.01 - earliness,
        "min_recall=0.01": lambda a, e: 2 * a * (1 - e) / (a + 1 - e),
    }.items():
        run(f"model.{goal}", *both, data=("data.n_train=60", "data.length=24", "data.noise=0.1"))
        (job,) = results()
        assert job["objective"][0] == pytest.approx(formula(*job["objective"][1:]))
        assert job["objective_name"][0] == goal


def test_a_model_that_keeps_a_floor_beats_any_that_misses_it():
    def merit(*figures):
        return Goal(min_accuracy=0.9).merit(Outcome(*torch.tensor([*figures, 1]).double()))

    assert merit(0.91, 0.2) > merit(0.99, 1.0) > merit(0.899, 0.0) > merit(0.8, 0.0)


@pytest.mark.parametrize(
    "model",
    [
        *(f"model/slave={name}" for name in ("dilated_weasel", "tiny", "gru", "boss", "dtw")),
        *("model=paper", "model=ects", "data=events", "objective=[accuracy,earliness]"),
    ],
)
def test_each_model_accepts_its_own_space(model):
    space = space_of(model)
    assert "model.normalize" in space and "seed" not in space
    for end in (0, -1):
        values = (text.rpartition("(")[2].strip(")").split(",")[end] for text in space.values())
        trial = [f"{key}={value.strip()}" for key, value in zip(space, values, strict=True)]
        config = compose_one_job([model, *trial])
        OmegaConf.set_struct(config, False)
        del config["hydra"]
        assert read_config(config, searching=True)


def test_what_the_user_has_settled_is_not_searched():
    whole = space_of().keys()
    assert {"model/master", "model.slave.n_waves", "model.n_snapshots"} < whole
    settled = space_of("model.master.steps=3", "model.interval=5", "model.slave.l2=1")
    assert whole - settled.keys() == {"model/master", "model.n_snapshots", "model.slave.l2"}
    assert space_of("model.delay_cost=1,2")["++objective"] == "[harmonic_mean]"


def test_a_level_that_betrays_later_points_is_not_tried(tmp_path, waves):
    X, y = waves[:2]
    np.save(tmp_path / "y.npy", y)
    np.save(tmp_path / "raw.npy", X)
    np.save(tmp_path / "whole.npy", (X - X.mean(1)[:, None]) / X.std(1)[:, None])
    files = ("data=files", f"data.label_file={tmp_path}/y.npy")
    assert "model.normalize" in space_of(*files, f"data.train={tmp_path}/raw.npy")
    assert "model.normalize" not in space_of(*files, f"data.train={tmp_path}/whole.npy")


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("seed=0,1", "luckiest"),
        ("certify.min_accuracy=0.5", "Search without certify"),
        ("hydra.sweeper.direction=minimize", "leave out hydra.sweeper.direction"),
        ("hydra.sweeper.direction=[maximize,minimize]", "objective=[accuracy,earliness]"),
        ("objective=speed", "objective must be"),
        ("hydra.sweeper.storage=sqlite:////no/such/folder/s.db", "Cannot open"),
    ],
)
def test_a_search_that_would_mislead_is_refused_before_any_trial(run, capsys, override, message):
    assert run(*SEARCH, override, status=1) == []
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_failed_trials_are_named_and_the_others_count(run, results, tmp_path, capsys):
    run(*SEARCH, "model.slave.word_length=6,13,14", status=1)
    errors = [line for line in capsys.readouterr().err.splitlines() if line.startswith("error:")]
    assert len(errors) == 3 - len(results()) > 0
    assert all("failed: word_length must be" in line for line in errors)
    assert best(tmp_path).best_value == max(job["objective"] for job in results())
