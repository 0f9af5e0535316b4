"""Optimisers that run many small problems as one."""
