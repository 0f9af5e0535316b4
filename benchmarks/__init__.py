"""Measurements. Run each from the checkout, as `python -m benchmarks.<name> --help`."""

import teaser_torch  # noqa: F401 (before pandas, for a limit on the heap)
