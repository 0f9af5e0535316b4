"""Faster forms of the operators, in one module for each type of device. See `ops.dispatch`."""
