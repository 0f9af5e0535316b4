import pytest

from teaser_torch.reports.naming import name_systems
from teaser_torch.reports.runs import read_sweep


@pytest.mark.parametrize(
    ("overrides", "systems"),
    [
        ([[], []], ["teaser_torch"] * 2),
        ([["a=1", "seed=1", "data=ucr"], ["a=1", "+data.name=B"]], ["teaser_torch"] * 2),
        ([["b=1", "a/c=x", "d=0"], ["d=0", "a/c=y", "b=2"]], ["a/c=x b=1", "a/c=y b=2"]),
        ([["+database=1"], ["model.seed=2"], []], ["+database=1", "model.seed=2", "teaser_torch"]),
    ],
)
def test_a_system_is_the_overrides_that_vary(overrides, systems):
    assert name_systems(overrides) == systems


def test_bad_jobs_are_listed_and_lose_no_other(tmp_path, write_job):
    write_job("deep/down/10")
    write_job("deep/down/2")
    write_job("nan", accuracy=float("nan"))
    write_job("null", overrides=None)
    for job, name, text in [
        ("cut", "metrics.json", '{"accur'),
        ("empty", "metrics.json", "{}"),
        ("failed", "error.txt", "out of memory\nTraceback"),
        ("list", "metrics.json", "[]"),
    ]:
        (tmp_path / job).mkdir()
        (tmp_path / job / name).write_text(text)
    (tmp_path / "killed/.hydra").mkdir(parents=True)

    sweep = read_sweep(tmp_path)
    problems = dict(problem.split(": ", 1) for problem in sweep.problems)
    assert sweep.runs["job"].tolist() == ["deep/down/2", "deep/down/10"]
    assert problems.pop("cut").startswith("garbled metrics.json")
    assert problems == {
        "empty": "garbled metrics.json: no dataset",
        "failed": "failed: out of memory",
        "killed": "unfinished: killed or still running",
        "list": "garbled metrics.json: not a JSON object",
        "nan": "garbled metrics.json: accuracy is nan",
        "null": "garbled metrics.json: overrides is None",
    }
