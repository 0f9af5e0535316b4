"""The masters: whether to trust a slave's prediction."""
