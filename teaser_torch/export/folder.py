"""The folder that an export writes, and what is said of it."""

import os
import re
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from string import Template
from textwrap import indent

from teaser_torch.export import c_source
from teaser_torch.io.atomic import atomic_write, path_in_os_errors
from teaser_torch.native.runtime.structures import Model
from teaser_torch.native.sources import FOLDER

_TEMPLATES = Path(__file__).parent / "templates"
# With libm and the compiler's helpers, on a Cortex-M4 at -O2. `make cortex-m4` measures both.
CODE_BYTES = 18 * 1024
STACK_BYTES = 1_536


@dataclass(frozen=True)
class ExportSummary:
    """What `export` wrote. `str()` gives the text that it printed.

    Attributes:
        directory: the folder.
        name: the prefix of the model's files and names in C.
        flash_bytes: the model's constants, and an estimate of the code on a Cortex-M4.
        ram_bytes: the state of one sensor, and an estimate of the stack.
        n_changed, n_compared: the decisions or alarms on `compare_on` that int8 weights change,
            and all of them; None without `compare_on`.
        facts: these figures, the channels, the labels and the rate, as lines of text.
    """

    directory: Path
    name: str
    flash_bytes: int
    ram_bytes: int
    n_changed: int | None
    n_compared: int | None
    facts: str

    def __str__(self) -> str:
        return f"Wrote {self.name}_model to {self.directory}\n{indent(self.facts, '  ')}"


def model_name(name: str | None, directory: Path) -> str:
    """The given name, checked, or one made from the folder's."""
    pattern = r"(?!(?i:teaser)(_|$))[A-Za-z](_?[A-Za-z0-9])*"
    if name is None:
        name = re.sub(r"[^A-Za-z0-9]+", "_", directory.resolve().name).strip("_")
        return name if re.fullmatch(pattern, name) else f"my_{name}".rstrip("_")
    if not isinstance(name, str) or not re.fullmatch(pattern, name):
        raise ValueError(
            "name must be ASCII letters and digits with single underscores between them, and "
            f"begin with neither a digit nor the runtime's own word 'teaser', not {name!r}."
        )
    return name


def write_folder(
    model: Model,
    directory: Path,
    name: str,
    overwrite: bool,
    int8: bool,
    changes: tuple[int, int] | None,
) -> ExportSummary:
    """Write every file beside its place first, so that a failure leaves earlier ones as they were.

    Args:
        changes: the results that int8 weights change, and those compared.
    """
    facts = _facts(model, int8, changes)
    files = _files(model, name, facts)
    _check_room(directory, files, overwrite)
    with path_in_os_errors(directory):
        directory.mkdir(parents=True, exist_ok=True)
    with ExitStack() as drafts:
        for file_name, lines in files.items():
            draft = drafts.enter_context(atomic_write(directory / file_name))
            with draft.open("x", encoding="utf-8", errors="backslashreplace", newline="\n") as file:
                file.writelines(lines)
    flash, ram = c_source.constant_bytes(model) + CODE_BYTES, model.state.itemsize + STACK_BYTES
    n_changed, n_compared = changes or (None, None)
    return ExportSummary(directory, name, flash, ram, n_changed, n_compared, facts)


def _files(model: Model, name: str, facts: str) -> dict[str, Iterable[str]]:
    runtime = sorted((FOLDER / "runtime").glob("teaser*.[ch]"))
    example = "\n".join(_read(_TEMPLATES / f"{part}.c") for part in ("lines", model.kind))
    prefixes = {"name": name, "NAME": name.upper()}
    readme = Template(_read(_TEMPLATES / "README.md")).substitute(
        name=name, kind=model.kind, facts=indent(facts, "    ")
    )
    return {
        **{path.name: [_read(path)] for path in runtime},
        f"{name}_model.h": [c_source.header(model, name)],
        f"{name}_model.c": c_source.source(model, name),
        "main.c": [re.sub(r"\b(name|NAME)(?=_)", lambda found: prefixes[found[0]], example)],
        "README.md": [readme],
    }


def _read(path: Path) -> str:
    return path.read_text("utf-8")


def _check_room(directory: Path, names: Iterable[str], overwrite: bool) -> None:
    if directory.exists() and not directory.is_dir():
        raise ValueError(f"Cannot export to {directory}: it is a file, not a folder.")
    taken = [name for name in names if os.path.lexists(directory / name)]
    if folders := [name for name in taken if (directory / name).is_dir()]:
        raise ValueError(f"Cannot export to {directory}: its {folders[0]} is a folder.")
    if taken and not overwrite:
        raise ValueError(
            f"{directory} already holds {', '.join(taken)}. Choose another folder, or replace "
            "those files with overwrite=True (--overwrite)."
        )


def _facts(model: Model, int8: bool, changes: tuple[int, int] | None) -> str:
    info, constants, state = model.info, c_source.constant_bytes(model), model.state.itemsize
    order = _quoted(info.channel_names or ()) or f"{info.n_channels}, in the order of training"
    rate = f"{info.rate:g} points a second" if info.rate else "that of the training data (unknown)"
    facts = {
        "Flash": f"{_kib(constants + CODE_BYTES)}, of which about {_kib(CODE_BYTES)} is code",
        "RAM": f"{_kib(state)} for each sensor, and about {_kib(STACK_BYTES)} of stack",
        "Channels": order,
        "Rate": f"{rate}; give it points at this rate only",
        "Labels": _quoted(info.labels or ()),
        "Weights": "float32",
    }
    if int8:
        results = "decisions" if model.kind == "classifier" else "alarms"
        measured = "measure how many with compare_on (--compare-on)"
        if changes:
            measured = f"they changed {changes[0]:,} of the {changes[1]:,} compared"
        facts["Weights"] = f"int8, which can change {results} and voids any certificate; {measured}"
    return "\n".join(f"{key + ':':<10}{value}" for key, value in facts.items())


def _kib(n_bytes: int) -> str:
    return f"{n_bytes / 1024:,.1f} KiB"


def _quoted(texts: Iterable[str]) -> str:
    """`repr` escapes whatever could break a line or steer a terminal."""
    return ", ".join(map(repr, texts))
