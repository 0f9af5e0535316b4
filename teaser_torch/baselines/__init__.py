"""The published systems that the default model is compared with."""
