"""Seeded random sets, written in each format: read back whole, then cut short and garbled."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from teaser_torch.io import load_series

CLASSES = [[-1, 1], [3, 7, 0], ["cat", "Cat"], ["NA", "Banana"], ["01", "1"], ["été", "a b"]]
DEBRIS = [bytes([byte]) for byte in b"\n\t ,;:'\"()?@{}#\\-.e0\x00\xff"] + [b"inf", b"9" * 400]


def random_set(rng, n_channels):
    """Series of unequal length with gaps, at any scale, and labels that repeat."""
    n_series, length = rng.integers(4, 8), rng.integers(3, 9)
    X = rng.normal(size=(n_series, n_channels, length)) * 10.0 ** rng.integers(-12, 12)
    X[rng.integers(n_series), :, 1] = np.nan
    for series in X[1:]:
        series[:, rng.integers(3, length + 1) :] = np.nan
    return X, rng.choice(CLASSES[rng.integers(len(CLASSES))], n_series)


def joined(points, delimiter=",", gap="?"):
    return delimiter.join(gap if np.isnan(point) else str(point) for point in points)


def write_ucr(X, y):
    rows = (joined(x[0], "\t", "NaN") for x in X)
    return "".join(f"{label}\t{row}\n" for label, row in zip(y, rows, strict=True)).encode()


def write_wide(X, y):
    return pd.DataFrame(X[:, 0]).assign(label=y).to_csv(sep=";", decimal=",").encode("utf-16")


def write_long(X, y):
    rows = [(i, t, *X[i, :, t], y[i]) for i in range(len(X)) for t in range(X.shape[2])]
    frame = pd.DataFrame(rows, columns=["id", "time", *"abc"[: X.shape[1]], "label"])
    return frame.sample(frac=1, random_state=0).to_csv(index=False).encode()


def long_frame(X, y):
    """A row for each point up to its series' end."""
    rows = [
        (f"s{i}", t, *x[:, t], y[i])
        for i, x in enumerate(X)
        for t in range(np.flatnonzero(~np.isnan(x[0]))[-1] + 1)
    ]
    return pd.DataFrame(rows, columns=["id", "time", *"xyz"[: X.shape[1]], "label"])


def write_without_times(X, y):
    frame = long_frame(X, y).sort_values("time", kind="stable")
    return frame.drop(columns="time").to_csv(index=False).encode()


def write_runs(X, y):
    return long_frame(X, y).drop(columns="id").to_csv(index=False).encode()


def write_blocks(X, y):
    frame = long_frame(X, y)
    blocks = [part.iloc[:, 1:].to_csv(index=False, header=False) for _, part in frame.groupby("id")]
    return (",".join(frame.columns[1:]) + "\n" + "\n".join(blocks)).encode()


def write_instrument(X, y):
    frame = long_frame(X, y)
    stamps = pd.Timestamp("2024-01-31 23:59:58") + pd.to_timedelta(frame.pop("time"), "s")
    frame = frame.assign(
        Date=stamps.dt.strftime("%d.%m.%Y"), Time=stamps.dt.strftime("%I:%M:%S %p")
    )
    header, rows = frame.sample(frac=1, random_state=0).to_csv(index=False).split("\n", 1)
    return f"Logger,A7\nRange,-2,2\n{header}\n-,g,g,-,-,-\n{rows}".encode()


def write_stacked(X, y):
    frame = long_frame(X, y).melt(["id", "time", "label"], var_name="kind")
    return frame.sort_values(["time", "kind"]).to_csv(index=False).encode()


def write_channel_rows(X, y):
    index = pd.MultiIndex.from_product([range(len(X)), list("xyz")], names=["id", "axis"])
    frame = pd.DataFrame(X.reshape(len(index), -1), index).add_prefix("t")
    return frame.assign(label=y.repeat(3)).to_csv().encode()


def write_parquet(X, y):
    pytest.importorskip("pyarrow")
    return long_frame(X, y).to_parquet()


def write_ts(X, y, channel=joined):
    rows = (":".join([*map(channel, x), str(label)]) for x, label in zip(X, y, strict=True))
    return "\n".join(["@problemName p", "@classLabel true", "@data", *rows]).encode()


def write_stamped_ts(X, y):
    def pairs(points):
        return ",".join(f"(2024-01-31 10:0{t}:00,{point})" for t, point in enumerate(points))

    return write_ts(X, y, pairs)


