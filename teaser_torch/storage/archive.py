"""Whether a file that `torch.save` wrote is whole. `torch.load` does not look at its checksums."""

import zipfile
from typing import IO

_FOLDER = 0x10  # torch reads nothing of an entry with this attribute, and leaves its tensor unset


def is_intact(file: IO[bytes]) -> bool:
    """Leaves the file at its start."""
    try:
        with zipfile.ZipFile(file) as archive:
            has_folders = any(entry.external_attr & _FOLDER for entry in archive.infolist())
            return not has_folders and archive.testzip() is None
    except Exception:  # a damaged archive fails in many ways
        return False
    finally:
        file.seek(0)
