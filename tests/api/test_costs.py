"""The user's own costs. The oracles are NumPy's `interp` and a loop over the series."""

import json
import pickle

import numpy as np
import pytest

from teaser_torch import TeaserClassifier, TeaserWarning
from teaser_torch.api.costs import fixed_rules
from teaser_torch.io.datasets.generated import generate_series

pytestmark = pytest.mark.filterwarnings("error::teaser_torch.TeaserWarning")
NAMES = np.array(["fault", "ok", "wear"])
CURVE = [(0.1, 0.05), (0.5, 0.2), (0.9, 3)]
BY_CONFUSION = {"fault": {"ok": 8, "wear": 2}, "wear": 3}
MATRIX = np.array([[0, 8, 2], [1, 0, 1], [3, 3, 0]])


def draw(n_series, seed):
    X, y = generate_series(n_series, 40, 3, 0.9, seed)
    return X, NAMES[y]


TRAIN, (X, Y) = draw(450, 0), draw(1_500, 1)


@pytest.fixture(scope="module")
def plain(small):
    return small(n_snapshots=8).fit(*TRAIN, rate=10)


@pytest.fixture(scope="module")
def priced(plain):
    return plain.retune(error_cost=BY_CONFUSION, delay_cost=CURVE)


def cost_by_loop(decisions, lengths):
    code = NAMES.tolist().index
    errors = [MATRIX[code(a), code(b)] for a, b in zip(Y, decisions.labels, strict=True)]
    return np.mean(errors + np.interp(decisions.n_seen / lengths, *np.transpose(CURVE)))


def test_the_cost_is_that_of_each_error_plus_that_of_its_delay(plain, priced):
    lengths = 25 + np.arange(len(X)) % 16
    ragged = [one[:length] for one, length in zip(X, lengths, strict=True)]
    assert priced.cost(ragged, Y) == pytest.approx(cost_by_loop(priced.decide(ragged), lengths))
    metrics = plain.evaluate(X, Y)
    assert plain.cost(X, Y) == pytest.approx(1 - metrics.accuracy + metrics.earliness)
    delay = np.interp(priced.decide(X[:1]).n_seen / 40, *np.transpose(CURVE))[0]
    assert priced.cost(X[:1], ["unheard of"]) == pytest.approx(1 + delay)


def test_a_decision_takes_the_label_of_least_expected_cost(priced):
    decisions = priced.decide(X)
    assert decisions.labels.tolist() == NAMES[(decisions.probabilities @ MATRIX).argmin(1)].tolist()
    assert (decisions.labels != NAMES[decisions.probabilities.argmax(1)]).any()
    assert priced.evaluate(X, Y).accuracy == np.mean(decisions.labels == Y)
    assert priced.report(X, Y).recall["ok"] == np.mean(decisions.labels[Y == "ok"] == "ok")


@pytest.mark.parametrize("master", ["svdd", "threshold", "calimera"])
def test_each_master_beats_the_fixed_rules_and_a_model_without_costs(plain, master):
    model = plain.retune(error_cost=BY_CONFUSION, delay_cost=CURVE, master=master)
    cost, rules = model.cost(X, Y), fixed_rules(model._model)
    assert cost < cost_by_loop(plain.decide(X), 40)
    for name, n_seen in (("at_once", 5), ("at_the_end", 40)):
        model._model = rules[name]
        assert set(model.decide(X).n_seen) == {n_seen}
        assert cost < model.cost(X, Y)


def test_the_unit_of_money_and_that_of_time_change_nothing(plain, priced, assert_same):
    in_cents = {
        true: dict(zip(NAMES, 128 * row, strict=True))
        for true, row in zip(NAMES, MATRIX, strict=True)
    }
    curve = [("400ms", 128 * 0.05), ("2s", 128 * 0.2), ("3.6s", 128 * 3)]
    other = plain.retune(error_cost=in_cents, delay_cost=curve)
    assert_same(other.decide(X), priced.decide(X))
    assert other.cost(X, Y) == pytest.approx(128 * priced.cost(X, Y))
    waited = np.interp(other.decide(X[:1, :5]).n_seen, [4, 20, 36], [6.4, 25.6, 384])[0]
    assert other.cost(X[:1, :5], other.predict(X[:1, :5])) == pytest.approx(waited)


