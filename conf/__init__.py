"""Hydra's config groups, shipped as teaser_torch.conf."""
