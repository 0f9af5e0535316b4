"""The Fourier bases that every kind of word starts from."""

import math

import torch
from torch import Tensor


def fourier_basis(width: Tensor, n_terms: int, n_taps: int) -> Tensor:
    """Filters that give Re F1, Im F1, Re F2 ... of a window's discrete Fourier transform.

    Args:
        width: (...) the window's number of points, in the wanted dtype.

    Returns:
        (..., term, tap). A window has width - 1 such terms; later terms and taps are zero.
    """
    term = torch.arange(n_terms, device=width.device)[:, None]
    return fourier_filters(width[..., None, None], term, n_taps)


def cosine_basis(width: Tensor, n_terms: int, n_taps: int) -> Tensor:
    """As `fourier_basis`, for the terms 1, 2 ... of the cosine transform (DCT-II).

    It does not join a window's ends, so a slope does not leak into the higher terms.
    """
    width, tap = width[..., None, None], torch.arange(n_taps, device=width.device).to(width.dtype)
    term = torch.arange(1, n_terms + 1, device=width.device)[:, None]
    return (term * (tap + 0.5) / width * math.pi).cos() * (tap < width) * (term < width)


def fourier_filters(width: Tensor, term: Tensor, n_taps: int) -> Tensor:
    """The (..., tap) rows of `fourier_basis` for (..., 1) widths and terms, which broadcast."""
    tap = torch.arange(n_taps, device=width.device)
    angle = (term // 2 + 1) * tap / width * (2 * math.pi)
    return (
        torch.where(term % 2 == 0, angle.cos(), -angle.sin()) * (tap < width) * (term < width - 1)
    )
