"""Write a report's files, replacing only those of an earlier report."""

import io
from collections.abc import Iterable
from pathlib import Path

import pandas as pd
from matplotlib import rc_context
from matplotlib.figure import Figure

from teaser_torch.reports.cells import as_cell
from teaser_torch.reports.runs import COLUMNS, LATER_COLUMNS

_SOFTWARE = "teaser-report"
TEX_HEADER = f"% Written by {_SOFTWARE}. It needs \\usepackage{{booktabs}}.\n"
#: What a file holds, one or other, if a report wrote it: the header row, or a tag.
_SIGNATURES = {
    ".csv": [f"{','.join(columns)}\n" for columns in (COLUMNS, COLUMNS + LATER_COLUMNS)],
    "detectors.csv": ["system,dataset,seed,caught,rightly_named,earliness,false_alarms,"],
    "tests.csv": ["metric,system,rival,p,p_holm\n"],
    ".png": [f"Software\0{_SOFTWARE}"],
    ".pdf": [f"/Creator ({_SOFTWARE})"],
    ".tex": [TEX_HEADER],
}
_HEAD = 256  # bytes in which that stands, except in a PDF


def as_csv(runs: pd.DataFrame) -> bytes:
    """Spell the table of runs as CSV whose text cells cannot run as formulas."""
    text = runs.filter(["system", "rival", "dataset", "job", "overrides", "split"]).map(as_cell)
    return runs.assign(**text).to_csv(index=False, lineterminator="\n").encode(errors="replace")


def as_png(figure: Figure) -> bytes:
    """Render a figure as a PNG that a later report recognises."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", metadata={"Software": _SOFTWARE})
    return buffer.getvalue()


def as_pdf(figure: Figure) -> bytes:
    """The same as a PDF, with the kind of fonts that publishers accept."""
    buffer = io.BytesIO()
    with rc_context({"pdf.fonttype": 42}):
        figure.savefig(buffer, format="pdf", metadata={"Creator": _SOFTWARE, "CreationDate": None})
    return buffer.getvalue()


def write_files(folder: Path, files: dict[str, bytes], outdated: Iterable[str] = ()) -> None:
    """Write every file into `folder`, or none if one would replace somebody else's.

    Those of an earlier report that are `outdated`, and have no successor, are removed.
    """
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is not a folder; choose another with --output")
    for path in (folder / name for name in files):
        if path.is_symlink() or (path.exists() and not _is_from_a_report(path)):
            raise ValueError(
                f"{path} was not written by teaser-report; move it or choose another --output"
            )
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        (folder / name).write_bytes(content)
    for path in (folder / name for name in outdated if name not in files):
        if not path.is_symlink() and _is_from_a_report(path):
            path.unlink()


def _is_from_a_report(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(-1 if path.suffix == ".pdf" else _HEAD)
    return any(
        one.encode() in head for one in _SIGNATURES.get(path.name) or _SIGNATURES[path.suffix]
    )
