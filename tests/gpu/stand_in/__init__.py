"""Two stand-in CUDA devices for a CPU build of torch. Import this before torch.

They show whether code is right about devices. They say nothing of time, cuBLAS, cuDNN or NCCL.
"""

import ctypes
import hashlib
import os
import subprocess
import sys
import warnings
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

SOURCE = Path(__file__).with_name("device.cpp")
BUILD = Path(__file__).parents[3] / "build"
TORCH = Path(find_spec("torch").origin).parent
MEMORY = 79 * 2**30
VIEWS = {"as_strided", "view", "_reshape_alias", "unfold", "view_as_real", "view_as_complex"}
RESIZING = {"set_", "resize_", "is_set_to"}
COMPOSITE = {"copy_", "convolution", "convolution_backward"}  # they pick a kernel by themselves


def compiled():
    """The library, built once for each source and version of torch."""
    digest = hashlib.sha256(f"{SOURCE.read_text()}{TORCH}{version('torch')}".encode()).hexdigest()
    library = BUILD / f"stand_in_{digest[:12]}.so"
    if not library.exists():
        BUILD.mkdir(exist_ok=True)
        draft = library.with_suffix(f".{os.getpid()}")
        flags = ["-std=c++20", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC", "-O1"]
        flags += ["-isystem", TORCH / "include", f"-L{TORCH}/lib", f"-Wl,-rpath,{TORCH}/lib"]
        subprocess.check_call(["c++", *flags, SOURCE, "-lc10", "-ltorch_cpu", "-o", draft])
        draft.replace(library)
    return ctypes.CDLL(library)


def add_operators(torch, library):
    """CUDA gets every operator that has a kernel for the CPU."""
    on_cpu = torch._C._dispatch_get_registrations_for_dispatch_key("CPU")
    for name in {name[6:] for name in on_cpu if name.startswith("aten::")} | COMPOSITE:
        library.add_operator(name.encode(), name.split(".")[0] not in VIEWS | RESIZING)
    cells = torch.library.Library("aten", "IMPL")
    with warnings.catch_warnings(action="ignore"):
        for key in ("AutogradCUDA", "CUDA"):
            cells.impl("_thnn_fused_gru_cell", gru_cell, key)
    return cells


def gru_cell(inputs, hidden, state, input_bias=0, hidden_bias=0):
    """What a GRU calls on CUDA without cuDNN. The second result only serves its backward pass."""
    reset, keep, new = (inputs + input_bias).chunk(3, 1)
    own_reset, own_keep, own_new = (hidden + hidden_bias).chunk(3, 1)
    new = (new + (reset + own_reset).sigmoid() * own_new).tanh()
    return (new + (keep + own_keep).sigmoid() * (state - new)).to(inputs.dtype), new.detach()


def answer_for_the_runtime(torch, library):
    """What Python asks of CUDA's runtime. Random numbers come from the CPU's generator."""
    cuda, exchange = torch.cuda, library.exchange_device

    def always(answer):
        return lambda *_, **__: answer

    vars(cuda).update(
        {
            name: always(None)
            for name in ("empty_cache", "synchronize", "manual_seed", "manual_seed_all")
        },
        _initialized=True,
        _exchange_device=lambda index: exchange(index),  # torch's compiler wants each to be its own
        _maybe_exchange_device=lambda index: exchange(index),
        current_device=lambda: exchange(-1),
        set_device=lambda device: exchange(cuda._get_device_index(device, optional=True)),
        set_sync_debug_mode=lambda mode: library.refuse_waits(mode == "error"),
        is_available=always(True),
        device_count=always(2),
        get_device_name=always("stand-in"),
        get_device_capability=always((9, 0)),
        is_bf16_supported=always(True),
        is_current_stream_capturing=always(False),
        mem_get_info=always((MEMORY, MEMORY)),
        memory_allocated=always(0),
        memory_reserved=always(0),
        get_rng_state=always(torch.zeros(16, dtype=torch.uint8)),
        set_rng_state=always(None),
    )


def copy_storages(torch):
    """Pickles and `deepcopy` do that, which a CPU build cannot do for CUDA."""
    kind = torch.UntypedStorage

    def to(storage, *, device, **_):
        blank = torch.empty(0, dtype=torch.uint8, device=storage.device)
        return blank.set_(storage).to(device, copy=True).untyped_storage()

    kind.to, kind.clone = to, lambda storage: to(storage, device=storage.device)


def install():
    if "torch" in sys.modules:
        raise RuntimeError("Import the stand-in before torch.")
    if list(TORCH.glob("lib/*torch_cuda*")):
        raise RuntimeError("The stand-in needs a CPU build of torch, and this one is for CUDA.")
    library = compiled()
    import torch

    answer_for_the_runtime(torch, library)
    copy_storages(torch)
    return add_operators(torch, library)


registrations = install()  # they last as long as this object