def write_arff(X, y):
    attributes = [f"@attribute t{t} numeric" for t in range(X.shape[2])]
    rows = ["\\n".join(map(joined, x)) for x in X]
    if X.shape[1] > 1:
        attributes = ["@attribute all relational", *attributes, "@end all"]
        rows = [f"'{row}'" for row in rows]
    classes = ",".join(f"'{label}'" for label in np.unique(y))
    head = ["@relation r", *attributes, f"@attribute kind {{{classes}}}", "@data"]
    return "\n".join(
        head + [f"{row},'{label}'" for row, label in zip(rows, y, strict=True)]
    ).encode()


def saved(save, *arrays):
    buffer = io.BytesIO()
    save(buffer, *arrays)
    return buffer.getvalue()


FORMATS = {
    "ucr": (write_ucr, 1),
    "ucr.gz": (lambda X, y: gzip.compress(write_ucr(X, y), mtime=0), 1),
    "wide": (write_wide, 1),
    "long": (write_long, 3),
    "long without times": (write_without_times, 2),
    "runs": (write_runs, 2),
    "blocks": (write_blocks, 3),
    "instrument": (write_instrument, 2),
    "stacked": (write_stacked, 3),
    "row per channel": (write_channel_rows, 3),
    "parquet": (write_parquet, 2),
    "ts": (write_ts, 2),
    "stamped ts": (write_stamped_ts, 2),
    "arff": (write_arff, 1),
    "relational arff": (write_arff, 3),
    "npy": (lambda X, y: saved(np.save, X), 2),
    "npz": (lambda X, y: saved(np.savez_compressed, X, y), 2),
}


def damaged(data, rng):
    if rng.random() < 0.3:
        return data[: rng.integers(len(data))]
    for _ in range(rng.integers(1, 4)):
        start = rng.integers(len(data))
        data = data[:start] + DEBRIS[rng.integers(len(DEBRIS))] + data[start + rng.integers(4) :]
    return data


@pytest.mark.parametrize("name", FORMATS)
def test_what_is_written_is_read_back(tmp_path, name):
    write, n_channels = FORMATS[name]
    rng = np.random.default_rng(0)
    for _ in range(20):
        X, y = random_set(rng, n_channels)
        (tmp_path / "set").write_bytes(write(X, y))
        values, labels = load_series(tmp_path / "set")
        assert_array_equal(values, X[:, 0] if n_channels == 1 else X, strict=True)
        assert_array_equal(labels, None if name == "npy" else y.tolist())


def test_bouts_are_read_back(tmp_path):
    rng = np.random.default_rng(2)
    for _ in range(20):
        X, _ = random_set(rng, 2)
        y = np.array(["sit", "walk", "run"])[rng.integers(1, 3, len(X)).cumsum() % 3]
        frame = long_frame(X, y).rename(columns={"label": "activity"}).drop(columns="id")
        frame.assign(time=np.arange(len(frame)) / 50).to_csv(tmp_path / "set", index=False)
        values, labels = load_series(tmp_path / "set")
        assert_array_equal(values, X)
        assert_array_equal(labels, y)


@pytest.mark.parametrize("labels_in", ["sub-folders", "files", "table"])
def test_a_folder_is_read_back(tmp_path, labels_in):
    rng = np.random.default_rng(3)
    for attempt in range(10):
        X, y = random_set(rng, 3)
        y, root = np.sort(np.resize(["a b", "été"], len(y))), tmp_path / str(attempt)
        for name, part in long_frame(X, y).groupby("id"):
            folder = root / part.label.iloc[0] if labels_in == "sub-folders" else root
            folder.mkdir(parents=True, exist_ok=True)
            part = part.drop(columns=["id"] if labels_in == "files" else ["id", "label"])
            part.sample(frac=1, axis=1, random_state=rng).to_csv(
                folder / f"{name}.csv", index=False
            )
        table = pd.DataFrame({"file": [f"s{i}.csv" for i in range(len(y))], "label": y})
        table.sample(frac=1, random_state=rng).to_csv(tmp_path / "y.csv", index=False)
        label_file = tmp_path / "y.csv" if labels_in == "table" else None
        values, labels = load_series(root, label_file=label_file)
        assert_array_equal(values[:, np.argsort(values.channel_names)], X)
        assert_array_equal(labels, y)


@pytest.mark.filterwarnings("ignore:.*is not UTF-8")
@pytest.mark.parametrize("name", FORMATS)
def test_damage_gives_data_or_a_refusal_that_names_the_file(tmp_path, name):
    write, n_channels = FORMATS[name]
    rng = np.random.default_rng(1)
    data = write(*random_set(rng, n_channels))
    for attempt in range(150):
        path = tmp_path / f"set{attempt}"
        path.write_bytes(damaged(data, rng))
        try:
            values, labels = load_series(path)
        except ValueError as error:
            assert str(error).startswith(f"{path}: ")
        else:
            assert values.ndim in (2, 3) and values.size
            assert labels is None or len(labels) == len(values)
