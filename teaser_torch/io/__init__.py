"""Readers for the file formats that series come in."""

from teaser_torch.io.loading import load_series, read_file
from teaser_torch.io.records import Context, ReadOptions, SeriesFile

__all__ = ["Context", "ReadOptions", "SeriesFile", "load_series", "read_file"]
