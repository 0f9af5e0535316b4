"""The Lightning modules that fit a model."""
