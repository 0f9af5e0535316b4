"""These tests need CUDA. `make test-gpu` runs them on the stand-in where there is no GPU."""

import numpy as np
import pytest
import torch


@pytest.fixture(autouse=True)
def needs_cuda():
    if not torch.cuda.is_available():
        pytest.skip("needs a CUDA device, or `make test-gpu`")


@pytest.fixture(scope="session")
def agreement():
    """The share of series with the same label at the same time. Rounding may move a few."""
    return lambda one, other: np.mean((one.labels == other.labels) & (one.n_seen == other.n_seen))
