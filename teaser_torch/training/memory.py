"""How much memory a fit may still take on a device, and the refusal if it needs more."""

import gc
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
import torch

from teaser_torch.model.layout import GIB

_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")
# By controller, for version 2 and then 1: the files of the limit and of the use, and the prefix
# under which memory.stat counts a group with its children.
_CGROUP_FILES = {
    "": ("memory.max", "memory.current", ""),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}


@dataclass(frozen=True)
class MemoryNeed:
    """The memory that one rank needs for `task`, and the user's `remedy` if it is too much."""

    n_bytes: float
    task: str
    remedy: str

    def lack(self, device: torch.device, n_ranks: int = 1) -> str | None:
        """In words, if there is one. `n_ranks` run on this machine. Asking opens CUDA on a GPU."""
        for collect in (lambda: 0, gc.collect):  # an earlier fit's Trainer lingers in cycles
            collect()
            free = _free_on_gpu(device) if device.type == "cuda" else _free_on_host(n_ranks)
            if self.n_bytes <= free:
                return None
        each = f" for each of {n_ranks} ranks" if n_ranks > 1 else ""
        return (
            f"{self.task} needs about {self.n_bytes / GIB:,.1f} GiB, and "
            f"{max(0, free) / GIB:,.1f} GiB are free{each}"
        )

    def check(self, device: torch.device, n_ranks: int = 1) -> None:
        if lack := self.lack(device, n_ranks):
            raise ValueError(f"{lack}. {self.remedy}.")


def _free_on_gpu(device: torch.device) -> float:
    cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    return torch.cuda.mem_get_info(device)[0] + cached


def _free_on_host(n_ranks: int) -> float:
    """Ranks share the machine and their cgroup, but each has its own address space."""
    shared = min([psutil.virtual_memory().available, *_room_in_cgroups()])
    return min(shared / n_ranks, _room_in_address_space())


def _room_in_address_space() -> float:
    """Under `ulimit -v` and `ulimit -d`."""
    if not psutil.LINUX:
        return math.inf
    process = psutil.Process()
    used = process.memory_info()
    limits = (process.rlimit(kind)[0] for kind in (psutil.RLIMIT_AS, psutil.RLIMIT_DATA))
    return min(
        math.inf if limit == psutil.RLIM_INFINITY else limit - taken
        for limit, taken in zip(limits, (used.vms, used.data), strict=True)
    )


def _room_in_cgroups() -> Iterator[int]:
    """Under each limit of a container or a cluster job, which may be set on any enclosing group."""
    for line in _OWN_CGROUPS.read_text().splitlines() if _OWN_CGROUPS.exists() else ():
        _, controller, path = line.split(":", 2)
        if controller in _CGROUP_FILES:
            group = Path(path.lstrip("/"))
            for folder in (group, *group.parents):
                with suppress(OSError, ValueError):  # it is hidden from us, or its limit is "max"
                    yield _room_in(_CGROUP_ROOT / controller / folder, *_CGROUP_FILES[controller])


def _room_in(group: Path, limit: str, use: str, prefix: str) -> int:
    """Cached files count as used, but give way."""
    room = int((group / limit).read_text()) - int((group / use).read_text())
    with suppress(OSError):
        counts = dict(map(str.split, (group / "memory.stat").read_text().splitlines()))
        room += sum(int(counts.get(f"{prefix}{age}_file", 0)) for age in ("active", "inactive"))
    return room
