"""Readers for the file formats that series come in."""

from teaser_torch.data.files.loading import load_series, read_file
from teaser_torch.data.files.records import ReadOptions, SeriesFile

__all__ = ["ReadOptions", "SeriesFile", "load_series", "read_file"]
