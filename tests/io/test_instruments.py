"""Instruments' files, each written by its field's own library."""

import json
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat, wavfile

from teaser_torch import TeaserWarning, load_recordings, load_series
from teaser_torch.io.formats import limits

pytestmark = pytest.mark.filterwarnings("error::teaser_torch.TeaserWarning")

X = np.random.default_rng(0).uniform(-0.9, 0.9, (2, 1000))
TIME = np.arange(1000) / 50
NAMES = ("left", "right")


def edf(path, slower=False):
    edfio = pytest.importorskip("edfio")
    signals = [edfio.EdfSignal(x, 50, label=name) for x, name in zip(X, NAMES, strict=True)]
    signals += [edfio.EdfSignal(np.arange(20.0), 1, label="slow")] * slower
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(10, 2, "knock")]).write(path)


def wfdb(path):
    library = pytest.importorskip("wfdb")
    folder = {"write_dir": str(path.parent)}
    library.wrsamp(path.name, 50, ["mV"] * 2, list(NAMES), X.T, fmt=["16"] * 2, **folder)
    notes = {"symbol": ["V", "+", "+"], "aux_note": ["", "(AFIB", "(N"]}
    library.wrann(path.name, "atr", np.array([100, 500, 600]), **notes, **folder)


def hdf5(attrs=None, **arrays):
    def write(path):
        with pytest.importorskip("h5py").File(path, "w") as file:
            file.attrs.update(attrs or {})
            for name, array in arrays.items():
                file[f"run/{name}"] = array

    return write


def matlab(**arrays):
    return lambda path: savemat(path, arrays, appendmat=False)


def matlab_73(path):
    with pytest.importorskip("h5py").File(path, "w", userblock_size=512) as file:
        file["data"], file["Fs"] = X, [[50.0]]
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def json_lines(point):
    return lambda path: path.write_text(
        "\n".join(json.dumps(point(*row)) for row in zip(TIME, *X, strict=True))
    )


WRITERS = {
    "wav": (lambda path: wavfile.write(path, 50, (X.T * 2**15).astype("i2")), None),
    "wav, 32 bits": (lambda path: wavfile.write(path, 50, (X.T * 2**31).astype("i4")), None),
    "wav, floats": (lambda path: wavfile.write(path, 50, X.T.astype("f4")), None),
    "edf": (edf, NAMES),
    "wfdb": (wfdb, NAMES),
    "matlab": (matlab(signal=X.T, Fs=50), None),
    "matlab, vectors": (matlab(t=TIME, left=X[0], right=X[1]), NAMES),
    "matlab, struct": (
        matlab(rec={"data": X, "fs": 50.0, "channels": np.array(NAMES, object)}),
        NAMES,
    ),
    "matlab 7.3": (matlab_73, None),
    "hdf5": (hdf5({"sampling_rate": 50, "channel_names": NAMES}, data=X.T), NAMES),
    "hdf5, vectors": (hdf5(time=TIME, left=X[0], right=X[1]), NAMES),
    "hdf5, times": (hdf5(timestamps=TIME, signals=X), None),
    "hdf5, table": (hdf5(log=np.rec.fromarrays([TIME, *X], names=["time", *NAMES])), NAMES),
    "json lines": (json_lines(lambda t, a, b: {"time": t, "left": a, "right": b}), NAMES),
    "json, nested": (
        json_lines(lambda t, a, b: {"t": t, "acc": {"x": a, "y": b}}),
        ("acc.x", "acc.y"),
    ),
    "json, lists": (json_lines(lambda t, a, b: {"time": t, "acc": [a, b]}), ("acc_0", "acc_1")),
}


@pytest.mark.parametrize("form", WRITERS)
def test_both_loaders_give_the_channels_with_their_names_and_rate(tmp_path, form):
    write, names = WRITERS[form]
    for label in ("ok", "fault"):
        (tmp_path / label).mkdir()
        write(tmp_path / label / "a")
    values = load_series(tmp_path / "ok/a")[0]
    assert_allclose(values, [X], atol=1e-4)
    assert (values.channel_names, values.rate) == (names, 50)
    assert load_series(tmp_path)[1].tolist() == ["fault", "ok"]
    frame = load_recordings(tmp_path / "ok/a", duration=5)[0]["a"]
    assert_array_equal(frame.T, values[0])
    assert frame.index[50] - frame.index[0] == pd.Timedelta("1s")
    assert load_series(tmp_path / "ok/a", channels=[1] if names is None else names[1:], rate=25)[
        0
    ].shape == (1, 500)


@pytest.mark.parametrize("form", ["wav", "edf", "matlab", "hdf5", "json lines"])
def test_a_file_that_is_cut_short_never_passes_for_whole(tmp_path, form):
    WRITERS[form][0](path := tmp_path / "a")
    whole = path.read_bytes()
    for share in (0.012, 0.31, 0.92):
        path.write_bytes(whole[: int(share * len(whole)) | 1])
        with pytest.raises((ValueError, TeaserWarning), match=str(path)):
            load_series(path)


