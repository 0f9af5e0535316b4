"""Exported models: their agreement with Python, and their size and speed on a Cortex-M4."""
