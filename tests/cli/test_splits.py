"""Folds, resamples and files of test indices, with groups from every place that can hold them."""

import mmap

import numpy as np
import pytest
from omegaconf import OmegaConf
from scipy.io import savemat

from teaser_torch import TeaserWarning, load_series
from teaser_torch.cli.runs.defaults import CONF_FOLDER
from teaser_torch.cli.runs.sources import parse_source

pytestmark = pytest.mark.filterwarnings("error::teaser_torch.TeaserWarning")
X = np.random.default_rng(0).normal(size=(60, 12)).astype("float32")
X[:, 0] = np.arange(60)  # each series carries its number
Y, GROUPS = np.arange(60) % 3 // 2, np.arange(60) // 6


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, rows in {"all": slice(60), "train": slice(42), "test": slice(42, 60)}.items():
        np.savez(f"{name}.npz", X=X[rows], y=Y[rows], groups=GROUPS[rows])


def load(seed=0, **keys):
    defaults = OmegaConf.to_container(OmegaConf.load(CONF_FOLDER / "data/files.yaml"))
    dataset = parse_source(defaults | keys).load(seed)
    for split in (dataset.train, dataset.test):
        assert split.labels.tolist() == Y[numbers(split)].tolist()
    return dataset


def numbers(split):
    return split.series.array(1)[:, 0, 0].astype(int).tolist()


@pytest.mark.parametrize("grouping", [{}, {"group_column": "groups"}])
def test_folds_are_a_stratified_partition_whatever_the_seed(grouping):
    folds = [load(k, train="all.npz", folds=5, fold=k, **grouping) for k in range(5)]
    assert sorted(n for fold in folds for n in numbers(fold.test)) == list(range(60))
    for fold in folds:
        assert sorted(numbers(fold.train) + numbers(fold.test)) == list(range(60))
        assert np.bincount(fold.test.labels).tolist() == [8, 4]
        shared = set(GROUPS[numbers(fold.train)]) & set(GROUPS[numbers(fold.test)])
        assert bool(shared) != bool(grouping)


def test_folds_leave_the_test_file_alone_and_keep_copies_together():
    fold = load(train="train.npz", test="test.npz", folds=3, fold=1)
    assert max(numbers(fold.train) + numbers(fold.test)) == 41
    np.savez("twice.npz", X=np.tile(X, (2, 1)), y=np.tile(Y, 2))
    fold = load(train="twice.npz", folds=3)
    assert not set(numbers(fold.train)) & set(numbers(fold.test))


@pytest.mark.parametrize("grouping", [{}, {"group_column": "groups"}])
def test_resamples_keep_the_sizes_and_the_groups(grouping):
    both = {"train": "train.npz", "test": "test.npz"} | grouping
    tests = [load(**both, resample=r).test for r in range(4)]
    assert numbers(tests[0]) == list(range(42, 60))
    assert len({tuple(numbers(test)) for test in tests}) == 4
    assert all(np.bincount(test.labels).tolist() == [12, 6] for test in tests)
    again = load(7, **both, resample=2)
    assert numbers(again.test) == numbers(tests[2])
    assert sorted(numbers(again.train) + numbers(again.test)) == list(range(60))
    assert len(set(again.train.ids) | set(again.test.ids)) == 60
    if grouping:
        assert not set(again.train.groups) & set(again.test.groups)


def test_a_monster_folder_stays_on_disk(tmp_path):
    (tmp_path / "Set").mkdir()
    np.save("Set/Set_X.npy", X[:, None])
    np.save("Set/Set_y.npy", Y)
    for fold in range(2):
        np.savetxt(f"Set/test_indices_fold_{fold}.txt", np.arange(fold, 60, 4))
    files = {"train": "Set/Set_X.npy", "label_file": "Set/Set_y.npy"}
    for keys in (
        {"train": "Set", "fold": 1},
        {"train": "Set", "test_indices": "test_indices_fold_1.txt"},
        files | {"test_indices": "Set/test_indices_fold_1.txt"},
    ):
        dataset = load(**keys)
        assert numbers(dataset.test) == list(range(1, 60, 4))
        assert len(dataset.train) == 45
    for dataset in (load(train="Set"), load(train="Set", resample=1)):
        source = dataset.train.series.source
        while isinstance(source.base, np.ndarray):
            source = source.base
        assert isinstance(source.base, mmap.mmap)


