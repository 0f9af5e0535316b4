"""What the device tests watch for, on a real GPU as on the stand-in."""

import pytorch_lightning as pl
import torch
from torch.utils._python_dispatch import TorchDispatchMode


class NoWaits(pl.Callback):
    """Makes any wait for the host an error, from the end of one step to the end of the next."""

    def __init__(self):
        self.n_watched = 0

    def on_train_batch_end(self, trainer, module, outputs, batch, index):
        self.n_watched += index > 0
        is_last = index + 1 == trainer.num_training_batches
        torch.cuda.set_sync_debug_mode("default" if is_last else "error")

    def on_exception(self, *_):
        torch.cuda.set_sync_debug_mode("default")


class Races(TorchDispatchMode):
    """Names the writes whose result depends on the order in which a GPU's threads arrive.

    Those put different values in one place, or add different fractions there.
    """

    def __init__(self):
        super().__init__()
        self.found, self.n_checked = set(), 0

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        name = func.overloadpacket.__name__.rstrip("_")
        if name in WRITES and args[0].is_cuda and (write := WRITES[name](*args)):
            self.n_checked += 1
            if race(*write):
                self.found.add(name)
        return func(*args, **(kwargs or {}))


def race(places, values, adds):
    places, values = (x.cpu().flatten() for x in torch.broadcast_tensors(places, values))
    if adds and not (values.is_floating_point() and values.frac().any()):
        return False
    places, order = places.sort()
    values = values[order].nan_to_num()
    return bool(((places[1:] == places[:-1]) & (values[1:] != values[:-1])).any())


def _places(target):
    return torch.arange(target.numel(), device=target.device).view(target.shape)


def _scattered(adds):
    def write(target, axis, index, values, *_):
        if torch.is_tensor(values):
            places = _places(target).gather(axis, index.long())
            return places, values[tuple(map(slice, index.shape))], adds
        return None

    return write


def _by_slices(adds):
    return lambda target, axis, index, values: (
        _places(target).index_select(axis, index),
        values,
        adds,
    )


def _put(target, indices, values, adds=False):
    """CUDA sorts before it adds here, so only plain writes can race."""
    if not adds:
        places = torch.ops.aten.index(_places(target), indices)
        return places, values.to(places.device), False
    return None


WRITES = {
    "scatter": _scattered(adds=False),
    "scatter_add": _scattered(adds=True),
    "index_copy": _by_slices(adds=False),
    "index_add": _by_slices(adds=True),
    "index_put": _put,
}
