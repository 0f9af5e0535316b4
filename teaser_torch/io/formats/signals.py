"""Instruments' files, each through its field's own library: WAV, EDF and BDF, and WFDB."""

import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from teaser_torch.data.channels import find_channels, shares_a_name
from teaser_torch.data.timing.clocks import Clock
from teaser_torch.data.timing.resampling import on_grid
from teaser_torch.io.formats.limits import check_size, require
from teaser_torch.io.formats.numpy_files import damage_reported
from teaser_torch.io.padding import allocate, trimmed
from teaser_torch.io.records import Context, ReadError, ReadOptions, SeriesFile, choose_channels

_EDF_HEADER = re.compile(  # a date and a time, or failing those the fields that follow them
    rb"(0       |\xffBIOSEMI).{160}"
    rb"(\d\d.\d\d.(\d\d|yy)\d\d.\d\d.\d\d|.{16}\d[\d ]{7}(EDF|BDF|24BIT| {44}))",
    re.S,
)
_WFDB_HEADER = re.compile(
    rb"(\s*#.*\n)*[-\w]+(/\d+ \d+.*\n|[ \t]+\d+([ \t].*)?\r?\n(\s*#.*\n)*\S+\.\w+[ \t]+\d+)"
)
_WAV_FORMAT = re.compile(rb"fmt .{4}(..)", re.S)
_PLAIN_SAMPLES = {tag.to_bytes(2, order) for tag in (1, 3, 0xFFFE) for order in ("big", "little")}
WFDB_ANNOTATORS = ("atr", "ann", "apn", "qrs", "ecg", "st", "seizures")  # the first that exists


@dataclass(frozen=True)
class Signal:
    """One channel. Its values, in physical units, are read only if it is wanted."""

    name: str
    rate: float
    length: int
    read: Callable[[], np.ndarray]
    unit: str = ""


def as_recording(
    signals: Sequence[Signal], options: ReadOptions, context: Context, start: float | None = None
) -> SeriesFile:
    """The wanted channels at the rate of the fastest. `start` is in seconds since 1970."""
    titles = [one.name.strip() for one in signals]
    if all(titles):  # a montage may list one lead twice
        counts = (titles[: at + 1].count(title) for at, title in enumerate(titles))
        titles = [
            f"{t}_{n}" if titles.count(t) > 1 else t for t, n in zip(titles, counts, strict=True)
        ]
    given = tuple(titles) if all(titles) else None
    kept = list(range(len(signals)))
    if options.channels is not None:
        kept = choose_channels(given, len(signals), options.channels, options.event_column)
    elif given and shares_a_name(given, context.channel_names):
        kept = find_channels(given, context.channel_names or ())
    chosen = [signals[index] for index in kept]
    if not chosen or not all(one.length and 0 < one.rate < np.inf for one in chosen):
        raise ReadError("the file holds no signal, or one without points or without a rate")
    rate = max(one.rate for one in chosen)
    length = max(round(one.length * rate / one.rate) for one in chosen)
    check_size(len(chosen) * length)
    values = allocate(1, len(chosen), length)
    for out, one in zip(values[0], chosen, strict=True):
        if one.rate == rate:
            out[: one.length] = one.read()
        else:
            own = Clock(np.arange(one.length) / one.rate)
            out[:] = on_grid(one.read()[None].astype(float), own, 1 / rate, 0, length)[0]
    slower = {one.rate for one in chosen} - {rate}
    return SeriesFile(
        trimmed(values, [1]),
        channel_names=given and tuple(given[index] for index in kept),
        units={titles[i]: u.replace("µ", "u") for i in kept if (u := signals[i].unit.strip())},
        layout=f"slower channels are brought to {rate:g} points a second" if slower else "",
        is_recording=True,
        clocks=[Clock((start or 0) + np.arange(length) / rate, "s", start is not None)],
    )


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RIFX", b"RF64") and head[8:12] == b"WAVE"


