"""Keeping Arrow's allocator from using up a limit on the heap."""

import os
import sys


def spare_a_limited_heap() -> None:
    """By default Arrow reserves 1 GiB at once, which `ulimit -d` and `-v` count as used.

    It chooses its allocator when it is imported, as it is by pandas.
    """
    if sys.platform == "linux":
        import resource

        limits = (
            resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_DATA, resource.RLIMIT_AS)
        )
        if any(limit != resource.RLIM_INFINITY for limit in limits):
            os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
