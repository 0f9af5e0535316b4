"""Finds the packages, and compiles teaser_torch/native if it can. The rest is in pyproject.toml."""

import os
import runpy
from pathlib import Path

from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

sources = runpy.run_path("teaser_torch/native/sources.py")


class BuildLibrary(build_ext):
    """A plain shared library for ctypes, which needs the headers of neither Python nor torch."""

    def finalize_options(self) -> None:
        super().finalize_options()
        self.force = True  # the digest is compiled in, and file times cannot be trusted with it

    def get_ext_filename(self, fullname: str) -> str:
        return str(Path(*fullname.split(".")).with_suffix(".so"))


library = Extension(
    f"teaser_torch.native.{sources['LIBRARY'].stem}",
    [path.as_posix() for path in sources["source_files"]() if path.suffix == ".c"],
    define_macros=[("TEASER_SOURCE_DIGEST", f"{sources['source_digest']()}ULL")],
    extra_compile_args=["-O2", "-g1", "-fno-math-errno", "-fno-wrapv", "-Wall", "-Wextra"],
    libraries=["m"],
    optional=(os.environ.get("TEASER_NATIVE") or "auto") in ("auto", "off"),
)
setup(
    packages=[*find_packages(include=["teaser_torch*"]), "teaser_torch.conf"],
    ext_modules=[library],
    cmdclass={"build_ext": BuildLibrary},
)