def read_wav(stream: IO[bytes], options: ReadOptions, context: Context) -> SeriesFile:
    """Full scale is 1, whatever the width of a sample."""
    from scipy.io import wavfile

    check_size((size := stream.seek(0, 2)) // 4)
    stream.seek(0)
    form = _WAV_FORMAT.search(head := stream.read(2**16))
    stream.seek(0)
    with damage_reported(), warnings.catch_warnings(action="ignore"):  # of chunks that it skips
        try:
            rate, samples = wavfile.read(stream)
        except ValueError:
            if form and form[1] not in _PLAIN_SAMPLES:
                raise ReadError("this WAV file is compressed; save it as PCM") from None
            raise
    samples = samples[:, None] if samples.ndim == 1 else samples
    full = 1 if samples.dtype.kind == "f" else 2.0 ** (8 * samples.itemsize - 1)

    def read(channel: int) -> np.ndarray:
        return samples[:, channel] / full - (samples.dtype.kind == "u")

    signals = [Signal("", rate, len(samples), partial(read, i)) for i in range(samples.shape[1])]
    stated = head[20:28] if head[:4] == b"RF64" else head[4:8]
    missing = 8 + int.from_bytes(stated, "big" if head[:4] == b"RIFX" else "little") - size
    return _if_cut(as_recording(signals, options, context), missing * (missing > 1), "bytes")


def _if_cut(contents: SeriesFile, n_missing: int, what: str) -> SeriesFile:
    doubt = f"it seems cut short: its header states {n_missing:,} more {what}"
    return contents.doubting(doubt) if n_missing > 0 else contents


def is_edf(head: bytes) -> bool:
    return _EDF_HEADER.match(head) is not None


def read_edf(
    stream: IO[bytes], path: Path | None, options: ReadOptions, context: Context
) -> SeriesFile:
    """A file of annotations alone, such as a hypnogram, gives no values."""
    require("edfio", "edf", "EDF files")
    import edfio

    head = stream.read(256)
    with damage_reported(), warnings.catch_warnings(action="ignore"):  # of a file that is cut
        read: Any = edfio.read_edf if head[:1] == b"0" else edfio.read_bdf
        edf = read((head[:1] == b"0" and path) or head + stream.read(), header_encoding="latin-1")
        missing = int(head[236:244]) - edf.num_data_records
        if edf.signals and edf.reserved.endswith("+D") and not edf.is_continuous:
            raise ReadError("this is discontinuous EDF+D, which is not read; split it at its gaps")
        marks = _edf_marks(edf)
        signals = [_edf_signal(one, edf.num_data_records) for one in edf.signals]
        try:
            start = edf.startdatetime.replace(tzinfo=UTC).timestamp()
        except ValueError:  # the date was anonymised
            start = None
        contents = SeriesFile(np.zeros((0, 0)))
        if signals or not marks:
            contents = as_recording(signals, options, context, start)
    return _if_cut(replace(contents, annotations=_annotations(marks)), missing, "records")


def _edf_signal(one: Any, n_records: int) -> Signal:
    length, read = n_records * one.samples_per_data_record, partial(getattr, one, "data")
    return Signal(one.label, one.sampling_frequency, length, read, one.physical_dimension)


def _edf_marks(edf: Any) -> list[Any]:
    try:
        return [(one.onset, one.onset + (one.duration or 0), one.text) for one in edf.annotations]
    except UnicodeDecodeError:  # edfio reads only the standard's UTF-8
        held = b"".join(one.digital.tobytes() for one in edf._annotation_signals).decode("latin-1")
        found = re.findall("([-+][0-9.]+)(?:\x15([0-9.]+))?\x14([^\0]*)", held)
        spans = ((float(at), float(at) + float(length or 0), texts) for at, length, texts in found)
        return [(*span, text) for *span, texts in spans for text in texts.split("\x14") if text]


def _annotations(marks: list[Any]) -> pd.DataFrame | None:
    table = pd.DataFrame(marks, columns=["start", "end", "label"])
    return table.assign(series=0) if marks else None


def wfdb_header(path: Path, head: bytes) -> Path | None:
    """The header of the WFDB record that this file belongs to, if it does."""
    if path.suffix == ".hea" and _WFDB_HEADER.match(head):
        return path
    if path.suffix in (".dat", ".mat") and (header := path.with_suffix(".hea")).is_file():
        return header
    if _WFDB_HEADER.match(head) and re.search(rb"(?m)^\S+\.(dat|mat)\s+\d", head):
        raise ReadError("this is a WFDB header, which must be named RECORD.hea")
    return None


def read_wfdb(header: Path, options: ReadOptions, context: Context) -> SeriesFile:
    require("wfdb", "wfdb", "WFDB records")
    import wfdb

    name = str(header.absolute().with_suffix(""))
    with damage_reported():
        described = wfdb.rdheader(name)
        check_size((described.sig_len or 0) * described.n_sig)
        for file in getattr(described, "file_name", None) or ():
            if file != "~" and not (header.parent / file).is_file():
                raise ReadError(f"this WFDB header needs its signal file {file}, which is missing")
        record = wfdb.rdrecord(name, smooth_frames=False)
        parts = record.sig_name, record.samps_per_frame, record.e_p_signal, record.units
        columns = zip(*parts, strict=True)
        signals = [
            Signal(t or "", record.fs * n, len(v), v.view, u or "") for t, n, v, u in columns
        ]
        start = record.base_datetime and record.base_datetime.replace(tzinfo=UTC).timestamp()
        found = (kind for kind in WFDB_ANNOTATORS if header.with_suffix(f".{kind}").is_file())
        kind = next(found, None)
        marks = _wfdb_marks(wfdb.rdann(name, kind), record) if kind else []
    return replace(as_recording(signals, options, context, start), annotations=_annotations(marks))


def read_wfdb_annotations(path: Path) -> pd.DataFrame | None:
    """Those of a file such as `a.qrs`, whose record or own content gives their rate."""
    require("wfdb", "wfdb", "WFDB annotations")
    import wfdb

    name = str(path.absolute().with_suffix(""))
    with damage_reported():
        annotation = wfdb.rdann(name, path.suffix[1:])
        record = wfdb.rdheader(name) if Path(f"{name}.hea").is_file() else annotation
    if not (annotation.fs or record.fs):
        raise ReadError(f"these WFDB annotations state no rate; put {name}.hea beside them")
    return _annotations(_wfdb_marks(annotation, record))


def _wfdb_marks(annotation: Any, record: Any) -> list[tuple[float, float, Any]]:
    """A beat is an instant. A rhythm such as "(AFIB" lasts until the next, or the record's end.

    The marks [ and ] enclose one episode.
    """
    times = annotation.sample / (annotation.fs or record.fs)
    end = record.sig_len / record.fs if getattr(record, "sig_len", None) else times.max(initial=0)
    marks, until, closed = [], end, end
    notes = [(note or "").strip("\0 ") for note in annotation.aux_note]
    for time, symbol, note in reversed(list(zip(times, annotation.symbol, notes, strict=True))):
        if symbol == "+" and note.startswith("("):
            marks.append((time, until, note))
            until = time
        elif symbol == "]":
            closed = time
        elif symbol == "[":
            marks.append((time, closed, symbol))
        else:
            marks.append((time, time, note if symbol == '"' and note else symbol))
    return marks[::-1]
