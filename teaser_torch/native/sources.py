"""The C sources, and the digest that ties a compiled library to them.

setup.py runs this file before anything is installed, so it imports only the standard library.
"""

import hashlib
from pathlib import Path

FOLDER = Path(__file__).parent
LIBRARY = FOLDER / "_compiled.so"


def source_files() -> list[Path]:
    """Every C file and header under this folder."""
    return sorted(FOLDER.rglob("[!.]*.[ch]"))


def source_digest() -> int:
    """64 bits that change with the text of any source."""
    text = b"\0".join(path.read_bytes() for path in source_files())
    return int.from_bytes(hashlib.sha256(text).digest()[:8])