def test_annotations_come_with_the_recording(tmp_path):
    edf(tmp_path / "night.edf", slower=True)
    recordings, events = load_recordings(tmp_path / "night.edf")
    assert events.to_numpy().tolist() == [["night", 500, 600, "knock"]]
    assert_allclose(recordings["night"].slow.iloc[[49, 99, 999]], [0, 1, 19], atol=1e-3)
    wfdb(tmp_path / "100")
    events = load_recordings(tmp_path / "100.dat", event_labels=["V", "(AFIB"], duration="0.4s")[1]
    assert events.to_numpy().tolist() == [["100", 100, 120, "V"], ["100", 500, 600, "(AFIB"]]
    with pytest.warns(TeaserWarning, match="1 annotations are instants.*duration="):
        assert len(load_recordings(tmp_path / "100.hea")[1]) == 3


@pytest.mark.parametrize("write", [matlab, hdf5])
def test_a_set_of_series_among_named_arrays(tmp_path, write):
    sets, path = X.reshape(10, 2, 100), tmp_path / "a"
    write(X=sets, y=np.arange(10) % 2, fs=50)(path)
    values, labels = load_series(path)
    assert_array_equal(values, sets)
    assert (values.rate, labels.tolist()) == (50, [0, 1] * 5)
    write(one=sets, two=-sets)(path)
    with pytest.raises(ValueError, match="choose with variable="):
        load_series(path)
    assert_array_equal(load_series(path, variable="two")[0], -sets)
    write(data=X.T)(path)
    with pytest.warns(TeaserWarning, match="1,000 series.*rows='points'"):
        load_series(path)


def test_json_lines_with_a_series_on_each(tmp_path):
    lines = [{"label": "ab"[i], "x": X[i, : 30 + i].tolist()} for i in range(2)]
    (tmp_path / "a").write_text("\n".join(map(json.dumps, lines)))
    values, labels = load_series(tmp_path / "a")
    assert_array_equal(values[:, :30], X[:, :30])
    assert (values.shape, labels.tolist()) == ((2, 31), ["a", "b"])
    (tmp_path / "a").rename(tmp_path / "a.json")
    assert_array_equal(load_series(tmp_path)[0], values)


def test_refusals_name_the_format_the_extra_or_the_limit(tmp_path, monkeypatch):
    (path := tmp_path / "a").write_bytes(b"TDSm\x0e\0\0\0")
    with pytest.raises(ValueError, match="a TDMS file, which is not read"):
        load_series(path)
    edf(path)
    monkeypatch.setattr(limits, "MOST_VALUES", 1500)
    with pytest.raises(ValueError, match="2,000 values, and the limit is 1,500"):
        load_series(path)
    monkeypatch.setitem(sys.modules, "edfio", None)
    with pytest.raises(ValueError, match=r"need edfio.*\[edf\].*pip install"):
        load_series(path)


def test_parquet_is_read_as_it_is_typed(tmp_path, monkeypatch):
    pq = pytest.importorskip("pyarrow.parquet")
    rows, path = np.arange(200_000), tmp_path / "a.parquet"
    frame = pd.DataFrame(
        {"id": rows // 100, "time": rows % 100 / 50, "x": np.sin(rows), "z": np.cos(rows)}
    )
    frame.loc[0, "x"] = np.nan
    frame.assign(label=np.where(frame.id % 2, "odd", "even")).to_parquet(path)
    tracemalloc.start()
    values, labels = load_series(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_array_equal(values.swapaxes(1, 2).reshape(-1, 2), frame[["x", "z"]])
    assert (labels[:2].tolist(), values.rate) == (["even", "odd"], 50)
    assert peak < 4 * values.nbytes

    def run_out(*args, **options):
        raise MemoryError

    monkeypatch.setattr(pq.ParquetFile, "iter_batches", run_out)
    with pytest.raises(ValueError, match="too large for the free memory"):
        load_series(path)


def test_a_workbooks_other_sheets_are_not_read_and_its_formulas_need_values(tmp_path, monkeypatch):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [["time", "x"], [0, 0.5], [1, 0.25]]:
        book.active.append(row)
    book.create_sheet("far")["XFD1048576"] = "=1+1"
    book.save(path := tmp_path / "a.xlsx")
    assert load_series(path, sheet="Sheet")[0].tolist() == [[0.5, 0.25]]
    book.active["B3"] = "=B2/2"
    book.save(path)
    with pytest.raises(ValueError, match="line 3: the formula in B3 has no stored value"):
        load_series(path, sheet="Sheet")
    monkeypatch.setattr(limits, "MOST_TEXT_BYTES", 1000)
    with pytest.raises(ValueError, match=r"unpacked workbook .* the limit is"):
        load_series(path)
