"""A file with one wrong bit is refused, or loads as it was saved."""

import io
import zipfile

import pytest
import torch
from pytorch_lightning.callbacks import ModelCheckpoint

from teaser_torch import DilatedWeasel
from teaser_torch.storage.checkpoint_file import read_checkpoint
from teaser_torch.storage.model_file import read_model, write_model


@pytest.mark.parametrize("read", [read_model, read_checkpoint])
def test_every_bit_of_the_directory(tmp_path, read):
    path, tensors = tmp_path / "file", [torch.randn(99), torch.randn(50)]
    write_model(path, {"fingerprint": "", "tensors": tensors})
    whole, n_refused = path.read_bytes(), 0
    for bit in range(8 * zipfile.ZipFile(io.BytesIO(whole)).start_dir, 8 * len(whole)):
        content = bytearray(whole)
        content[bit // 8] ^= 1 << bit % 8
        path.write_bytes(content)
        try:
            loaded = read(path)
        except ValueError:
            n_refused += 1
        else:
            assert all(map(torch.equal, loaded["tensors"], tensors)), bit
    assert n_refused


def test_a_checkpoint_with_a_wrong_weight_does_not_resume(small, waves, tmp_path, monkeypatch):
    monkeypatch.setattr("teaser_torch.model.slaves.bag_learner._MAX_EPOCHS", 1)
    classifier, path = small(DilatedWeasel(8, solver="minibatch")), tmp_path / "a.ckpt"
    classifier.fit(*waves[:2], trainer={"callbacks": ModelCheckpoint(tmp_path, "a")})
    largest = max(zipfile.ZipFile(path).infolist(), key=lambda entry: entry.file_size)
    content = bytearray(path.read_bytes())
    content[largest.header_offset + largest.file_size // 2] ^= 64
    path.write_bytes(content)
    with pytest.raises(ValueError, match="damaged"):
        classifier.fit(*waves[:2], resume=path)