@pytest.mark.parametrize(
    ("indices", "keys", "message"),
    [
        ("1\n60", {}, "from 0 to 59"),
        ("-1", {}, "from 0 to 59"),
        ("1.5", {}, "from 0 to 59"),
        ("index\n1", {}, "from 0 to 59"),
        ("1\n1", {}, "more than once"),
        ("", {}, "one side is empty"),
        ("1", {"folds": 2}, "Give one"),
        ("1", {"test": "test.npz"}, "Give one"),
        (None, {"fold": 1}, "needs the number of folds"),
        (None, {"folds": 3, "fold": 3}, "data.fold must be"),
        (None, {"folds": 11, "group_column": "groups"}, "too few for 11 folds"),
        (None, {"group_column": "people"}, "people"),
        (None, {"test_variable": "test"}, "gives the training series again"),
    ],
)
def test_a_split_that_cannot_be_meant_is_refused(tmp_path, indices, keys, message):
    if indices is not None:
        (tmp_path / "i.txt").write_text(indices)
        keys = keys | {"test_indices": "i.txt"}
    with pytest.raises(ValueError, match=message):
        load(train="all.npz", **keys)


def test_given_indices_that_part_a_group_are_warned_of(tmp_path):
    (tmp_path / "i.txt").write_text("0")
    with pytest.warns(TeaserWarning, match="both training and test series"):
        load(train="all.npz", test_indices="i.txt", group_column="groups")


def test_one_file_holds_both_splits():
    h5py = pytest.importorskip("h5py")
    halves = {"train": slice(30), "test": slice(30, 60)}
    with h5py.File("both.h5", "w") as file:
        for split, rows in halves.items():
            file[f"{split}/X"], file[f"{split}/y"] = X[rows], Y[rows]
            file[f"{split}/who"] = GROUPS[rows]
    dataset = load(train="both.h5", variable="train", test_variable="test", group_column="who")
    assert (numbers(dataset.test), set(dataset.test.groups)) == (
        list(range(30, 60)),
        set(range(5, 10)),
    )
    with pytest.warns(TeaserWarning, match="30 of the 30 test series .* data.test_variable"):
        load(train="both.h5", test="both.h5", variable="train")

    order = np.random.default_rng(0).permutation(30) + 30  # so that the labels of the two differ
    flat = {"X_train": X[:30], "y_train": Y[:30], "X_test": X[order], "y_test": Y[order]}
    np.savez("flat.npz", **flat)
    savemat("flat.mat", flat)
    for name in ("flat.npz", "flat.mat"):
        for column in (None, "y_train"):
            dataset = load(
                train=name, variable="X_train", test_variable="X_test", label_column=column
            )
            assert numbers(dataset.test) == order.tolist()


def test_groups_come_from_a_variable_or_a_file(tmp_path):
    savemat("a.mat", {"X": X, "y": Y, "who": GROUPS})
    np.save("g.npy", GROUPS)
    (tmp_path / "g.txt").write_text("\n".join(map(str, GROUPS)))
    (tmp_path / "named.txt").write_text("\n".join(map(str, ["subject", *GROUPS])))
    rows = [f"{number},{GROUPS[number]},a{number}" for number in reversed(range(60))]
    (tmp_path / "g.csv").write_text("\n".join(["id,who,note", *rows]))
    for path, options in [
        ("all.npz", {"group_column": "groups"}),
        ("a.mat", {"group_column": "who"}),
        *(("all.npz", {"group_file": name}) for name in ("g.npy", "g.txt", "named.txt")),
        ("all.npz", {"group_file": "g.csv", "group_column": "who"}),
    ]:
        _, y, groups = load_series(path, return_groups=True, **options)
        assert (y.tolist(), groups.tolist()) == (Y.tolist(), GROUPS.tolist())
    with pytest.raises(ValueError, match=r"group_file .* expected 42"):
        load_series("train.npz", group_file="g.txt")