def test_costs_survive_fit_files_pickles_and_streams(small, priced, tmp_path, assert_same):
    expected = priced.decide(X[:99])
    fitted = small(n_snapshots=8, error_cost=BY_CONFUSION, delay_cost=CURVE).fit(*TRAIN)
    priced.save(tmp_path / "model.pt")
    for model in (
        fitted,
        TeaserClassifier.load(tmp_path / "model.pt"),
        pickle.loads(pickle.dumps(priced)),
    ):
        assert_same(model.decide(X[:99]), expected)
        assert_same(model.stream(99).update(X[:99]), expected)
        assert model.cost(X[:99], Y[:99]) == pytest.approx(priced.cost(X[:99], Y[:99]))


def test_another_goal_forgets_the_costs(plain, priced, assert_same):
    assert_same(priced.retune().decide(X), plain.decide(X))


def test_class_weights_beside_costs_leave_the_probabilities_true(small):
    kept = (TRAIN[1] == "ok") | (np.arange(450) % 4 == 0)
    model = small(class_weight="balanced", error_cost={"fault": 2}, delay_cost=0.2)
    shares = (
        model.fit(TRAIN[0][kept], TRAIN[1][kept])._model.plain_evidence.probabilities[0].mean(0)
    )
    assert shares[1] == pytest.approx(np.mean(TRAIN[1][kept] == "ok"), abs=0.03)


@pytest.mark.parametrize("n_series", [3, 45])
def test_few_series_of_a_dear_class_give_the_blind_guess(small, n_series):
    few = np.concatenate([np.flatnonzero(TRAIN[1] == name)[: n_series // 3] for name in NAMES])
    with pytest.warns(TeaserWarning, match="names 'fault' for every series"):
        model = small(error_cost={"fault": 100}).fit(TRAIN[0][few], TRAIN[1][few])
    for decisions in (model.decide(X), model.stream(len(X)).update(X)):
        assert set(decisions.labels) == {"fault"}
        assert set(decisions.n_seen) == {model.snapshots_[0]}
    assert model.training_metrics_.accuracy == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    ("goal", "message"),
    [
        ({"error_cost": {"falt": 2}}, "error_cost names the class 'falt'"),
        ({"error_cost": {"fault": {"okay": 2}}}, "error_cost names the class 'okay'"),
        ({"error_cost": {"fault": {"ok": -1}}}, "'fault' taken for 'ok' must be a number"),
        ({"error_cost": 100}, "error_cost must be a dict"),
        ({"error_cost": {"fault": 2}, "min_recall": 0.9}, "error_cost and min_recall"),
        ({"delay_cost": CURVE, "max_earliness": 0.2}, "only one of"),
        ({"delay_cost": [(0, 1), (1, 0.5)]}, "delay_cost falls from 1 to 0.5"),
        ({"delay_cost": [(0, -1), (1, 0)]}, "delay_cost at 0 must be"),
        ({"delay_cost": [(0.5, 0), (0.2, 1)]}, "must rise"),
        ({"delay_cost": [(0, 0), (20, 1)]}, "share in delay_cost"),
        ({"delay_cost": [(0.5, 0), ("2s", 1)]}, "all shares, or all durations"),
        ({"delay_cost": [0, 1, 2]}, "pairs"),
        ({"delay_cost": [(0, 0), ("2s", 1)]}, "rate is unknown"),
    ],
)
def test_a_wrong_cost_is_refused_by_name(small, goal, message):
    with pytest.raises(ValueError, match=message):
        small(**goal).fit(*TRAIN)


def test_a_run_reports_its_cost_and_optimises_it(tmp_path, monkeypatch, capsys):
    from teaser_torch.cli import train

    costs = "model.error_cost={0:2,1:{2:3}}", "model.delay_cost=[[0,0],[0.5,0.2],[1,2]]"
    small = (
        "model/slave=tiny",
        "data.length=40",
        "data.noise=0.1",
        "plots=false",
        f"hydra.run.dir={tmp_path}",
    )
    monkeypatch.setattr("sys.argv", ["teaser-train", *costs, *small])
    train.main()
    record = json.loads((tmp_path / "metrics.json").read_text())
    assert record["cost"] == pytest.approx(record["cost_of_errors"] + record["cost_of_delay"])
    assert record["cost"] < min(record["cost_at_once"], record["cost_at_the_end"])
    assert record["objective"] == pytest.approx(-record["cost"], rel=0.5)
    assert record["objective_name"].startswith("error_cost=")
    assert f"Mean cost {record['cost']:.4g}" in capsys.readouterr().out
