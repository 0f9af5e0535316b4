"""What the readers refuse at once: formats that they do not read, missing extras, huge files."""

import importlib.util
from pathlib import Path
from typing import IO

from teaser_torch.io.padding import TOO_LARGE, check_free_memory
from teaser_torch.io.records import ReadError

MOST_VALUES = 10**9  # in a WAV, MATLAB, EDF, WFDB, HDF5 or Parquet file
MOST_TEXT_BYTES = 2**30  # of JSON, or of a workbook once it is unpacked

_OTHER_FORMATS = {
    b"TDSm": "a TDMS file",
    b"TDSh": "the index of a TDMS file",
    b"MDF     ": "an ASAM MDF file",
    b"UnFinMF ": "an ASAM MDF file",
    b"CDF\x01": "a classic NetCDF file",
    b"CDF\x02": "a classic NetCDF file",
    b"SQLite f": "an SQLite database",
    b"ARROW1": "an Arrow or Feather file",
    b"fLaC": "FLAC audio",
    b"OggS": "Ogg audio",
    b"ID3\x03": "MP3 audio",
    b"ID3\x04": "MP3 audio",
    b"FORM\0": "AIFF audio",
    b"XDF:": "an XDF file",
    b"ABF2": "an Axon ABF file",
    b"#ROSBAG": "a ROS bag",
    b"\x89MCAP": "an MCAP file",
    b"Brain Vi": "a BrainVision file",
    b"BrainVis": "a BrainVision file",
    b"\x80\x04\x95": "a pickle",
    b"\x80\x05\x95": "a pickle",
    b"%PDF-": "a PDF document",
    b"BZh91AY": "a bzip2 archive",
    b"\xfd7zXZ": "an xz archive",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive",
}


def refuse_other_formats(stream: IO[bytes]) -> None:
    start = stream.read(8)
    stream.seek(0)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise ReadError("an old or encrypted Office file; save it as .xlsx or CSV")
    for magic, name in _OTHER_FORMATS.items():
        if start.startswith(magic):
            remedy = "unpack it" if "archive" in name else "export it as CSV, Parquet, WAV or HDF5"
            raise ReadError(f"this is {name}, which is not read; {remedy}")


def require(package: str, extra: str, what: str) -> None:
    """Refuse to go on without a package, and give the command that installs it."""
    if importlib.util.find_spec(package) is None:
        checkout = Path(__file__).parents[3]
        target = f"{checkout}[{extra}]" if (checkout / "pyproject.toml").is_file() else package
        raise ReadError(
            f"{what} need {package}, from the extra teaser-torch[{extra}]: pip install '{target}'"
        )


def check_size(n_values: int) -> None:
    if n_values > MOST_VALUES:
        raise ReadError(
            f"it holds {n_values:,} values, and the limit is {MOST_VALUES:,}; split it, or choose "
            f"some of its channels; {TOO_LARGE}"
        )
    check_free_memory(n_values, f"its {n_values:,} values")


def check_text_size(n_bytes: int, what: str) -> None:
    if n_bytes > MOST_TEXT_BYTES:
        raise ReadError(
            f"{what} has {n_bytes / 2**30:.1f} GiB, and the limit is {MOST_TEXT_BYTES / 2**30:g} "
            "GiB; save it as Parquet or CSV"
        )
